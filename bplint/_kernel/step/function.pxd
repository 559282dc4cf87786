cimport cython
cimport numpy as cnp

from .tolerances cimport Tolerances


@cython.final
cdef class Function:
    cdef Tolerances tolerances
    cdef object fun, quiet_fun, convert
    cdef int base                 # the real numbers of y itself
    cdef object variational       # gives the rates of y and its derivatives, in real numbers
    cdef readonly object error    # what `fun` last raised at a trial point
    cdef public object on_write   # is told when a plain call leaves y changed: see `report_write`
    cdef public long long nfev
    cdef public double leniency   # the share of the tolerance by which it may differ from a tape
    cdef public bint noisy        # whether it is random or remembers, so that each call matters

    cdef int call(self, double t, const double* y, double* f, bint trial) except -1
    cdef int call_on_base(self, double t, const double* y, double* f) except -1


cdef cnp.ndarray as_state(const double* y, int size, bint paired)
