from ..implicit.constraints cimport CONSISTENT, OTHER_BRANCH, Constraints
from ..limiters.limiters cimport Limiters
from ..methods.bpl cimport BorelPadeLaplace
from ..methods.method cimport Method, StepResult
from ..singular.non_lipschitz cimport NonLipschitz
from ..step.confirmation cimport Confirmation
from ..step.step cimport Step
from .selector cimport MAX_METHODS, Selector
from .stall cimport StallDetector
from .step_size cimport Controller
from .switch_history cimport SwitchHistory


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
    TOO_FAR          # another solver's step has passed what a limiter forbids
    CROSSED          # switches are to be decided at the start; step.end holds the one before
    NON_LIPSCHITZ    # a root traps the state at the edge of its domain
    NEEDS_TAPE       # steps on `fun` have turned stiff
    INCONSISTENT     # the start does not solve the algebraic equations


cdef inline int outcome_of(int consistency) noexcept nogil:
    return STEPPED if consistency == CONSISTENT else (
        OFF_BRANCH if consistency == OTHER_BRANCH else INCONSISTENT)


cdef struct Counts:
    long long steps
    long long rejections
    long long switches
    long long implicit_steps
    double stiff_time
    long long[MAX_METHODS] by_row  # of the selector's table


cdef class StepLoop:
    cdef readonly Step step
    cdef readonly Selector selector
    cdef readonly SwitchHistory switches
    cdef readonly NonLipschitz non_lipschitz
    cdef BorelPadeLaplace series
    cdef Limiters limiters
    cdef Constraints constraints  # None unless there are algebraic equations
    cdef StallDetector stall
    cdef Confirmation confirmation
    cdef double first_step, min_step, max_steps
    cdef public double max_step
    cdef public bint halts_at_switches  # whether to return CROSSED at each, and at a restart
    cdef public bint halted             # whether that is due, until Python has decided
    cdef Controller controller
    cdef Counts tally
    cdef StepResult result
    cdef int row            # of the method that found the step

    # The last step that was reported.
    cdef readonly double t, t_old
    cdef double* y
    cdef double* y_old
    cdef bint complete      # whether its curve is still in place
    cdef bint pending       # whether step.end has yet to become step.start
    cdef bint has_rates     # whether step.start has those that it had as an end
    cdef int ended          # the Outcome of every step from here on, or STEPPED

    cdef void restart(self, double t, const double* y) noexcept nogil
    cdef int advance(self) except -1 nogil
    cdef bint move_on(self) except -1 nogil
    cdef bint must_halt(self) except -1 nogil
    cdef int begin(self) except -1 nogil
    cdef int find_step(self, double room) except -1 nogil
    cdef bint step_by(self, int row, double room) except -1 nogil
    cdef bint settles_on_zero(self, int outcome) except -1 nogil
    cdef int note_end(self) except -1 nogil
    cdef void commit(self) noexcept nogil
