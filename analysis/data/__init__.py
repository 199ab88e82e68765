"""From inspection data to a law, and from a policy to a work list."""
