cimport cython
cimport numpy as cnp

from .loop cimport StepLoop


@cython.final
cdef class Stepper(StepLoop):
    cdef object adopted  # the polynomial of the last step, if that came from Python

    cdef void write_sum(self, double* record) noexcept nogil
    cdef cnp.ndarray state(self, y)
