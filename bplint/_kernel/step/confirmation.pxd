cimport cython

from .step cimport Part, Point


@cython.final
cdef class Confirmation(Part):
    cdef const double* spans  # unless NULL: for each rate, what turns it into a change of y

    cdef bint confirms_step(self) except -1
    cdef bint is_off_branch(self, const Point* point) except -1
    cdef bint agrees(self, const Point* point, double length) except -1
