"""The event-location error of an implicit step, as when a stiff wall lets go.

A state pressed into such a wall by far less than the tolerance is accurate whatever the step, yet
that depth decides when it leaves. Beyond the switch nothing damps the residual any more. So the
residual counts in full, for the share of the step by which the switch may be off.
"""

from libc.math cimport fabs

from ..step.intervals cimport Range
from ..step.switching cimport clearance, switch_slack, on_state
from ..step.step cimport EVERY_SWITCH, Point
from .octets cimport OCTET

cdef double HARMLESS = 0.01  # of the tolerance
cdef double MARGIN = 30      # times its error: how far a switch must stay from its bound to be safe


cdef double location_error(Step step, Part owner, double residual,
                           const double* offsets) except -1 nogil:
    """In tolerances, as is the `residual` at step.inner, which the tape has last evaluated.

    `offsets` has an octet for each component, which begins with the distance to the solution there.
    The scratch space is the `owner`'s.
    """
    if not (step.traced and step.location == EVERY_SWITCH and step.program.plan.n_switches
            and residual > HARMLESS):
        return 0
    cdef Range* gaps = <Range*>owner.scratch(step.program.plan.n_switches, sizeof(Range))
    cdef Point* probe = owner.probe()
    cdef double share = 0, x
    cdef Py_ssize_t i
    for i in range(step.program.plan.n_switches):
        x = clearance(step.program, i)
        gaps[i] = Range(x, x, 0, False)
    for i in range(step.size):
        probe.y[i] = step.inner.y[i] + offsets[OCTET * i]
    step.program.evaluate(step.inner.t, probe.y, probe.f, True)
    for i in range(step.program.plan.n_switches):
        if on_state(step.program, i):
            x = fabs(clearance(step.program, i) - gaps[i].low) - switch_slack(step.program, i)
            gaps[i].doubt = x
            share = max(share, x / fabs(gaps[i].low))
    if not residual * share > HARMLESS:
        return 0
    widen(step, gaps, &step.start, probe.f)
    widen(step, gaps, &step.end, probe.f)
    share = 0
    for i in range(step.program.plan.n_switches):
        x = gaps[i].high - gaps[i].low
        if gaps[i].doubt > 0 and gaps[i].low - 0.5 * x < MARGIN * gaps[i].doubt:
            share = max(share, gaps[i].doubt / max(x, gaps[i].high, gaps[i].doubt))
    return residual * share


cdef int widen(Step step, Range* gaps, const Point* point, double* f) except -1 nogil:
    cdef double x
    cdef int i
    step.program.evaluate(point.t, point.y, f, True)
    for i in range(step.program.plan.n_switches):
        x = clearance(step.program, i)
        gaps[i].low, gaps[i].high = min(gaps[i].low, x), max(gaps[i].high, x)
    return 0
