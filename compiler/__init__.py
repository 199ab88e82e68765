"""From a checked model to operators, matrices or a sampler. Internal."""
