from ..step.step cimport Point, Step


cdef void note_signs(Step step) noexcept nogil
cdef bint has_suspect(Step step) noexcept nogil
cdef bint keeps_signs(Step step, Point* probe) except -1 nogil
