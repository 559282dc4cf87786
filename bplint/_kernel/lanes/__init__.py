"""Members of an ensemble side by side, one in each lane of the vector instructions."""
