"""The views of a comparison and of a sweep."""
