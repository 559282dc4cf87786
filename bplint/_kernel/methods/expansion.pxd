from ..step.step cimport Part


cdef class Expansion(Part):
    cdef double longest  # a step that the last series is not to be used beyond
    cdef bint settling   # as in StepResult

    cdef bint is_available(self) noexcept nogil
    cdef double cost(self, int order) noexcept nogil
    cdef int expand(self, int order) except -1 nogil


cdef class ByHand(Expansion):
    cdef object recurrence
