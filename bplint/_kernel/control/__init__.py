"""What accepts a step and where it must end: the residual, the watches and the real `fun`."""
