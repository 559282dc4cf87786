"""Finds every root of the events, and of the conditions of jumps."""
