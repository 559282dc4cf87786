"""The switches that meet at one instant, decided together, and the motion along them."""
