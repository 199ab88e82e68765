"""A module for each of the vocabulary's LAWS, of the same name, that defines `LAW`."""
