"""Trust, but check: the real fun against the tape.

This catches swallowed errors, hidden state, and parameters changed between steps.
"""

from libc.math cimport fabs, isnan


cdef bint confirmed(Step step, double amplification) except -1:
    """Whether the real fun agrees with the tape in the step just found."""
    cdef Point* point = &step.inner
    cdef double length = fabs(step.end.s * step.h)
    if not step.traced or step.blended:
        return True
    if step.blind:
        return not step.holds_at(&step.end, step.slope) or agrees(
            step, &step.end, length, amplification)
    if not step.end.switched:
        if not is_off_branch(step, &step.end) and agrees(step, &step.end, length, amplification):
            return True
        if not step.program.plan.n_switches:
            return False
        # The end may be exactly on a switch, and the real fun already on its other side.
        step.place(point, step.end.s * max(1 - 1e-9 - 4 * step.resolution() / length, 0), NULL)
        step.rates(point)
    if point.switched or point.s == 0 or point.t == step.end.t or is_off_branch(step, point):
        return True
    if agrees(step, point, length, amplification):
        return True
    # Within rounding of a switch, the step keeps its branch but the real fun may not.
    step.program.evaluate(point.t, point.y, point.f, False)
    return agrees(step, point, length, amplification)


cdef bint is_off_branch(Step step, const Point* point) except -1:
    """Whether the real fun would take another branch there, and perhaps set a latch too soon."""
    if not step.program.graph.n_trace_guards:
        return False
    step.program.evaluate(point.t, point.y, step.slope, False)
    cdef bint is_off = not step.program.on_branch()
    step.program.evaluate(step.start.t, step.start.y, step.slope, False)
    step.program.evaluate(point.t, point.y, step.slope, True)
    return is_off


cdef bint agrees(Step step, const Point* point, double length, double amplification) except -1:
    """Whether it gives point.f closely enough for a step of this length.

    A stiff f magnifies the rounding of y by `amplification`.
    """
    cdef double* real = step.slope
    cdef double allowed
    cdef Py_ssize_t i
    step.call_on_base(point.t, point.y, real)
    for i in range(step.base):
        if real[i] != point.f[i] and not (isnan(real[i]) and isnan(point.f[i])):
            allowed = min(step.leniency * step.tolerance(i, point.y), 1e300) + 1e-14 * (
                (amplification + step.stiffness) * fabs(point.y[i])
                + length * fabs(point.f[i]))
            if not length * fabs(real[i] - point.f[i]) <= allowed:
                return False
    return True
