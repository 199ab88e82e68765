"""Studies on a model, and their results. Internal: `cbmlang` exports the public names."""
