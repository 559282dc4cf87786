cimport cython

from ..step.step cimport Part, Point
from .mass cimport Mass
from .system cimport System


cdef enum Consistency:
    CONSISTENT
    OTHER_BRANCH  # the search has led to a branch of fun that the tape is not for
    UNKNOWN       # the index is above 1, or Newton's iteration has failed


@cython.final
cdef class Constraints(Part):
    cdef Mass mass
    cdef public bint is_settled  # whether the start of the step is consistent
    cdef public bint is_guess    # whether it comes from the user, and not from a step
    cdef int iterations          # of the search for a consistent start
    cdef int orientation         # the sign of det(M - h J) for a short step, or 0 until known
    cdef int* index              # of each variable
    cdef readonly int highest
    cdef double longest          # of the steps so far
    cdef int rejections          # of the present one
    cdef double* rtol            # the user's tolerances, during a step
    cdef double* atol
    cdef double* spans           # for each equation: tolerances of y_i over the change that they
    cdef double* guess           # allow in f_i
    cdef double* change
    cdef double* x               # an octet for each component

    cdef int settle(self, System system) except -1 nogil
    cdef int evaluate(self, Point* point) except -1 nogil
    cdef double correction(self, System system, const Point* point, Py_ssize_t count) noexcept nogil
    cdef bint descend(self, System system, double size) except -1 nogil
    cdef int orient(self, System system, double length, double cancellation) except -1 nogil
    cdef void keep_tolerances(self) noexcept nogil
    cdef void widen_tolerances(self, System system) noexcept nogil
    cdef void restore_tolerances(self) noexcept nogil
    cdef void note_step(self, System system) noexcept nogil
