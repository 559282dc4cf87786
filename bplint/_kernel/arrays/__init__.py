"""The array tape: a node for each array, and loops that run many of them block by block."""
