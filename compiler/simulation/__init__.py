"""Monte Carlo of the continuous model."""
