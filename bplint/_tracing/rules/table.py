"""How each NumPy and SciPy function is written in the operations of a tape.

A rule is plain NumPy code on traced values. Its table is keyed by the function's public name.
A rule that raises declines, so it need not accept every argument. The function is then opaque, or
if it is among the SWITCHING ones, whose jumps that would hide, the recording fails.
"""

from .arrays import factorised, geometry, linear, products, reductions, sparse, structure, systems
from .arrays.buffers import BUFFERS
from .elementwise import choices, signals, special
from .interpolation import indexing, solutions, tables

__all__ = ["BUFFERS", "FORMULAS", "METHODS", "SWITCHING", "WRAPPERS"]

# These rules get the arguments of the call.
FORMULAS = (
    structure.FORMULAS
    | reductions.FORMULAS
    | choices.FORMULAS
    | products.FORMULAS
    | sparse.FORMULAS
    | systems.FORMULAS
    | special.FORMULAS
    | signals.FORMULAS
    | geometry.FORMULAS
    | indexing.FORMULAS
    | tables.FORMULAS
)
# These get the function itself first.
WRAPPERS = (
    structure.WRAPPERS | linear.WRAPPERS | factorised.WRAPPERS | systems.WRAPPERS | tables.WRAPPERS
)
# These get the object whose method was called first.
METHODS = signals.METHODS | geometry.METHODS | tables.METHODS | solutions.METHODS
SWITCHING = frozenset(
    choices.FORMULAS
    | signals.FORMULAS
    | signals.METHODS
    | indexing.FORMULAS
    | tables.FORMULAS
    | tables.METHODS
    | tables.WRAPPERS
)
