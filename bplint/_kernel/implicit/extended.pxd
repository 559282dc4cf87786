cimport cython

from ..step.step cimport Point
from .factors cimport Factors
from .system cimport System
from .twofold cimport Twofold
from .twofold_tape cimport TwofoldTape


cdef struct Complex:
    Twofold real
    Twofold imag


@cython.final
cdef class Extended(Factors):
    cdef Factors plain      # which these replace while they are needed
    cdef Factors layout     # sparse factors, for their order and their entries
    cdef TwofoldTape tape
    cdef Twofold* jacobian
    cdef Complex* values    # for each shift in turn
    cdef Complex* work
    cdef Py_ssize_t count   # of the values for one shift
    cdef double* x          # the right-hand sides, an octet for each component,
    cdef double* low        # and what they have lost to rounding
    cdef double onset       # the bound on the rounding from which these factors are needed

    cdef void add(self, double* x, Py_ssize_t place, double weight, Twofold a) noexcept nogil
    cdef Twofold rate(self, Py_ssize_t i, double rounded) noexcept nogil


cdef inline bint is_extended(System system) noexcept nogil:
    return system.factors is system.extended


cdef int choose_precision(System system, const Point* point, double* x) except -1 nogil
cdef int add_rates(System system, double* x, int lane, double weight,
                   const Point* point) except -1 nogil
cdef int add_stage_rates(System system, double* x, const double* f, const double* rows,
                         int stages) except -1 nogil
