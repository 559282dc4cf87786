cimport cython

from ..step.limiter cimport Limiter
from .indicators cimport Indicators
from .look_ahead cimport LookAhead


@cython.final
cdef class Limiters(Limiter):
    cdef Indicators indicators   # these two are made when a tape first needs them
    cdef LookAhead bound

    cdef int prepare(self) except -1 nogil
    cdef int kink_stops(self) noexcept nogil
