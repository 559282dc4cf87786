from ..series.program cimport Program


cdef bint flow_meets_switch(Program program, const double* f, double duration,
                            double* work) except -1 nogil
