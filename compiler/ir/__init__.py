"""The intermediate representation that grid and simulator both read, and its static analysis."""
