"""A concentration or a population must not turn negative by an error within the tolerance.

Beyond zero its equation is another one, whose solution may well blow up. A component is held to
its sign if it has never been negative, and its rate at zero would not take it across.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs

cdef double AN_ERROR = 10       # tolerances; a component that is further across has truly crossed
cdef double NEGLIGIBLE = 1e-7   # of the tolerance


cdef void note_signs(Step step) noexcept nogil:
    """Take note of the start of a step."""
    cdef Py_ssize_t i
    for i in range(step.base):
        step.was_negative[i] |= step.start.y[i] < 0
        step.peak = max(step.peak, fabs(step.start.y[i]))


cdef inline bint is_suspect(Step step, Py_ssize_t i) noexcept nogil:
    return step.end.y[i] < 0 and not step.was_negative[i] and (
        -step.end.y[i] < AN_ERROR * step.tolerance(i, step.end.y))


cdef bint has_suspect(Step step) noexcept nogil:
    cdef bint any_suspect = False
    cdef Py_ssize_t i
    for i in range(step.base):
        any_suspect |= is_suspect(step, i)
    return any_suspect and not (
        step.paired or step.end.switched or step.tolerances.residual_tol or step.function.noisy)


cdef bint keeps_signs(Step step, Point* probe) except -1 nogil:
    """Whether the end of a step that has a suspect may stand.

    Clipping would break linear invariants. Only a value that is lost to their rounding is
    reflected, as no step is short enough to settle the sign of noise.
    """
    cdef bint reflected = False
    cdef Py_ssize_t i
    probe.t = step.end.t
    for i in range(step.size):
        probe.y[i] = 0 if i < step.base and is_suspect(step, i) else step.end.y[i]
    step.rates(probe)
    for i in range(step.base):
        if is_suspect(step, i) and not copysign(1, step.h) * probe.f[i] < 0:
            if -step.end.y[i] > min(DBL_EPSILON * step.peak,
                                    NEGLIGIBLE * step.tolerance(i, step.end.y)):
                return False
            step.end.y[i], reflected = -step.end.y[i], True
    if reflected:
        step.rates(&step.end)
    return True
