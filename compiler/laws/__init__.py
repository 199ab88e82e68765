"""Wear laws and the distributions of draws: their interfaces, and a module for each."""
