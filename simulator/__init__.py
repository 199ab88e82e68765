"""Monte Carlo of the continuous model: the second road to an answer.

Many replications advance together as arrays. It cannot import the lowering, the grid or a solver.
"""
