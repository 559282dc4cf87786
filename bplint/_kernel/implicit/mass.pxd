cimport cython

from ..tape.graph cimport Graph


@cython.final
cdef class Mass:
    cdef int size
    cdef readonly bint is_solved  # whether the rates are y' itself, rather than M y'
    cdef const int* starts        # of each row in `columns`
    cdef const int* columns
    cdef const double* entries
    cdef object arrays

    cdef bint is_algebraic(self, Py_ssize_t row) noexcept nogil
    cdef double diagonal(self, Py_ssize_t row) noexcept nogil
    cdef void times_octets(self, const double* x, double* image) noexcept nogil
    cdef void times_vector(self, const double* x, double* image) noexcept nogil


cdef Mass final_solves(Graph graph, int size, int* sources)
