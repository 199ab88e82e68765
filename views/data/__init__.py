"""The views of fits, their uncertainty and work lists."""
