"""How each NumPy and SciPy function is written in the operations of a tape. See `table`."""
