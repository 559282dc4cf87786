"""Points at which the right-hand side is not smooth enough for a step of any method."""
