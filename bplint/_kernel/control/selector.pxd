cimport cython

from ..methods.external cimport External
from ..methods.method cimport History, Method, StepResult
from ..methods.radau cimport Radau
from ..step.limiter cimport Limiter
from ..step.step cimport Step
from .accounts cimport Account, Meter
from .coupling cimport Coupling
from .spectrum cimport Spectrum


cdef enum:
    MAX_METHODS = 12
    NONE = -1
    SERIES = 0       # the first rows of the table
    RUNGE_KUTTA = 1


cdef struct Baseline:
    # The explicit steps before a trial.
    double work       # for each
    double length
    double stability  # their h |λ| if they were stability-limited, or else 0


@cython.final
cdef class Selector:
    cdef Step step
    cdef Limiter limiter
    cdef int stages               # of the collocation
    cdef public object hints      # for the Jacobian of a sampled function
    cdef public bint allows_radau
    cdef readonly External external
    cdef readonly Radau radau
    cdef Spectrum spectrum
    cdef Coupling coupling

    # The table of methods. Only the series is made before it is needed.
    cdef readonly list methods
    cdef void* rows[MAX_METHODS]
    cdef Account[MAX_METHODS] accounts
    cdef int count
    cdef int last                 # the row that took the last step
    cdef int on_trial             # the row that stands in for the default, or NONE
    cdef int insisted             # the only row that may be used, or NONE
    cdef readonly bint needs_python  # whether the next step is external, or a warning is due
    cdef bint needs_tape          # whether steps on `fun` by choice have turned stiff

    cdef Meter meter              # of the steps since the last review
    cdef int window               # how many of those there are to be
    cdef History history
    cdef Baseline baseline
    cdef int run_up               # the reviews that a slow start may still be spared
    cdef int rival                # the implicit row that the one on trial has displaced, or NONE
    cdef double rival_rate        # its work for each unit of time

    # Event location, and the alternative of passing over switches.
    cdef public bint must_locate
    cdef public double location_work  # that `step.work` leaves out: root finding and tracing anew
    cdef bint passing
    cdef Account passing_account
    cdef Meter kinks, stairs
    cdef double locating_rate     # the work for each unit of time among close kinks
    cdef public double staircase_budget

    cdef int build(self) except -1 nogil
    cdef int candidate(self, int previous) except -2 nogil
    cdef void forget(self) noexcept nogil
    cdef void note_end(self, int row, const StepResult* result) noexcept nogil
    cdef double review(self, double planned) except -1 nogil
    cdef int measure(self) except -1 nogil
    cdef bint trial_goes_on(self, double planned) noexcept nogil
    cdef bint is_gathering_speed(self, double planned) noexcept nogil
    cdef bint rival_was_better(self, double planned) noexcept nogil
    cdef double consider_others(self) except -1 nogil
    cdef void begin_trial(self, int row) noexcept nogil
    cdef void end_trial(self) noexcept nogil
    cdef int rescuer(self, double shortest) except -2 nogil
    cdef bint may_go_implicit(self) noexcept nogil
    cdef double passing_ratio(self) noexcept nogil
    cdef void choose_location(self, bint at_kink, bint in_run) noexcept nogil
    cdef bint leaves_staircase(self, int steps, int stairs) noexcept nogil
