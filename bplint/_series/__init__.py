"""Where a step's coefficients come from: tapes, or a recurrence written by hand.

Without either, the kernel samples `fun`: see `_kernel/collocation.pyx`.
"""
