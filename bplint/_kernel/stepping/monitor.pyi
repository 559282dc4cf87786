class Monitor:
    stiff: bool
