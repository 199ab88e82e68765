"""When to inspect, repair or replace: a language and its solvers."""

__version__ = "0.1.0"
