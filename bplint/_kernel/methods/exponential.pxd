cimport cython

from ..step.diagonal cimport Diagonal
from ..step.step cimport Point
from .multistep cimport Multistep


@cython.final
cdef class Exponential(Multistep):
    cdef Diagonal diagonal
    cdef bint is_found
    cdef int forecasts, next_search  # a search that has failed is repeated ever more rarely
    cdef int age                 # steps since the start of the trial
    cdef double* u               # the polynomial of the step, as a series
    # For each mode:
    cdef double complex* psi     # k! φ_k(h L), for k = 0 .. MOST_POINTS + 1
    cdef double complex* powers  # the polynomial for N, a row for each power of s
    cdef double complex* gains   # the change of the end for a change of N there
    cdef double complex* values  # N at a point
    cdef double* weights         # the gains in tolerances, twice each
    cdef char* degrees           # of its polynomial in u, beyond which that holds zeros
    cdef double tabulated        # the h of psi

    cdef int allocate(self) except -1
    cdef void take_rest(self, const Point* point) noexcept nogil
    cdef void predict(self) noexcept nogil
    cdef double make_curve(self) noexcept nogil
