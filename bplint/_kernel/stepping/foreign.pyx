"""Steps that an implicit solver took, put under the watches and checks of our own."""

cimport numpy as cnp
from libc.math cimport copysign, fabs
from libc.string cimport memcpy

from ..control.confirmation cimport confirmed
from ..memory cimport as_doubles, as_sized, doubles
from ..series.program cimport MIN_WATCH_ORDER
from ..control.step cimport Point, Step
from .stepper cimport MISMATCH, NOT_FINITE, OFF_BRANCH, STEPPED, TOO_FAR, TOO_MANY_STEPS, Stepper
from ..control.watches cimport end_at_switch, watch_limit

cnp.import_array()

cdef double SLACK = 10  # tolerances: an implicit solver bounds an estimate, not the residual
cdef int FEW = 8


def adopt(Stepper stepper not None, double t_new, y_new, polynomial, double stiffness):
    """Make a polynomial in (t - t_old) / (t_new - t_old) the stepper's next step.

    Return the Outcome and where the step ends, which is short of t_new at a switch. With TOO_FAR,
    it has passed something that the solver may not have seen, and should end there instead.
    `stiffness` is the spectral radius, by which rounding in f grows, or 0 to take the residual
    on trust.
    """
    cdef Step step = stepper.step
    cdef cnp.ndarray u = as_doubles(polynomial).copy()
    cdef cnp.ndarray end = as_sized(y_new, step.size, cnp.NPY_DOUBLE)
    cdef Py_ssize_t degree = cnp.PyArray_SIZE(u) // step.size - 1
    cdef double limit = 1
    if not (1 <= degree < MIN_WATCH_ORDER and fabs(t_new - stepper.t) > 0):
        raise ValueError(f"Cannot adopt a step of degree {degree} to t={t_new!r}.")
    if stepper.pace.steps >= stepper.max_steps:
        return TOO_MANY_STEPS, t_new
    stepper.restart(stepper.t, stepper.y)
    stepper.adopted, step.h = u, t_new - stepper.t
    step.series.u, step.series.stride, step.series.numerators = doubles(u), step.size, NULL
    step.series.order, step.series.degree = degree, 0
    step.blind = step.event_near = False
    if step.traced:
        step.program.evaluate(step.start.t, step.start.y, step.start.f, False)
        if not step.program.on_branch():
            return OFF_BRANCH, t_new
        if step.program.plan.n_watches:
            step.program.keep_values()
            step.program.follow(step.h, doubles(u), degree)
            limit = watch_limit(step, 1)

    step.place(&step.end, limit, NULL)
    if limit == 1:
        step.end.t, step.end.s = t_new, 1
        memcpy(step.end.y, doubles(end), step.size * sizeof(double))
    step.end.switched = False
    if not step.weighted_norm(step.end.y) >= 0:
        return NOT_FINITE, t_new
    if stiffness and not (is_near_solution(step, step.end.s)
                          and is_near_solution(step, 0.618 * step.end.s)):
        return TOO_FAR, stepper.t + 0.4 * step.end.s * step.h
    if step.traced:
        step.rates(&step.end)
        if step.end.switched:
            end_at_switch(step, step.end.s)
            step.place(&step.inner, 0.5 * step.end.s, NULL)
            step.rates(&step.inner)
            step.event_near = step.program.graph.n_events > 0
        elif limit < 0.9:
            return TOO_FAR, step.end.t
        if not confirmed(step, 1 + stiffness * fabs(step.h)):
            return MISMATCH, t_new
    stepper.pace.switches += step.end.switched
    stepper.commit()
    return STEPPED, step.end.t


cdef bint is_near_solution(Step step, double s) except -1:
    """Whether the residual at s is small, or the tolerance explains it.

    A stiff f has a large residual at an accurate point. But then a shift of a few tolerances can
    cancel it. Where none does, the solver has trusted a Jacobian that no longer holds, as when
    steep friction lets go.
    """
    cdef Point* point = &step.inner
    cdef Point* probe = &step.trial
    cdef double* gap = step.slope
    cdef double shift
    cdef Py_ssize_t i, gaps = 0, unexplained
    cdef int attempt
    if not step.residual(point, s, &step.end) > SLACK or point.switched:
        return True
    for i in range(step.size):
        if fabs(gap[i]) * step.end.s <= SLACK * step.tolerance(i, step.end.y):
            gap[i] = 0
        gaps += gap[i] != 0
    probe.t = point.t
    for attempt in range(6):
        for i in range(step.size):
            # Against the residual first, and then in fixed patterns of signs.
            shift = (i + 1) * (attempt // 2 + 1) * 0.618 % 1 - 0.5
            shift = -gap[i] if attempt < 2 and gap[i] else shift
            shift = copysign(min(SLACK * step.tolerance(i, point.y), 1e100), shift)
            probe.y[i] = point.y[i] + (-shift if attempt % 2 else shift)
        step.rates(probe)
        unexplained = 0
        for i in range(step.size):
            if gap[i] and not step.h * (probe.f[i] - point.f[i]) / gap[i] < 0.5:
                gap[i] = 0
            unexplained += gap[i] != 0
        # In a large coupled system, a few patterns of signs cannot suit every component.
        if not unexplained or gaps > FEW and unexplained < 0.75 * gaps:
            return True
    return False
