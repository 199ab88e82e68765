"""When to inspect, repair or replace: a language and its solvers."""
