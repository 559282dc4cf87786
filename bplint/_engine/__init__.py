"""One integration in progress: its tapes, switches, sliding, stiffness and failures."""
