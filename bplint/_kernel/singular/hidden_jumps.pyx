"""Jumps of the rates at no switch, as of arctan(1 / x) at 0 or of an angle at the origin.

The residual shrinks the step across one until the state is right. Its derivatives need to know.
"""

from libc.math cimport fabs

from ..step.step cimport Part

cdef double SHRUNK = 100   # tolerances: the change of a rate over a smooth step amounts to more
cdef double MATTERS = 1e3  # tolerances that the change would amount to over the whole solve
cdef double SUDDEN = 0.5   # of the change: that much of a jump stays in one half, however short
cdef int HALVINGS = 50
cdef double NUDGE = 1e-11  # of each component: some 50,000 spacings
cdef double STEEP = 1e3    # jumps: a nudge that does more shows that they are rounding


def last_hidden_jump(Step step not None):
    """The component and the share of the way at which its rate jumped in the last step, or None."""
    cdef Part part = Part()
    part.step = step
    cdef int i = hidden_jump(step, &step.end, &step.start, part.probe())
    return None if i < 0 else (i, part.probe().s)


cdef int hidden_jump(Step step, const Point* a, const Point* b, Point* probe) except -2 nogil:
    """A component whose rate jumps on the line from a to b, or -1. probe.s says where."""
    cdef double largest = 0, low = 0, high = 1, turn = 0, before, after, change
    cdef Py_ssize_t j, i = -1
    cdef int _
    for j in range(step.base):
        change = fabs(b.f[j] - a.f[j]) * step.weights[j]
        if change > largest:
            i, largest = j, change
    if not (step.traced and largest * fabs(b.t - a.t) < SHRUNK
            and largest * fabs(step.t_bound - step.origin) > MATTERS):
        return -1
    before, after, change = a.f[i], b.f[i], fabs(b.f[i] - a.f[i])
    for _ in range(HALVINGS):
        probe.s = 0.5 * (low + high)
        for j in range(step.size):
            probe.y[j] = a.y[j] + probe.s * (b.y[j] - a.y[j])
        step.program.evaluate(a.t + probe.s * (b.t - a.t), probe.y, probe.f, False)
        if probe.f[i] != probe.f[i]:
            break
        if fabs(probe.f[i] - before) > fabs(after - probe.f[i]):
            high, after = probe.s, probe.f[i]
        else:
            low, before = probe.s, probe.f[i]
        if not fabs(after - before) > SUDDEN * change:
            return -1
    # A step of one spacing changes the rates suddenly too, but only by their rounding.
    if not change > 1e-6 * (fabs(before) + fabs(after)):
        return -1
    # So does the last bit of the state, where fast terms cancel.
    for j in range(step.base):
        turn = turn + 0.618034 - (turn > 0.381966)
        probe.y[j] *= 1 + NUDGE * turn
    step.program.evaluate(a.t + probe.s * (b.t - a.t), probe.y, probe.f, False)
    return -1 if fabs(probe.f[i] - after) > STEEP * change else i
