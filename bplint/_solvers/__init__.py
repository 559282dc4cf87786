"""`BorelPadeLaplace` and `Taylor`: the engine behind SciPy's `OdeSolver` interface."""
