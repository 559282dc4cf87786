"""A concentration or a population must not turn negative by an error within the tolerance.

Beyond zero its equation is another one, whose solution may well blow up. A component is held to
its sign if it has never been negative, and its rate at zero would not take it across.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs

from ..step.long_vectors cimport LONG, long_signs
from ..step.step cimport Point

cdef double AN_ERROR = 10       # tolerances; a component that is further across has truly crossed
cdef double NEGLIGIBLE = 1e-7   # of the tolerance
cdef double STEEP = 30          # h f / y, beyond which f does not vanish with y
cdef int GROUPS = 7             # a prime, so that neighbours on a grid fall into different ones


cdef void note_signs(Step step) noexcept nogil:
    """Take note of the start of a step."""
    cdef Py_ssize_t i
    if step.base >= LONG:
        step.peak = max(step.peak, long_signs(step.start.y, step.was_negative, step.base))
        return
    for i in range(step.base):
        step.was_negative[i] |= step.start.y[i] < 0
        step.peak = max(step.peak, fabs(step.start.y[i]))


cdef inline bint is_suspect(Step step, Py_ssize_t i) noexcept nogil:
    """Without a tape, nothing else keeps a step from leaping the pole of y / (K + y)."""
    return step.end.y[i] < 0 and not step.was_negative[i] and (
        -step.end.y[i] < AN_ERROR * step.tolerance(i, step.end.y)
        or not step.traced and step.arrays is None)


cdef bint has_suspect(Step step) noexcept nogil:
    cdef bint any_suspect = False
    cdef Py_ssize_t i
    for i in range(0 if step.paired else step.base):
        if is_suspect(step, i):
            any_suspect = True
            break
    return any_suspect and not (
        step.end.switched or step.tolerances.residual_tol or step.function.noisy)


cdef bint keeps_signs(Step step, Part owner) except -1 nogil:
    """Whether the end of a step that has a suspect may stand. The scratch space is the `owner`'s.

    Clipping would break linear invariants. Only a value that is lost to their rounding is
    reflected, as no step is short enough to settle the sign of noise.
    """
    cdef char* held = <char*>owner.scratch(step.base, sizeof(char))
    cdef bint reflected = False
    cdef Py_ssize_t i
    for i in range(step.base):
        held[i] = is_suspect(step, i)
    # Where one is driven across, it may take its neighbours along, as in a field that is cooled.
    if step.arrays is not None:
        release_signed(step, owner.probe(), held)
    elif release_driven(step, owner.probe(), held, 0, 1):
        for i in range(min(GROUPS, step.base)):
            release_driven(step, owner.probe(), held, i, GROUPS)
    for i in range(step.base):
        if held[i]:
            if -step.end.y[i] > min(DBL_EPSILON * step.peak,
                                    NEGLIGIBLE * step.tolerance(i, step.end.y)):
                return False
            step.end.y[i], reflected = -step.end.y[i], True
    if reflected:
        step.rates(&step.end)
    return True


cdef int release_signed(Step step, Point* probe, char* held) except -1 nogil:
    """On an array tape, once a component has been rightly negative: hold only invariant zeros.

    The tails of a field of both signs cross zero all the time, as in a wave or the ripples of a
    spectral method, and to settle the sign of each would take ten times the steps.
    """
    cdef bint is_signed = False
    cdef Py_ssize_t i
    for i in range(step.base):
        if step.was_negative[i] != 0 or step.end.y[i] < 0 and held[i] == 0:
            is_signed = True
            break
    for i in range(step.base if is_signed else 0):
        if held[i] and fabs(step.h * step.end.f[i]) > STEEP * fabs(step.end.y[i]):
            held[i] = False
    if release_driven(step, probe, held, 0, 1) or is_signed:
        for i in range(step.base):
            if held[i]:
                held[i] = probe.f[i] == 0
    return 0


cdef bint release_driven(Step step, Point* probe, char* held, Py_ssize_t first,
                         Py_ssize_t stride) except -1 nogil:
    """Put every stride-th held component at zero, and release those that would cross from there.

    Return whether there is one.
    """
    cdef bint any_held = False, any_driven = False
    cdef Py_ssize_t i
    probe.t = step.end.t
    for i in range(step.size):
        probe.y[i] = step.end.y[i]
        if i < step.base and held[i] and (stride == 1 or i % stride == first):
            probe.y[i], any_held = 0, True
    if not any_held:
        return False
    step.rates(probe)
    for i in range(step.base):
        if held[i] and i % stride == first and copysign(1, step.h) * probe.f[i] < 0:
            held[i], any_driven = False, True
    return any_driven
