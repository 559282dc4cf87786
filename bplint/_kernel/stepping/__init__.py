"""The loop that takes steps of every kind."""
