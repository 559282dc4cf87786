from ..step.step cimport Step


cdef void note_signs(Step step) noexcept nogil
cdef bint keeps_signs(Step step) except -1 nogil
