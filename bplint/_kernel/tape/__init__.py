"""The tape: what `fun` computed, and its values at any point."""
