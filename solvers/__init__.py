"""Generic solvers."""
