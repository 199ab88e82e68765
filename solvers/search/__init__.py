"""Global search over tuned variables, under constraints, for a costly function."""
