from ..step.step cimport Step


cdef struct Verdict:
    bint accepted
    double ideal     # the scaled time at which the residual would just do; 0 if unknown
    int rejections
    int switch        # the one that ended the step, or -1


cdef inline double inner_share() noexcept nogil:
    """Where a step has its second residual. No periodic term hides from an irrational share."""
    return 0.618


cdef double first_length(Step step) noexcept nogil
cdef double estimate_from(double size, double before, int order) noexcept nogil
cdef double series_estimate(Step step) noexcept nogil
cdef double radius_estimate(Step step) noexcept nogil
cdef int find_end(Step step, double s, double limit, Verdict* verdict) except -1 nogil
cdef int double_or_halve(Step step, double s, double limit, Verdict* verdict) except -1 nogil
cdef bint conclude(Step step, Verdict* verdict) except -1 nogil
cdef double adjustment(double error, int order) noexcept nogil
cdef bint too_short(Step step, double s) noexcept nogil
