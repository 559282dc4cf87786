from ..step.limiter cimport Limiter
from ..step.step cimport Part, Step


cdef struct Request:
    # What the controller asks of a method. All are lengths of time.
    double length    # the one to try
    double longest   # the most that the step may grow to
    double shortest  # that the user's options and the spacing of times allow
    double room      # up to the end of the solve, or `max_step`
    bint fixed       # whether `longest` is the user's first step


cdef struct StepResult:
    bint accepted
    bint interrupted    # whether a limiter ended the step, so that it tells nothing of the next
    bint not_finite     # whether the last trial found no finite rates
    bint fell_short     # whether the residual allowed far less than the series suggested
    bint settling       # whether the state is coming to rest beside a removable singularity
    double next_length  # for the next try or step; 0 for no further try, or for a step as long
    int rejections
    int switch          # the one that ended the step, or -1


cdef struct History:
    # What the steps since the selector's last review have shown.
    double length           # their mean
    double work             # for each
    double overhead         # the part of that which any method would have
    double steps_left       # at that length
    double motion           # the relative change of the state in the last
    double radius           # the spectral radius of the Jacobian
    double damping          # 1 if its mode only decays, 0 if it oscillates; known if it fills in
    bint fills_in           # whether the Jacobian is large and no band, so that factors are dear
    bint dense              # whether most rates depend on most states, and those are not few
    bint stability_limited  # whether that radius set the length of explicit steps
    bint decays             # whether its mode decays or oscillates, or else is unexcited
    bint unexcited          # whether it is unstable, but nothing has excited it
    bint fell_short         # these two are as in StepResult, the first for every step
    bint settling


cdef struct Forecast:
    double work     # of a step
    double length


cdef class Method(Part):
    cdef Limiter limiter
    cdef readonly str name         # in stats.steps_by_method
    cdef readonly object obstacle  # why it cannot serve this problem, or None
    cdef bint implicit             # whether stability sets no limit to its steps
    cdef bint external             # whether Python takes its steps
    cdef bint starts_slowly        # whether its first steps are short, and tell nothing
    cdef double reluctance         # the work to be lost before its first trial, in its own steps
    cdef double stability_limit    # of h |λ|, for an explicit method
    cdef double accuracy_limit     # the h |λ| that accuracy alone keeps its steps below

    cdef bint is_default(self) noexcept nogil
    cdef bint may_help(self, const History* history) noexcept nogil
    cdef int forecast(self, const History* history, Forecast* steps) except -1 nogil
    cdef void begin(self, const History* history) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef int attempt(self, const Request* request, const History* history,
                     StepResult* result) except -1 nogil
    cdef int retry(self, const Request* request, const History* history,
                   StepResult* result) except -1 nogil
    cdef bint conclude(self, StepResult* result) except -1 nogil


cdef inline double max_growth() noexcept nogil:
    """From step to step: as in SciPy, so that solve_ivp sees the events that it sees with RK45."""
    return 10


cdef double rough_power(double x, double p) noexcept nogil
cdef double adjustment(double error, int order) noexcept nogil
cdef bint is_stiff(const History* history) noexcept nogil
cdef double implicit_length(Step step, const History* history, int order) noexcept nogil
