"""The hot paths of tracing, as bases of the classes in `_tracing` that have the general case."""
