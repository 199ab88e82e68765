"""Lowers a system, statement by statement, to a network of operators."""
