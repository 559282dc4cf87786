cimport cython

from ..step.step cimport Step


@cython.final
cdef class Progress:
    cdef Step step
    cdef bint stalled

    # The steps since the last verdict.
    cdef int count, at_edge, epochs
    cdef double since, covered, long_since
    cdef double* state
    cdef bint moved

    # The latest run of steps that end at a switch and hardly change the rates.
    cdef int gentle
    cdef readonly int stairs      # those of them that no table counts: floors and new branches
    cdef double stairs_since
    cdef double* rates
    cdef public bint on_new_branch
    cdef public double most_stairs  # that may lie ahead

    # The looks for a root that holds the state.
    cdef int until_look, interval
    cdef bint was_held

    cdef void reset(self) noexcept nogil
    cdef void note_end(self, int switch, bint excused) noexcept nogil
    cdef void note_stair(self, int switch) noexcept nogil
    cdef bint is_gentle(self, double way) noexcept nogil
    cdef void judge(self, bint excused) noexcept nogil
    cdef bint is_held(self) except -1 nogil
