"""The argument `sensitivity`."""
