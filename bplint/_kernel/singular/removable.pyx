"""A state that settles on a removable singularity is left just short of it.

On the last stretch, (v + 40) / (1 - exp(-(v + 40) / 10)) turns into rounding noise and then into
0/0, and no step could be accepted. Where nothing depends on that stretch, it is not travelled.
The residual still judges the step by the true rates.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from ..series.schedule cimport POLE
from ..step.step cimport Point, Step
from ..step.switching cimport magnitude

cdef double CANCELLED = 1e-6   # of its terms: a denominator below this has lost six digits
cdef double SMALL = 1e-3       # and only one below this is looked at, to spare the usual step
cdef double NEGLIGIBLE = 0.03  # of the tolerance
cdef double NEAR = 100         # tolerances: from here on, a step could overshoot the place of rest
cdef double APPROACH = 0.5     # of a time constant
cdef double LEAST = 0.01       # of the planned step, or a turning point would never be reached
cdef double CLEAR = 1e-5       # of the state: a distance over which a change outweighs the noise


@cython.final
cdef class SettlingExpansion(Expansion):
    """The tape's series, without the rates of components that have all but settled."""

    cdef int expand(self, int order) except -1 nogil:
        Expansion.expand(self, order)
        self.longest = INFINITY
        self.settling = has_noisy_quotient(self.step) and leave_at_rest(
            self.step, self.probe(), <double*>self.scratch(self.step.size, sizeof(double)),
            &self.longest)
        return 0


cdef bint leave_at_rest(Step step, Point* probe, double* way, double* longest) except -1 nogil:
    """Expand again if a component is at rest. Return whether one is, or nearly.

    During the approach, `longest` is lowered: there is no way back from where the rates have lost
    their digits. `way` gets what each component at rest has yet to go, in tolerances.
    """
    cdef const double* first = step.program.table.rows + step.program.table.stride
    cdef const double* second = first + step.program.table.stride
    cdef double share = 0, slowest = 0, left, clear
    cdef Py_ssize_t i
    for i in range(step.size):
        # What an exponential with these two terms has yet to go, in tolerances.
        left = -0.5 * first[i] * (first[i] / second[i]) * step.weights[i]
        way[i] = left if first[i] * left > 0 and fabs(left) < NEGLIGIBLE else 0
        clear = max(1, CLEAR / step.tolerances.rtol[i])
        share = max(share, fabs(way[i]) / clear)
        if first[i] * left > 0 and fabs(left) < NEAR:
            slowest = max(slowest, -0.5 * first[i] / second[i])
    if share == 0 or not is_harmless(step, probe, way, share):
        if slowest:
            longest[0] = min(longest[0], max(APPROACH * slowest, LEAST) * fabs(step.h))
        return slowest > 0
    for i in range(step.size):
        if way[i]:
            step.program.rates[i] = 0
    step.program.expand(step.h)
    step.work += step.program.cost
    return True


cdef inline bint has_noisy_quotient(Step step) noexcept nogil:
    cdef double size
    cdef int i, slot
    if step.tolerances.residual_tol or not step.traced:
        return False
    for i in range(step.program.plan.n_switches, step.program.plan.n_indicators):
        slot = step.program.plan.indicators[i].slot
        size = fabs(step.program.table.rows[slot])
        if step.program.plan.indicators[i].kind == POLE and size < SMALL and size < (
                CANCELLED * magnitude(step.program, step.program.plan.sources[slot], 4)):
            return True
    return False


cdef bint is_harmless(Step step, Point* probe, const double* way, double share) except -1 nogil:
    """Whether no other component would notice the way that is left.

    The rates are compared at 1 / share times that way back, which is at least a tolerance. Taken
    for a change, their noise would send the state on to where they are noisier still.
    """
    cdef double worst = 0, poison = 0
    cdef Py_ssize_t i
    memcpy(probe.y, step.start.y, step.size * sizeof(double))
    for i in range(step.size):
        if way[i]:
            probe.y[i] -= way[i] / (share * step.weights[i])
    step.program.evaluate(step.start.t, probe.y, probe.f, True)
    for i in range(step.size):
        poison += 0 * probe.f[i]
        if not way[i]:
            worst = max(worst, fabs(probe.f[i] - step.start.f[i]) * step.weights[i])
    step.program.evaluate(step.start.t, step.start.y, probe.f, True)
    return poison == 0 and share * worst * fabs(step.h) < NEGLIGIBLE
