"""The ``OdeSolver`` subclasses, one a file, and what they share."""
