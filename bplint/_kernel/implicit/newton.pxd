cimport cython

from ..step.step cimport Step
from .octets cimport OCTET
from .system cimport System


cdef struct Tableau:
    # See tableau.py.
    double[OCTET] nodes
    double[OCTET] shifts
    double[OCTET * OCTET] to_eigenbasis
    double[OCTET * OCTET] from_eigenbasis
    double[OCTET * OCTET] to_modes
    double[OCTET * OCTET] to_powers
    double[OCTET * OCTET] to_probes
    double[OCTET] probe


@cython.final
cdef class Newton:
    cdef Step step
    cdef System system
    cdef const Tableau* tableau
    cdef int stages
    cdef double accuracy    # that is asked of the iteration, as a share of the tolerance
    # An octet for each component:
    cdef double* z          # the increments at the stages
    cdef double* w          # the same in the eigenbasis
    cdef double* x          # rates, right-hand sides and corrections in turn
    cdef double* residuals
    cdef double* earlier    # the residuals of the iteration before
    cdef double* powers     # the polynomial of the last step, from θ^1 on
    cdef double* weights
    cdef double* storage
    cdef double origin, unit  # of θ; the unit is 0 when the polynomial predicts nothing
    cdef int degree

    cdef int iterations
    cdef double last_correction  # in tolerances
    cdef double contraction
    cdef bint finite

    cdef bint solve(self) except -1 nogil
    cdef void filter(self, int shifts) noexcept nogil
    cdef void distrust_prediction(self) noexcept nogil
    cdef double keep_polynomial(self, double* u) noexcept nogil
