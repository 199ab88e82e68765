"""Lowers a system's statements to instructions, and traces those between random steps."""
