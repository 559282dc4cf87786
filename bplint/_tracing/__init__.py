"""Records the user's function onto a tape, by calling it with values that take notes."""
