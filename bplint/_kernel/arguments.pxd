cimport cython


@cython.final
cdef class AsOdeint:
    cdef readonly object func
    cdef readonly bint tfirst
    cdef readonly tuple args
