"""From a plant's files to a law, and from a policy to today's work list."""
