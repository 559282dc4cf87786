from numpy.typing import ArrayLike

from .stepper import Stepper

def adopt(
    stepper: Stepper, t_new: float, y_new: ArrayLike, polynomial: ArrayLike
) -> tuple[int, float]: ...
