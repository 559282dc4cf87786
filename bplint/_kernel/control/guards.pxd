from ..series.program cimport Program


cdef struct Bounds:
    double low
    double high


cdef Bounds guard_bounds(Program program, int guard) noexcept nogil
cdef double guard_slack(Program program, int guard) noexcept nogil
cdef double magnitude(Program program, int index, int depth) noexcept nogil
cdef double clearance(Program program, int guard) noexcept nogil
cdef bint on_state(Program program, int guard) noexcept nogil
cdef int broken_guard(Program program, bint time_only) noexcept nogil
cdef bint touches_guard(Program program) noexcept nogil
cdef bint decided_otherwise(Program program, double t_old, const double* y_old, double t,
                            const double* y) except -1 nogil
