"""Shows the operation codes of operations.pxd to Python."""
