from ..step.step cimport Part, Step


cdef void note_signs(Step step) noexcept nogil
cdef bint has_suspect(Step step) noexcept nogil
cdef bint keeps_signs(Step step, Part owner) except -1 nogil
