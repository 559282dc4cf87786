"""Steps that an implicit solver took, put under the watches and checks of our own."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.string cimport memcpy

from .confirmation cimport confirmed
from .memory cimport as_doubles, as_sized, doubles
from .program cimport MIN_WATCH_ORDER
from .step cimport Step
from .stepper cimport MISMATCH, NOT_FINITE, OFF_BRANCH, STEPPED, TOO_FAR, TOO_MANY_STEPS, Stepper
from .watches cimport end_at_switch, watch_limit

cnp.import_array()


def adopt(Stepper stepper not None, double t_new, y_new, polynomial, double stiffness):
    """Make a polynomial in (t - t_old) / (t_new - t_old) the stepper's next step.

    Return the Outcome and where the step ends, which is short of t_new at a switch. With TOO_FAR,
    it has passed something that the solver may not have seen, and should end there instead.
    `stiffness` is the spectral radius, by which rounding in f grows.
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
