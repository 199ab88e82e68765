"""Reads a fleet's latest readings, and says what a policy does with each unit."""
