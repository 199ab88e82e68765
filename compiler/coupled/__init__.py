"""Lowers a system of components to a coupled process, with a small kernel for each member."""
