class Monitor:
    has_latch: bool
    stiff: bool
