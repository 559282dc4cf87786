"""Mass matrices and algebraic equations: M y' = f(t, y)."""
