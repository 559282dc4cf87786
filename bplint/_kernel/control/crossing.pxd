cimport numpy as cnp


cdef class EventFunction:
    cdef readonly object function
    cdef readonly tuple args
    cdef readonly Py_ssize_t size  # of its result, or -1 before the first call
    cdef str name
    cdef double earliest, latest
    cdef cnp.ndarray kept  # its values after so many jumps as `kept_after`
    cdef Py_ssize_t kept_after

    cpdef cnp.ndarray values(self, double t, y)
    cdef double call(self, double t, y, Py_ssize_t index) except? -1
    cdef cnp.ndarray checked(self, value, double t)


cdef class Crossing:
    cdef readonly EventFunction function
    cdef readonly Py_ssize_t index

    cdef double call(self, double t, y) except? -1


cdef inline int sign_of(double value) noexcept:
    return (value > 0) - (value < 0)
