"""Fills in params and tuned variables, which turns a checked model into a System."""
