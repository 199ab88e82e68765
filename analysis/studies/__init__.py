"""What a user can ask of a model: check, evaluate, tune, simulate, compare, sweep and export."""
