"""Traced numbers and arrays, and the tape that they write to. They know no mathematics."""
