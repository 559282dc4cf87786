"""One integration in progress: its tapes, switches, sliding, hand-over and failures."""
