"""Estimates laws from readings, and writes a starter model from a fit."""
