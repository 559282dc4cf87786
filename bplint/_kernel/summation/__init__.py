"""Borel transform, Padé approximant and Laplace integral, and the record of their sum."""
