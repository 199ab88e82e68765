"""Expressions over the state, and their values on tables of states."""
