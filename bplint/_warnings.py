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
    """Stability, not accuracy, holds the step.

    The message says from what time on, and whether an implicit method took over.
    """

    __module__ = "bplint"


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's that started the solve."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(("bplint.", "scipy.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
