"""The ways to take a step. A method knows no other method, and no particular limiter."""
