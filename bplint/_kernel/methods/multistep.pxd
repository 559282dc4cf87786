from ..step.differences cimport Differences
from .method cimport History, Method, StepResult


cdef struct Errors:
    # Of a trial, in tolerances.
    double[3] by_order  # of the next lower order, of this one, and of the next higher
    double unresolved   # what no order cures: of the iteration, or of the dense output


cdef class Multistep(Method):
    cdef Differences past
    cdef int order, highest
    cdef int settled        # steps since the order was chosen
    cdef double reached     # the end of the last step, if the next may continue from it
    cdef double ceiling     # on the length, after a step that was unresolved
    cdef double recovery    # the growth of that ceiling with each step
    cdef double dead_zone   # a smaller gain in length is not worth a change
    cdef double call_cost   # of the rates, in nanoseconds

    cdef int restart(self, const History* history) except -1 nogil
    cdef void remember(self) noexcept nogil
    cdef double longest(self, const History* history) noexcept nogil
    cdef int try_step(self, const History* history, Errors* errors) except -1 nogil
    cdef double step_cost(self, int order, double length, const History* history) noexcept nogil
    cdef double plan(self, const Errors* errors, const History* history,
                     bint accepted) noexcept nogil
    cdef bint holds_when_cut(self, StepResult* result) except -1 nogil
    cdef int price_rates(self) except -1 nogil
