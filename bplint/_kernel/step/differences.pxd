cimport cython


cdef enum:
    MAX_POINTS = 11
    BLOCK = 256  # numbers of each row that are worked on together, so that they stay in the cache


@cython.final
cdef class Differences:
    cdef Py_ssize_t size
    cdef int count, capacity
    cdef double unit                # of time, by whose powers the rows are scaled
    cdef double[MAX_POINTS] times   # the latest first
    cdef double* rows               # row j is unit^j times the divided difference over j + 1 times
    cdef double* defect             # the new value less its prediction
    # Newton's basis in the scaled time s of the next step: ω_j(s) = Σ_p basis[j][p] s^p.
    cdef double[MAX_POINTS + 1][MAX_POINTS + 1] basis
    cdef double[MAX_POINTS + 1] at_end  # ω_j(1)

    cdef void add(self, double t, const double* value, int kept) noexcept nogil
    cdef void aim(self, double h) noexcept nogil
    cdef void combine(self, double* target, const double* weights, int terms) noexcept nogil
    cdef void expand(self, double* u, int terms, int degree, bint corrected) noexcept nogil
    cdef void compare(self, const double* value, int terms, const double* weights,
                      double* sizes) noexcept nogil


cdef double largest_of(const double* v, const double* weights, Py_ssize_t size) noexcept nogil
