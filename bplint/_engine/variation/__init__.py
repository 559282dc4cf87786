"""Integrates the derivatives of the solution beside it."""
