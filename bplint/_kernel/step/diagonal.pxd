cimport cython

from .step cimport Part


cdef enum Layout:
    # How the real numbers of the state make up complex modes.
    REAL
    INTERLEAVED  # as in a complex array
    HALVES       # the real parts, and then the imaginary ones


@cython.final
cdef class Diagonal(Part):
    cdef bint at_zero            # whether it is the derivative there, or else at the state
    cdef Py_ssize_t count        # of modes, those of the derivatives included
    cdef Py_ssize_t gap          # from a real part to its imaginary part, or 0
    cdef int* places             # of the real parts
    cdef double complex* linear  # L, for each mode
    cdef double remainder        # the spectral radius of the rest of the Jacobian

    cdef bint find(self, double radius, bint is_dense) except -1 nogil
    cdef void arrange(self, Layout layout) noexcept nogil
    cdef double measure(self) except -1 nogil
    cdef double remaining_radius(self, double limit) except -1 nogil


cdef inline double complex mode_of(Diagonal diagonal, const double* v, Py_ssize_t m) noexcept nogil:
    cdef double complex value = 0
    value.real = v[diagonal.places[m]]
    value.imag = v[diagonal.places[m] + diagonal.gap] if diagonal.gap else 0
    return value


cdef inline void set_mode(Diagonal diagonal, double* v, Py_ssize_t m,
                          double complex value) noexcept nogil:
    v[diagonal.places[m] + diagonal.gap] = value.imag
    v[diagonal.places[m]] = value.real
