"""The package's warnings."""

import sys
import warnings


class TracingWarning(UserWarning):
    """A function could not be traced, so it is sampled instead.

    The result is as accurate as ever, but the solve is about as slow as with SciPy's own methods.
    The message names the line and the operation that stood in the way.
    """

    __module__ = "bplint"


class StiffnessWarning(UserWarning):
    """Stability, not accuracy, holds the step, and the solver's own implicit steps are not taken.

    That is so if `stiff_method` is None or names another solver, or if the Jacobian is too large
    to factorise. The message says from what time on.
    """

    __module__ = "bplint"


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's that started the solve."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(("bplint.", "scipy.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
