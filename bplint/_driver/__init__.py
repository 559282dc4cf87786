"""`solve` and `solve_ensemble`: the loops that drive a solver."""
