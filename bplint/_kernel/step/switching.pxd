from ..series.program cimport Program


cdef struct Bounds:
    double low
    double high


cdef Bounds switch_bounds(Program program, int switch) noexcept nogil
cdef double switch_slack(Program program, int switch) noexcept nogil
cdef double magnitude(Program program, int index, int depth) noexcept nogil
cdef double clearance(Program program, int switch) noexcept nogil
cdef bint on_state(Program program, int switch) noexcept nogil
cdef int crossed_switch(Program program, bint time_only) noexcept nogil
cdef bint touches_switch(Program program) noexcept nogil
cdef bint decided_otherwise(Program program, double t_old, const double* y_old, double t,
                            const double* y) except -1 nogil
