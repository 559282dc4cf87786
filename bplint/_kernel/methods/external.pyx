"""A stiff OdeSolver of the user's choice. Python takes its steps: see control/adoption.pyx."""

cimport cython

from ..step.step cimport Step
from .method cimport Forecast, History, implicit_length, is_stiff

cdef double LEAST_RATIO = 30     # its step costs at least so many series steps
cdef double WORTH_STARTING = 30  # of its steps: any stiff stretch takes about as many


@cython.final
cdef class External(Method):
    def __cinit__(self, Step step not None, str name, double cost):
        self.step, self.name, self.cost = step, name, cost
        self.implicit = self.external = True
        self.reluctance = 1

    cdef bint may_help(self, const History* history) noexcept nogil:
        return is_stiff(history)

    cdef int forecast(self, const History* history, Forecast* steps) except -1 nogil:
        if history.steps_left * history.work > WORTH_STARTING * self.cost:
            steps.work = max(self.cost, LEAST_RATIO * history.work)
            steps.length = implicit_length(self.step, history, 4)
        return 0
