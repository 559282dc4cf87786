"""All the limiters behind the one interface that the methods see."""

cimport cython

from ..step.step cimport Step
from .positivity cimport has_suspect, keeps_signs


@cython.final
cdef class Limiters(Limiter):
    def __cinit__(self, Step step not None):
        self.step = step

    cdef double look_ahead(self, double length) except -1 nogil:
        self.prepare()
        if self.bound is None:
            with gil:
                self.bound = LookAhead(self.step, self.indicators)
        return self.bound.distance(length)

    cdef double limit(self, double s) except -1 nogil:
        if not (self.step.traced and self.step.program.plan.n_indicators):
            return s
        self.prepare()
        return self.indicators.limit(s)

    cdef int locate(self, double s) except -2 nogil:
        self.prepare()
        return self.indicators.locator.locate(s)

    cdef bint admits(self) except -1 nogil:
        if self.step.arrays is not None and not self.step.arrays.admits(&self.step.start,
                                                                        &self.step.end):
            return False
        return not has_suspect(self.step) or keeps_signs(self.step, self)

    cdef int prepare(self) except -1 nogil:
        if self.indicators is None:
            with gil:
                self.indicators = Indicators(self.step)
        return 0

    cdef int kink_stops(self) noexcept nogil:
        return 0 if self.indicators is None else self.indicators.kink_stops
