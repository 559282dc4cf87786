cdef class Crossing:
    cdef readonly object function
    cdef readonly tuple args
    cdef str name

    cdef double call(self, double t, y) except? -1
