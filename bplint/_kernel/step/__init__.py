"""A step in the making: its points, its curve, and the right-hand side that judges it."""
