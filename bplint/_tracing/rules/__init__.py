"""How each NumPy and SciPy function is written in the operations of a tape.

A rule is plain NumPy code on traced values. Its table is keyed by the function's public name.
"""
