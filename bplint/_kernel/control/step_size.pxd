from ..step.step cimport Step


cdef struct Controller:
    double planned   # the expected length of the next step; 0 before the first
    double longest   # the most that it may grow to
    bint fixed       # whether that is the user's first step


cdef Controller first_plan(Step step, double first_step, double min_step) noexcept nogil
cdef void plan_next(Controller* controller, double length, double proposal, bint interrupted,
                    double min_step) noexcept nogil
cdef double after_refusal(double length) noexcept nogil
