"""The pages that start from a data file: fitting a law and advising a fleet."""
