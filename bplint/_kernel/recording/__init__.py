"""The hot paths of tracing. Each class is a base of one in `_tracing`, which has the general case."""
