cimport cython

from ..control.step cimport Step


@cython.final
cdef class Progress:
    cdef Step step
    cdef bint stalled

    # The steps since the last verdict.
    cdef int count, at_edge, epochs
    cdef double since, covered, long_since
    cdef double* state
    cdef bint moved

    # The looks for a root that holds the state.
    cdef int until_look, interval
    cdef bint was_held

    cdef void reset(self) noexcept nogil
    cdef void note_end(self, bint excused) noexcept nogil
    cdef void judge(self, bint excused) noexcept nogil
    cdef bint is_held(self) except -1 nogil
