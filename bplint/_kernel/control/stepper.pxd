cimport cython
cimport numpy as cnp

from ..methods.collocation cimport Collocation
from ..methods.residual_search cimport Verdict
from ..summation.degrees cimport Degrees
from ..summation.laplace cimport WIDTH, GaussLaguerre
from ..methods.runge_kutta cimport Crowd
from .selector cimport Handover
from .monitor cimport Monitor
from .stall cimport Progress
from ..step.step cimport Step


cpdef enum Outcome:
    STEPPED
    OFF_BRANCH       # the tape was recorded on another branch of fun
    MISMATCH         # the real fun disagrees with the tape
    TOO_SMALL
    NOT_FINITE
    BELOW_MIN_STEP
    TOO_MANY_STEPS
    CHATTERING
    STALLED
    TOO_FAR          # another solver's step passed something that is watched
    CROSSED          # a switch lies between the last start and this one
    HELD             # a root holds the state at the edge of its domain


cdef struct Pace:
    double unit      # the expected length of the next step; 0 before the first
    double limit     # the most that it may grow to
    double gain      # how much longer steps have been than the coefficients suggested
    bint fixed       # whether `limit` is the user's first step
    int misled       # steps in a row that fell far short of that suggestion
    int sampled      # steps still to be taken by collocation
    long long steps
    long long rejections
    long long switches
    double stiff_time
    Degrees degrees


@cython.final
cdef class Stepper:
    cdef readonly Step step
    cdef readonly Monitor monitor
    cdef readonly Handover handover
    cdef readonly Progress progress
    cdef GaussLaguerre quadrature
    cdef Collocation collocation
    cdef Crowd crowd
    cdef object by_hand
    cdef object adopted     # the polynomial of the last step that another solver took
    cdef readonly int order, degree
    cdef public bint chooses_degree  # up to `degree`, while accuracy limits the step
    cdef int stages
    cdef bint separate
    cdef double[WIDTH] q
    cdef double complex* approximants
    cdef double* work
    cdef double* own_series
    cdef double first_step, min_step
    cdef double max_steps
    cdef public double max_step
    cdef public bint halts_at_switches  # whether to return CROSSED
    cdef Pace pace
    cdef Verdict verdict

    # The last step that was reported, and the point at which the real fun must confirm it.
    cdef readonly double t, t_old
    cdef double* y
    cdef double* y_old
    cdef bint complete      # whether the sum of that step is still in place
    cdef bint pending       # whether step.end has yet to become step.start
    cdef int ended          # the Outcome of every step from here on, or STEPPED

    cdef void restart(self, double t, const double* y) noexcept nogil
    cdef int advance(self) except -1 nogil
    cdef bint move_on(self) except -1 nogil
    cdef int begin(self) except -1 nogil
    cdef int note_end(self) noexcept nogil
    cdef int attempt(self, double room) except -1 nogil
    cdef void choose_first_step(self) noexcept nogil
    cdef double expand(self, double length) except? -1 nogil
    cdef int choose_degree(self) noexcept nogil
    cdef int resum(self, int degree, double reach) except -1 nogil
    cdef int summed_step(self, double room) except -1 nogil
    cdef int sampled_step(self, double room) except -1 nogil
    cdef int implicit_step(self, double room) except -1 nogil
    cdef int rescue(self, double room) except -1 nogil
    cdef void set_pace(self, double ideal, bint interrupted) noexcept nogil
    cdef void commit(self) noexcept nogil
    cdef void write_sum(self, double* record) noexcept nogil
    cdef cnp.ndarray state(self, y)
