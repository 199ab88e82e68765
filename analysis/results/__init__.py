"""What studies, fits and advice return, and how that is saved and opened."""
