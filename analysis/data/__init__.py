"""Inspection data."""
