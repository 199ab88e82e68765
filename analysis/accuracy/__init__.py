"""One policy's figures from finer and finer grids, and how far they can be out."""
