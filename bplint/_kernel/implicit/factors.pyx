"""The linear systems of a Radau step, one for each eigenvalue of the method.

They all have one pattern. So a banded or sparse matrix is eliminated in one fixed order for all of
them at once, in the lanes of a vector, and a higher order of the method costs nothing here. That
leaves no room for pivoting, which Newton's iteration can do without: it corrects an inexact solve,
and a shorter step makes the diagonal dominant. Matrices that fill in go to LAPACK.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs, zgetrf, zgetrs

from ..memory cimport as_sized, new_vector, zeroed
from ..wide cimport wide
from .octets cimport IMAGINARY, OCTET, accumulate, add_real, copy, deduct, fill, invert, times

cnp.import_array()

cdef int SMALL = 200          # rows, up to which the order is found here
cdef int FEW = 40             # rows, up to which LAPACK's overhead outweighs its blocking
cdef int DENSE_LIMIT = 5000
# A conserved quantity leaves only the shift in a pivot, which a long step loses to rounding.
cdef double PADDING = 4 * DBL_EPSILON


cdef class Factors:
    cdef Condition factorise(self, const double* jacobian, double h, const double* shifts,
                             int count) noexcept nogil:
        return SINGULAR

    cdef void solve(self, double* x, int count) noexcept nogil:
        """Overwrite the right-hand sides, an octet for each row, with the solutions."""


cdef Factors factors_for(Pattern pattern):
    """The cheaper kind, or MemoryError."""
    cdef double n = pattern.size
    cdef Sparse sparse
    if n > FEW and pattern.starts[pattern.size] > 0.5 * n * n:
        return Dense(pattern)
    sparse = Sparse(pattern)
    if FEW < n <= DENSE_LIMIT and sparse.factor_cost > 2 * dense_cost(n):
        return Dense(pattern)
    sparse.lay_out()
    return sparse


cdef Factors sparse_factors(Pattern pattern):
    cdef Sparse sparse = Sparse(pattern)
    sparse.lay_out()
    return sparse


@cython.final
cdef class Sparse(Factors):
    cdef double* values
    cdef double* work
    # By place in the order: the earlier neighbours of each, and the elimination tree.
    cdef int* earlier
    cdef int* starts
    cdef int* parents
    cdef int* marks
    cdef Py_ssize_t count

    def __cinit__(self, Pattern pattern not None):
        cdef Py_ssize_t n = pattern.size, i
        self.pattern = pattern
        self.order = <int*>zeroed(4 * n + 2 + pattern.starts[n], sizeof(int))
        self.parents, self.marks = self.order + n, self.order + 2 * n
        self.starts = self.order + 3 * n
        self.earlier = self.starts + n + 2
        self.rows = <Row*>zeroed(n, sizeof(Row))
        if n <= SMALL:
            order_by_degree(pattern, self.order)
        else:
            order_large(pattern, self.order)
        self.list_neighbours()
        self.count = n
        self.walk(False)
        for i in range(n):
            self.factor_cost += 12 + 1.2 * self.rows[i].end * (self.rows[i].end + 3.0)
        self.solve_cost = 4 * n + 1.2 * self.count

    def __dealloc__(self):
        free(self.order)
        free(self.rows)
        free(self.columns)
        free(self.values)

    cdef void list_neighbours(self) noexcept:
        cdef Pattern pattern = self.pattern
        cdef int* place = self.marks
        cdef int row, entry, a, b, filling
        for row in range(pattern.size):
            place[self.order[row]], self.parents[row] = row, -1
        for filling in range(2):
            for row in range(pattern.size):
                for entry in range(pattern.starts[row], pattern.starts[row + 1]):
                    a, b = place[row], place[pattern.columns[entry]]
                    if filling:
                        self.earlier[self.starts[max(a, b) + 1]] = min(a, b)
                    self.starts[max(a, b) + 2 - filling] += 1
            for row in range(0 if filling else pattern.size):
                self.starts[row + 2] += self.starts[row + 1]

    cdef int walk(self, bint filling) except -1:
        """Visit the entries of L by the elimination tree, to count them or to list those of U."""
        cdef Row* row
        cdef int i, j, entry
        for i in range(self.pattern.size):
            self.marks[i] = i
            for entry in range(self.starts[i], self.starts[i + 1]):
                j = self.earlier[entry]
                while self.marks[j] != i:
                    self.marks[j], row = i, &self.rows[self.order[j]]
                    if self.parents[j] < 0:
                        self.parents[j] = i
                    if filling:
                        self.columns[row.end] = self.order[i]
                    else:
                        self.rows[self.order[i]].middle += 1
                        self.count += 2
                    row.end += 1
                    j = self.parents[j]
            if self.count > ENTRY_LIMIT:
                raise MemoryError(f"its factors have over {ENTRY_LIMIT} entries")
        return 0

    cdef int lay_out(self) except -1:
        cdef int first = 0, i, entry, other
        cdef Row* row
        self.columns = <int*>zeroed(self.count, sizeof(int))
        self.values = <double*>zeroed(OCTET * (self.count + self.pattern.size), sizeof(double))
        self.work = self.values + OCTET * self.count
        for i in range(self.pattern.size):
            row = &self.rows[self.order[i]]
            row[0], first = (Row(first, first + row.middle, first + row.middle + 1),
                             first + row.middle + 1 + row.end)
        self.walk(True)
        for i in range(self.pattern.size):
            self.marks[i] = self.rows[i].first
        for i in range(self.pattern.size):
            row = &self.rows[self.order[i]]
            for entry in range(row.middle + 1, row.end):
                other = self.columns[entry]
                self.columns[self.marks[other]] = self.order[i]
                self.marks[other] += 1
        return 0

    cdef Condition factorise(self, const double* jacobian, double h, const double* shifts,
                             int count) noexcept nogil:
        return <Condition>eliminate(self, jacobian, h, shifts)

    cdef void solve(self, double* x, int count) noexcept nogil:
        substitute(self, x)


cdef wide eliminate(Sparse lu, const double* jacobian, double h,
                    const double* shifts) noexcept nogil:
    """Row by row, each spread out in `work`, which is left clear."""
    cdef const int* columns = lu.columns
    cdef double* values = lu.values
    cdef double* work = lu.work
    cdef const double* mass = lu.pattern.mass
    cdef double* pivot
    cdef double[OCTET] multiplier
    cdef Condition condition = STABLE
    cdef Row row, above
    cdef Py_ssize_t place, i, entry, other
    for place in range(lu.pattern.size):
        i = lu.order[place]
        row, pivot = lu.rows[i], work + OCTET * i
        if mass == NULL:
            copy(pivot, shifts)
        for entry in range(lu.pattern.starts[i], lu.pattern.starts[i + 1]):
            other = lu.pattern.columns[entry]
            add_real(work + OCTET * other, padded(-h * jacobian[entry], other == i))
            if mass != NULL:
                accumulate(work + OCTET * other, mass[entry], shifts)
        for entry in range(row.first, row.middle):
            above = lu.rows[columns[entry]]
            times(multiplier, work + OCTET * columns[entry],
                  values + OCTET * <Py_ssize_t>above.middle)
            copy(values + OCTET * entry, multiplier)
            fill(work + OCTET * columns[entry], 0)
            for other in range(above.middle + 1, above.end):
                deduct(work + OCTET * columns[other], multiplier, values + OCTET * other)
        if not 0 < fabs(pivot[0]) < INFINITY:
            condition = SINGULAR
        elif pivot[0] < 0 and condition == STABLE:
            condition = UNSTABLE
        invert(values + OCTET * <Py_ssize_t>row.middle, pivot,
               1 if fabs(pivot[0]) < 1e100 else 1 / fabs(pivot[0]))
        fill(pivot, 0)
        for entry in range(row.middle + 1, row.end):
            copy(values + OCTET * entry, work + OCTET * columns[entry])
            fill(work + OCTET * columns[entry], 0)
    return condition


cdef inline double padded(double entry, bint on_diagonal) noexcept nogil:
    return entry + PADDING * fabs(entry) if on_diagonal else entry


cdef wide substitute(Sparse lu, double* x) noexcept nogil:
    cdef const int* columns = lu.columns
    cdef const double* values = lu.values
    cdef double[OCTET] total
    cdef Row row
    cdef Py_ssize_t place, i, entry
    for place in range(lu.pattern.size):
        i = lu.order[place]
        row = lu.rows[i]
        copy(total, x + OCTET * i)
        for entry in range(row.first, row.middle):
            deduct(total, values + OCTET * entry, x + OCTET * columns[entry])
        copy(x + OCTET * i, total)
    for place in range(lu.pattern.size - 1, -1, -1):
        i = lu.order[place]
        row = lu.rows[i]
        copy(total, x + OCTET * i)
        for entry in range(row.end - 1, row.middle, -1):
            deduct(total, values + OCTET * entry, x + OCTET * columns[entry])
        times(x + OCTET * i, total, values + OCTET * <Py_ssize_t>row.middle)
    return 0


cdef int order_by_degree(Pattern pattern, int* order) except -1:
    """Eliminate the unknown with the fewest neighbours, which then become each other's."""
    cdef int n = pattern.size, place, i, j, entry, count
    cdef int* degrees = <int*>zeroed(2 * n + n * n // 4, sizeof(int))
    cdef int* neighbours = degrees + n
    cdef char* linked = <char*>(neighbours + n)
    for i in range(n):
        for entry in range(pattern.starts[i], pattern.starts[i + 1]):
            link(linked, degrees, n, i, pattern.columns[entry])
    for place in range(n):
        order[place] = count = 0
        for i in range(n):
            if degrees[i] < degrees[order[place]]:
                order[place] = i
        for i in range(n):
            if linked[order[place] * n + i] and degrees[i] < n:
                neighbours[count], count = i, count + 1
                degrees[i] -= 1
        degrees[order[place]] = n
        for i in range(count):
            for j in range(i):
                link(linked, degrees, n, neighbours[i], neighbours[j])
    free(degrees)
    return 0


cdef inline void link(char* linked, int* degrees, int n, int i, int j) noexcept:
    if i != j and not linked[i * n + j]:
        linked[i * n + j] = linked[j * n + i] = True
        degrees[i] += 1
        degrees[j] += 1


cdef int order_large(Pattern pattern, int* order) except -1:
    from .ordering import elimination_order

    cdef cnp.ndarray starts = new_vector(pattern.size + 1, cnp.NPY_INT)
    cdef cnp.ndarray columns = new_vector(pattern.starts[pattern.size], cnp.NPY_INT)
    memcpy(cnp.PyArray_DATA(starts), pattern.starts, cnp.PyArray_NBYTES(starts))
    memcpy(cnp.PyArray_DATA(columns), pattern.columns, cnp.PyArray_NBYTES(columns))
    cdef cnp.ndarray found = as_sized(elimination_order(starts, columns), pattern.size, cnp.NPY_INT)
    memcpy(order, cnp.PyArray_DATA(found), cnp.PyArray_NBYTES(found))
    return 0


cdef double dense_cost(double n) noexcept:
    """Of the real matrix and one complex one."""
    return n * n * (0.09 * n + 6)


@cython.final
cdef class Dense(Factors):
    cdef double* matrices  # the real one, and then the complex ones
    cdef double* sides
    cdef int* pivots

    def __cinit__(self, Pattern pattern not None):
        cdef Py_ssize_t n = pattern.size
        self.pattern, self.orientation = pattern, 1
        self.matrices = <double*>zeroed((OCTET - 1) * n * n + 2 * n, sizeof(double))
        self.sides = self.matrices + (OCTET - 1) * n * n
        self.pivots = <int*>zeroed(IMAGINARY * n, sizeof(int))
        self.factor_cost, self.solve_cost, self.per_shift = dense_cost(n), 1.2 * n * n + 600, 0.7

    def __dealloc__(self):
        free(self.matrices)
        free(self.pivots)

    cdef double* matrix(self, int shift) noexcept nogil:
        return self.matrices + max(2 * shift - 1, 0) * <Py_ssize_t>self.pattern.size ** 2

    cdef Condition factorise(self, const double* jacobian, double h, const double* shifts,
                             int count) noexcept nogil:
        cdef int n = self.pattern.size, shift, info, parts
        cdef Py_ssize_t i, entry, column
        cdef double* a
        cdef const double* mass = self.pattern.mass
        cdef double others
        cdef bint is_reversed = self.orientation < 0, has_growing_row = False
        for shift in range(count):
            a, parts = self.matrix(shift), 2 if shift else 1
            memset(a, 0, parts * <size_t>n * n * sizeof(double))
            for i in range(n):
                others = 0
                for entry in range(self.pattern.starts[i], self.pattern.starts[i + 1]):
                    column = self.pattern.columns[entry]
                    a[parts * (column * n + i)] = padded(-h * jacobian[entry], column == i)
                    others += 0 if column == i else fabs(h * jacobian[entry])
                    if mass != NULL:
                        a[parts * (column * n + i)] += shifts[shift] * mass[entry]
                        if shift:
                            a[2 * (column * n + i) + 1] = shifts[IMAGINARY + shift] * mass[entry]
                if mass != NULL:
                    continue
                a[parts * (i * n + i)] += shifts[shift]
                if shift:
                    a[2 * (i * n + i) + 1] = shifts[IMAGINARY + shift]
                else:
                    has_growing_row |= a[i * n + i] < -others
            if shift:
                zgetrf(&n, &n, <double complex*>a, &n, self.pivots + shift * n, &info)
            else:
                dgetrf(&n, &n, a, &n, self.pivots, &info)
            if info:
                return SINGULAR
        for i in range(n):
            is_reversed ^= (self.matrices[i * n + i] < 0) != (self.pivots[i] != i + 1)
        return UNSTABLE if is_reversed or has_growing_row else STABLE

    cdef void solve(self, double* x, int count) noexcept nogil:
        cdef int n = self.pattern.size, shift, info, i, lines, stride, offset
        for shift in range(count):
            # The real matrix takes the two parts as two right-hand sides.
            lines, stride, offset = 2 if count == 1 else 1, 2 if shift else 1, 1 if shift else n
            for i in range(n):
                self.sides[stride * i] = x[OCTET * i + shift]
                self.sides[stride * i + offset] = x[OCTET * i + IMAGINARY + shift]
            if shift:
                zgetrs("N", &n, &lines, <double complex*>self.matrix(shift), &n,
                       self.pivots + shift * n, <double complex*>self.sides, &n, &info)
            else:
                dgetrs("N", &n, &lines, self.matrices, &n, self.pivots, self.sides, &n, &info)
            for i in range(n):
                x[OCTET * i + shift] = self.sides[stride * i]
                x[OCTET * i + IMAGINARY + shift] = self.sides[stride * i + offset]
