"""The length of the first step, and of each next one. A lone solve and a batch share this."""

from libc.math cimport fabs, isfinite

from ..methods.method cimport max_growth

cdef double BLIND_GUESS = 1e-4  # the first step where the state or its rate gives no scale
cdef double NO_SCALE = 1e-5     # tolerances: a norm below this gives none
cdef double BOLD = 30           # among thousands of components, one is always about to cross zero
cdef double REFUSED = 0.6       # of a step whose end a limiter has refused


cdef Controller first_plan(Step step, double first_step, double min_step) noexcept nogil:
    """The rule of Hairer, Nørsett and Wanner for order 8, without its second derivative."""
    if first_step:
        return Controller(first_step, first_step, True)
    cdef double size = step.weighted_norm(step.start.y)
    cdef double speed = step.weighted_norm(step.start.f), length = BLIND_GUESS
    if speed > 1e-15 and isfinite(speed):
        length = size / speed if min(size, speed) > NO_SCALE else BLIND_GUESS
        length = min(length * (1 if step.arrays is None else BOLD), (0.01 / speed) ** 0.125)
    length = max(length, 100 * step.shortest(), min_step)
    # A short call is spared a second step, if the series allows.
    if step.traced and fabs(step.t_bound - step.start.t) <= max_growth() * length:
        return Controller(length, max_growth() * length, False)
    return Controller(length, length, False)


cdef void plan_next(Controller* controller, double length, double proposal, bint interrupted,
                    double min_step) noexcept nogil:
    """After a step of this length. The method's `proposal` is 0 for another as long.

    A step that a switch or the bound has interrupted gives no reason to shorten the next.
    """
    if interrupted:
        controller.planned = max(controller.planned, length, proposal)
        controller.longest = max(controller.longest, max_growth() * length)
    else:
        controller.planned, controller.longest = proposal or length, max_growth() * length
        if length >= min_step * (1 - 1e-9):
            controller.planned = max(controller.planned, min_step)
    controller.fixed = False


cdef double after_refusal(double length) noexcept nogil:
    return REFUSED * length
