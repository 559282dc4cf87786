"""The compiled loops. docs/architecture.rst shows how the modules fit together."""
