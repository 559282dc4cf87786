"""The memory of a multistep method: a vector at its last few times, in Newton's form.

The polynomial through the latest m values is Σ_(j<m) ω_j(s) row_j. A new value at s = 1 adds one
term, which is its defect times ω_m(s) / ω_m(1).
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..memory cimport zeroed
from ..wide cimport LANES, wide


@cython.final
cdef class Differences:
    def __cinit__(self, Py_ssize_t size, int capacity):
        if not 1 <= capacity <= MAX_POINTS:
            raise ValueError(f"Cannot keep {capacity} points.")
        self.size, self.capacity = size, capacity
        self.rows = <double*>zeroed((capacity + 1) * size, sizeof(double))
        self.defect = self.rows + capacity * size

    def __dealloc__(self):
        free(self.rows)

    cdef void add(self, double t, const double* value, int kept) noexcept nogil:
        """Make this the latest of at most `kept` points."""
        cdef double[MAX_POINTS] rescale, inverse_gaps
        cdef double unit = t - self.times[0] if self.count else 1
        cdef int j, count = min(self.count + 1, kept, self.capacity)
        for j in range(count - 1, 0, -1):
            inverse_gaps[j - 1], self.times[j] = unit / (t - self.times[j - 1]), self.times[j - 1]
        for j in range(count - 1):
            rescale[j] = rescale[j - 1] * unit / self.unit if j else 1
        self.times[0], self.unit, self.count = t, unit, count
        renew_rows(self.rows, self.size, count, value, rescale, inverse_gaps)

    cdef void aim(self, double h) noexcept nogil:
        """Set the basis for a step of h from the latest time."""
        cdef double ratio = h / self.unit, offset
        cdef int j, p
        self.basis[0][0] = self.at_end[0] = 1
        for j in range(self.count):
            offset = (self.times[0] - self.times[j]) / self.unit
            self.at_end[j + 1] = self.at_end[j] * (offset + ratio)
            for p in range(j + 2):
                self.basis[j + 1][p] = (offset * self.basis[j][p] if p <= j else 0) + (
                    ratio * self.basis[j][p - 1] if p else 0)

    cdef void combine(self, double* target, const double* weights, int terms) noexcept nogil:
        cdef Py_ssize_t first = 0
        while first < self.size:
            weigh(target + first, self.rows + first, self.size, weights, terms, self.defect, 0,
                  min(BLOCK, self.size - first))
            first += BLOCK

    cdef void expand(self, double* u, int terms, int degree, bint corrected) noexcept nogil:
        """The coefficients of s^0 .. s^degree, a row each. A `corrected` one includes the defect.

        The basis has no constant terms but the first, so u_0 is exactly the latest value.
        """
        cdef double[MAX_POINTS + 1][MAX_POINTS] weights
        cdef Py_ssize_t first = 0, size = self.size
        cdef int j, p
        for p in range(degree + 1):
            for j in range(p, terms):
                weights[p][j - p] = self.basis[j][p]
        # With one term fewer, the corrected polynomial drops the oldest point for the new one.
        cdef double scale = corrected / self.at_end[degree]
        while first < size:
            for p in range(degree + 1):
                weigh(u + p * size + first, self.rows + p * size + first, size, weights[p],
                      terms - p if p else 1, self.defect + first, scale * self.basis[degree][p],
                      min(BLOCK, size - first))
            first += BLOCK

    cdef void compare(self, const double* value, int terms, const double* weights,
                      double* sizes) noexcept nogil:
        """Subtract the prediction, which `defect` holds, from the value at the step's end.

        Give the largest weighted defect for one term fewer, for `terms`, and for one more.
        """
        cdef Py_ssize_t i
        cdef const double* last = self.rows + (terms - 1) * self.size
        for i in range(self.size):
            self.defect[i] = value[i] - self.defect[i]
        largest(sizes, self.defect, self.at_end[terms - 1], last, weights, self.size)
        largest(sizes + 1, self.defect, 0, self.defect, weights, self.size)
        sizes[2] = INFINITY
        if terms < self.count:
            largest(sizes + 2, self.defect, -self.at_end[terms], last + self.size, weights,
                    self.size)


cdef wide renew_rows(double* rows, Py_ssize_t size, int count, const double* value,
                     const double* rescale, const double* inverse_gaps) noexcept nogil:
    cdef double[BLOCK] new
    cdef double old, scale, inverse_gap
    cdef double* row
    cdef Py_ssize_t first = 0, length, i
    cdef int j
    while first < size:
        length = min(BLOCK, size - first)
        memcpy(new, value + first, length * sizeof(double))
        for j in range(count - 1):
            row, scale, inverse_gap = rows + j * size + first, rescale[j], inverse_gaps[j]
            for i in range(length):
                old, row[i] = row[i], new[i]
                new[i] = (new[i] - scale * old) * inverse_gap
        memcpy(rows + (count - 1) * size + first, new, length * sizeof(double))
        first += BLOCK
    return 0


cdef wide weigh(double* target, const double* rows, Py_ssize_t stride, const double* weights,
                int terms, const double* extra, double share, Py_ssize_t length) noexcept nogil:
    """The small terms come first, for the sake of rounding."""
    cdef double[BLOCK] total
    cdef double weight
    cdef Py_ssize_t i
    cdef int j
    for i in range(length):
        total[i] = share * extra[i] if share else 0
    for j in range(terms - 1, -1, -1):
        weight = weights[j]
        for i in range(length):
            total[i] += weight * rows[j * stride + i]
    memcpy(target, total, length * sizeof(double))
    return 0


cdef wide largest(double* result, const double* a, double share, const double* b,
                  const double* weights, Py_ssize_t size) noexcept nogil:
    """Of |a + share b| times the weights, or infinity if one is not finite."""
    cdef double[4 * LANES] worst, poison
    cdef double x
    cdef Py_ssize_t first = 0, i
    for i in range(4 * LANES):
        worst[i] = poison[i] = 0
    while first < size:
        for i in range(min(4 * LANES, size - first)):
            x = fabs(a[first + i] + share * b[first + i]) * weights[first + i]
            worst[i] = x if x > worst[i] else worst[i]
            poison[i] += 0 * x
        first += 4 * LANES
    result[0] = 0
    for i in range(4 * LANES):
        result[0] = max(result[0], worst[i] if poison[i] == 0 else INFINITY)
    return 0


cdef double largest_of(const double* v, const double* weights, Py_ssize_t size) noexcept nogil:
    cdef double result
    largest(&result, v, 0, v, weights, size)
    return result
