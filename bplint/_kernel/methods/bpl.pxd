cimport cython

from ..summation.degrees cimport Degrees
from ..summation.laplace cimport WIDTH, GaussLaguerre
from .expansion cimport Expansion
from .method cimport History, Method, Request, StepResult


@cython.final
cdef class BorelPadeLaplace(Method):
    cdef Expansion expansion
    cdef GaussLaguerre quadrature
    cdef int order, degree
    cdef bint separate        # whether each component has its own approximant
    cdef bint chooses_degree  # up to `degree`, while accuracy limits the step
    cdef Degrees degrees
    cdef double gain          # how much longer steps have been than the coefficients suggested
    cdef double[WIDTH] q

    # The step in the making. The last three are scaled times.
    cdef int chosen_degree
    cdef double estimate      # what the coefficients suggest
    cdef double guess         # where the search for the end begins
    cdef double reach         # and how far it may go

    cdef void set_order(self, int order, int degree) noexcept nogil
    cdef bint taylor_series(self, const Request* request, const History* history) except -1 nogil
    cdef int pade_approximant(self) except -1 nogil
    cdef int find_end(self, double s, double limit, StepResult* result) except -1 nogil
    cdef int scale_by_residual(self, double s, double limit, StepResult* result) except -1 nogil
    cdef int double_or_halve(self, double s, double limit, StepResult* result) except -1 nogil
    cdef bint try_longer(self, double s) except -1 nogil


cdef inline double series_accuracy_limit(int order) noexcept nogil:
    """Accuracy alone keeps h |λ| below this, which is about half the limit of stability."""
    return 0.2 * order + 0.8


cdef double estimate_from(double size, double before, int order) noexcept nogil
cdef bint is_overflowing(double estimate) noexcept nogil
cdef double ideal_step(double s, double error, int order) noexcept nogil
cdef double learnt_gain(double gain, double ideal, double estimate, double error,
                        bint at_guess) noexcept nogil
