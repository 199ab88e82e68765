"""The views of one policy's result."""
