from .pattern cimport Pattern


cdef enum Condition:
    STABLE
    UNSTABLE   # a real mode grows faster than the step can follow
    SINGULAR


cdef enum:
    ENTRY_LIMIT = 1 << 26  # of sparse factors, which then take 4 GiB


cdef struct Row:
    # Its entries of L, the inverse of its pivot at `middle`, and its entries of U.
    int first
    int middle
    int end


cdef class Factors:
    # Of shift M - h J, for up to four complex shifts at once. The first is real.
    cdef Pattern pattern
    cdef double factor_cost, solve_cost  # in nanoseconds on a typical processor
    cdef double per_shift                # the share of those that each further shift adds
    cdef int* order           # in which sparse factors take the rows, or NULL
    cdef Row* rows            # of those that do not pivot, or NULL,
    cdef int* columns         # and the column of each of their entries
    cdef int orientation      # the sign of the determinant if no mode is unstable
    cdef double cancellation  # of the terms of a pivot: what is left of them counts as zero

    cdef Condition factorise(self, const double* jacobian, double h, const double* shifts,
                             int count) noexcept nogil
    cdef void solve(self, double* x, int count) noexcept nogil


cdef Factors factors_for(Pattern pattern)
cdef Factors sparse_factors(Pattern pattern)
