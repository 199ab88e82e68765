"""Studies on a model. Internal: the public names are exported by `cbmlang`."""
