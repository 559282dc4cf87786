from .schedule cimport Schedule


cdef struct Table:
    double* rows       # row k holds coefficient k of every slot
    Py_ssize_t stride
    double* factors    # the factorisations of the linear solves


cdef int expand(Schedule plan, Table table, int order, double h) except -1 nogil
cdef int expand_lanes(Schedule plan, Table table, int order, const double* h) except -1 nogil
cdef int follow(Schedule plan, Table table, int order, double* rates) except -1 nogil
