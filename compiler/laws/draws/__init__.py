"""A module for each of the vocabulary's DISTRIBUTIONS, of that name, with its `DISTRIBUTION`."""
