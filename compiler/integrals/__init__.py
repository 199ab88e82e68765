"""Expectations over wear and integrals over time, as expressions. Remaining life."""
