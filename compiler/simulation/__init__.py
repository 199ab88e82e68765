"""Monte Carlo of the continuous model. It shares no grid, kernel or quadrature with the solver.

Many copies of the system, called lanes, advance together as arrays.
"""
