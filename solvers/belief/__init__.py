"""Decision processes whose state is partly hidden."""
