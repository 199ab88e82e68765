"""Lays a traced system out on cells as a network of operators, and solves it there."""
