"""Steps that another solver took, put under our own limiters and checks."""

cimport numpy as cnp
from libc.math cimport copysign, fabs
from libc.string cimport memcpy

from ..memory cimport as_doubles, as_sized, doubles
from ..series.program cimport MIN_INDICATOR_ORDER
from ..step.step cimport EVERY_SWITCH, Point, Step
from .loop cimport CROSSED, MISMATCH, NOT_FINITE, OFF_BRANCH, STEPPED, TOO_FAR, TOO_MANY_STEPS
from .spectrum cimport Spectrum
from .stepper cimport Stepper

cnp.import_array()

cdef double SLACK = 10  # tolerances: an implicit solver bounds an estimate, not the residual
cdef int FEW = 8        # components, each of whose residuals must be explained
cdef double GROWTH = 2  # the largest h λ of a growing mode that an implicit step still follows


def adopt(Stepper stepper not None, double t_new, y_new, polynomial):
    """Make a polynomial in (t - t_old) / (t_new - t_old) the stepper's next step.

    Return the Outcome and where the step ends, which is short of t_new at a switch. With TOO_FAR,
    it has passed something that the solver may not have seen, and should end there instead.
    """
    cdef Step step = stepper.step
    cdef cnp.ndarray u = as_doubles(polynomial).copy()
    cdef cnp.ndarray end = as_sized(y_new, step.size, cnp.NPY_DOUBLE)
    cdef Py_ssize_t degree = cnp.PyArray_SIZE(u) // step.size - 1
    if not (1 <= degree < MIN_INDICATOR_ORDER and fabs(t_new - stepper.t) > 0):
        raise ValueError(f"Cannot adopt a step of degree {degree} to t={t_new!r}.")
    if stepper.selector.external is None:
        raise ValueError("This stepper has no external solver.")
    stepper.selector.build()
    if stepper.tally.steps >= stepper.max_steps:
        return TOO_MANY_STEPS, t_new
    stepper.complete = False
    if stepper.move_on():
        return CROSSED, t_new
    cdef int outcome = stepper.begin()
    if outcome == OFF_BRANCH or outcome == CROSSED:
        return outcome, t_new
    stepper.adopted, step.h, step.location = u, t_new - stepper.t, EVERY_SWITCH
    step.use_polynomial(doubles(u), degree)
    step.end.t, step.end.s, step.end.switched = t_new, 1, False
    memcpy(step.end.y, doubles(end), step.size * sizeof(double))
    if not step.weighted_norm(step.end.y) >= 0:
        return NOT_FINITE, t_new
    cdef Point* probe = stepper.selector.external.probe()
    if not (is_near_solution(step, probe, 1) and is_near_solution(step, probe, 0.382)
            and is_near_solution(step, probe, 0.854)) or passes_instability(
                step, stepper.selector.spectrum):
        return TOO_FAR, stepper.t + 0.4 * step.h
    if step.traced:
        step.program.evaluate(step.start.t, step.start.y, step.start.f, False)
        step.program.keep_values()
        step.rates(&step.end)
        if step.program.plan.n_indicators:
            stepper.result.switch = stepper.limiters.cut()
            if step.end.s < 0.9 and not step.end.switched:
                return TOO_FAR, step.end.t
    step.stiffness = 1 + stepper.selector.spectrum.radius * fabs(step.h)
    if not stepper.confirmation.confirms_step():
        return MISMATCH, t_new
    stepper.controller.planned = stepper.controller.longest = fabs(step.h)
    stepper.row = stepper.selector.methods.index(stepper.selector.external)
    stepper.note_end()
    stepper.commit()
    return STEPPED, step.end.t


cdef bint passes_instability(Step step, Spectrum spectrum) except -1:
    """Whether the fastest mode begins to grow within the step, too fast for it to follow."""
    return fabs(step.h) > 100 * step.resolution() and repels(step, spectrum, &step.end) and (
        not repels(step, spectrum, &step.start))


cdef bint repels(Step step, Spectrum spectrum, Point* point) except -1:
    step.rates(point)
    if step.traced:
        step.program.keep_values()
    spectrum.estimate(point)
    return spectrum.grows() and spectrum.growth * fabs(step.h) > GROWTH


cdef bint is_near_solution(Step step, Point* probe, double s) except -1:
    """Whether the residual at s is small, or the tolerance explains it.

    A stiff f has a large residual at an accurate point. But then a shift of a few tolerances can
    cancel it. Where none does, the solver has trusted a Jacobian that no longer holds, as when
    steep friction lets go.
    """
    cdef Point* point = &step.inner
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
