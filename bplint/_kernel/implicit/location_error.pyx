"""The error that an implicit step makes by misplacing a switch, as when a stiff wall lets go.

A state pressed into such a wall by far less than the tolerance is accurate whatever the step, yet
that depth decides when it leaves. Beyond the switch nothing damps the residual any more. So the
residual counts in full, for the share of the step by which the switch may be off.
"""

from libc.math cimport fabs

from ..step.intervals cimport Range
from ..step.switching cimport clearance, switch_slack, on_state
from ..step.step cimport Point
from .octets cimport OCTET

cdef double HARMLESS = 0.01  # of the tolerance
cdef double MARGIN = 30      # times its error: how far a switch must stay from its bound to be safe


cdef double switching_error(Step step, double residual, const double* offsets) except -1 nogil:
    """In tolerances, as is the `residual` at step.inner, which the tape has last evaluated.

    `offsets` has an octet for each component, which begins with the distance to the solution there.
    """
    if not (step.traced and not step.blind and step.program.plan.n_switches and residual > HARMLESS):
        return 0
    cdef Range* guards = step.room_for_ranges()
    cdef double share = 0, x
    cdef Py_ssize_t i
    for i in range(step.program.plan.n_switches):
        x = clearance(step.program, i)
        guards[i] = Range(x, x, 0, False)
    for i in range(step.size):
        step.trial.y[i] = step.inner.y[i] + offsets[OCTET * i]
    step.program.evaluate(step.inner.t, step.trial.y, step.trial.f, True)
    for i in range(step.program.plan.n_switches):
        if on_state(step.program, i):
            x = fabs(clearance(step.program, i) - guards[i].low) - switch_slack(step.program, i)
            guards[i].doubt = x
            share = max(share, x / fabs(guards[i].low))
    if not residual * share > HARMLESS:
        return 0
    widen(step, guards, &step.start)
    widen(step, guards, &step.end)
    share = 0
    for i in range(step.program.plan.n_switches):
        x = guards[i].high - guards[i].low
        if guards[i].doubt > 0 and guards[i].low - 0.5 * x < MARGIN * guards[i].doubt:
            share = max(share, guards[i].doubt / max(x, guards[i].high, guards[i].doubt))
    return residual * share


cdef int widen(Step step, Range* guards, const Point* point) except -1 nogil:
    cdef double x
    cdef int i
    step.program.evaluate(point.t, point.y, step.trial.f, True)
    for i in range(step.program.plan.n_switches):
        x = clearance(step.program, i)
        guards[i].low, guards[i].high = min(guards[i].low, x), max(guards[i].high, x)
    return 0
