"""Showing results: summaries, charts, tables and the history of runs."""
