cimport cython
cimport numpy as cnp

from ..summation.laplace cimport Sum
from ..series.program cimport Program
from .intervals cimport Range


cdef enum:
    CALL_COST = 4000  # nanoseconds, for a small function in Python


cdef struct Point:
    double t
    double s        # the scaled time
    double* y
    double* f
    double error    # the residual in units of the tolerance; infinite where nothing is finite
    bint switched   # whether a switch has changed since the start of the step


@cython.final
cdef class Step:
    cdef Program program    # the tape, or None
    cdef bint traced        # whether there is one
    cdef readonly bint blind         # whether switches on the state are left to the residual
    cdef bint unwatched     # whether those on time are too: see horizon.pyx
    cdef bint blended       # whether the tape is a sliding motion, which fun cannot confirm
    cdef public double leniency  # the share of the tolerance by which fun may differ from the tape
    cdef bint sampled       # whether the sum is a collocation polynomial
    cdef object fun, quiet_fun, convert
    cdef readonly object error  # what `fun` last raised at a trial point
    cdef public object on_write  # is told when a plain call leaves y changed: see `report_write`
    cdef public long long nfev
    cdef readonly double work   # so far, in nanoseconds on a typical processor
    cdef double stiffness       # h |λ| of an implicit step, by which f magnifies rounding

    cdef int size           # in real numbers
    cdef readonly int base  # how many of them are y itself; the rest are its derivatives
    cdef readonly object varied  # gives the rates of them all, from and as real numbers
    cdef bint paired        # whether they are the parts of complex components
    cdef double* storage
    cdef double* rtol
    cdef double* atol
    cdef double residual_tol

    cdef Point start, end, trial, inner
    cdef double h           # the signed unit of scaled time
    cdef double t_bound
    cdef double origin      # the time at which the solve began
    cdef Sum series
    cdef double* weights    # 1 / tolerance at the start; 0 where the tolerance is zero
    cdef double* slope
    cdef char* was_negative  # whether each component has ever been negative
    cdef double peak        # the largest that any has been
    cdef Range* ranges      # bounds on the nodes of the tape, and then room to work
    cdef Py_ssize_t range_room
    cdef bint left_domain   # whether a trial point has had no finite rates
    cdef bint event_near
    cdef int kink_stops         # steps that the base of a root has lately cut short
    cdef int evidence_stops     # the same for a term whose series says nothing
    cdef public bint one_root   # whether a step may hold only one root of each event

    cdef cnp.ndarray to_array(self, const double* y)
    cdef int call(self, double t, const double* y, double* f, bint trial) except -1
    cdef int call_on_base(self, double t, const double* y, double* f) except -1
    cdef bint watches(self) noexcept nogil
    cdef bint holds_at(self, const Point* point, double* f) except -1 nogil
    cdef int rates(self, Point* point) except -1 nogil
    cdef Range* room_for_ranges(self) except NULL nogil
    cdef void set_unit(self, double length) noexcept nogil
    cdef double end_of_unit(self) noexcept nogil
    cdef void use_polynomial(self, const double* u, int degree) noexcept nogil
    cdef void place(self, Point* point, double s, double* slope) noexcept nogil
    cdef double residual(self, Point* point, double s, const Point* end) except -1 nogil
    cdef double measure(self, const Point* point, const Point* end) noexcept nogil
    cdef double tolerance(self, Py_ssize_t i, const double* y) noexcept nogil
    cdef void set_weights(self) noexcept nogil
    cdef double weighted_norm(self, const double* v) noexcept nogil
    cdef double resolution(self) noexcept nogil


cdef double euclidean_norm(const double* v, int size) noexcept nogil
