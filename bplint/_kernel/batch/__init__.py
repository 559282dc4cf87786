"""Members of an ensemble side by side, in the lanes of a vector."""
