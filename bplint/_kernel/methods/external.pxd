cimport cython

from .method cimport Method


@cython.final
cdef class External(Method):
    cdef double cost  # of a step, in nanoseconds; infinite once there is nothing more to gain
