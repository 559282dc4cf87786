cimport cython
cimport numpy as cnp

from ..series.program cimport Program
from ..summation.laplace cimport Sum
from .function cimport Function
from .tolerances cimport Tolerances


cdef enum:
    CALL_COST = 4000  # nanoseconds, for a small function in Python


cdef enum Location:
    # The switches at which a step must end. It passes over the others.
    EVERY_SWITCH
    TIME_SWITCHES
    NO_SWITCH      # the look-ahead bound keeps such a step from passing a pulse


cdef struct Point:
    double t
    double s        # the scaled time
    double* y
    double* f
    double error    # the residual in units of the tolerance; infinite where nothing is finite
    bint switched   # whether a switch has changed since the start of the step


cdef class ArrayRates:
    # What the methods see of an array tape. All work is in nanoseconds.
    cdef readonly int size
    cdef readonly double cost         # of one evaluation
    cdef public double series_cost    # of one expansion
    cdef public double tape_cost      # of going over to the scalar tape and its Jacobian
    cdef public double t_final        # the end of the solve, where step.t_bound is a stop before it
    cdef public int order             # of the default Runge-Kutta steps, or 0 for the series
    cdef public bint may_choose       # whether other explicit methods may stand in for those
    cdef public bint has_kinks
    cdef public bint continues        # whether the rates at the last end hold for the next step

    cdef int evaluate(self, double t, const double* y, double* f) except -1 nogil
    cdef int expand(self, const Point* start, double h, int order, Sum* series) except -1 nogil
    cdef bint admits(self, const Point* start, const Point* end) except -1 nogil


@cython.final
cdef class Step:
    # The equation.
    cdef readonly Function function
    cdef readonly Tolerances tolerances
    cdef Program program    # the tape, or None
    cdef bint traced        # whether there is one
    cdef readonly ArrayRates arrays  # where there is none: an array tape that stands in for `fun`
    cdef bint blended       # whether it is a sliding or regularised motion, unknown to `fun`
    cdef Location location
    cdef int size           # in real numbers
    cdef readonly int base  # how many of them are y itself; the rest are its derivatives
    cdef bint paired        # whether they are the parts of complex components

    # The solve.
    cdef double origin, t_bound
    cdef readonly double work   # so far, in nanoseconds on a typical processor
    cdef public bint one_root   # whether a step may hold only one root of each event
    cdef char* was_negative     # whether each component has ever been negative
    cdef double peak            # the largest that any has been

    # The step.
    cdef Point start, end, inner
    cdef double h           # the signed unit of scaled time
    cdef Sum series         # its curve
    cdef void* unfinished   # the Part that has put off computing that, or NULL
    cdef double* weights    # 1 / tolerance at the start; 0 where the tolerance is zero
    cdef double* slope      # h (y' - f) at the point of the last residual
    cdef double stiffness   # 1 + h |λ| if it is implicit: f magnifies rounding by that much
    cdef bint left_domain   # whether a trial point has had no finite rates
    cdef bint event_near    # whether it may hold a root of an event

    cdef cnp.ndarray to_array(self, const double* y)
    cdef int call(self, Point* point, bint trial) except -1 nogil
    cdef bint has_indicators(self) noexcept nogil
    cdef bint stays_on_branch(self) noexcept nogil
    cdef bint holds_at(self, const Point* point, double* f) except -1 nogil
    cdef int rates(self, Point* point) except -1 nogil
    cdef int return_to_start(self) except -1 nogil
    cdef void set_unit(self, double length) noexcept nogil
    cdef double end_of_unit(self) noexcept nogil
    cdef void use_polynomial(self, const double* u, int degree) noexcept nogil
    cdef int finish_curve(self) except -1 nogil
    cdef void place(self, Point* point, double s, double* slope) noexcept nogil
    cdef double residual(self, Point* point, double s, const Point* end) except -1 nogil
    cdef double measure(self, const Point* point, const Point* end) noexcept nogil
    cdef double tolerance(self, Py_ssize_t i, const double* y) noexcept nogil
    cdef void set_weights(self) noexcept nogil
    cdef double weighted_norm(self, const double* v) noexcept nogil
    cdef double resolution(self) noexcept nogil
    cdef double shortest(self) noexcept nogil
    cdef bint is_too_short(self, double s) noexcept nogil


cdef class Part:
    # Anything that works on a step. Its scratch space is its own, and is allocated on first use.
    cdef Step step
    cdef Point own_point
    cdef void* own_block
    cdef Py_ssize_t own_bytes

    cdef int finish_curve(self) except -1 nogil
    cdef Point* probe(self) except NULL nogil
    cdef void* scratch(self, Py_ssize_t count, Py_ssize_t size) except NULL nogil


cdef inline double inner_share() noexcept nogil:
    """Where a step has its second residual. No periodic term hides from an irrational share."""
    return 0.618


cdef double euclidean_norm(const double* v, int size) noexcept nogil
