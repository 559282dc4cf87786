from .pattern cimport Pattern


cdef enum Condition:
    STABLE
    UNSTABLE   # a real mode grows faster than the step can follow
    SINGULAR


cdef class Factors:
    # Of shift - h J, for up to four complex shifts at once. The first is real.
    cdef Pattern pattern
    cdef double factor_cost, solve_cost  # in nanoseconds on a typical processor
    cdef double per_shift                # the share of those that each further shift adds

    cdef Condition factorise(self, const double* jacobian, double h, const double* shifts,
                             int count) noexcept nogil
    cdef void solve(self, double* x, int count) noexcept nogil


cdef Factors factors_for(Pattern pattern)
