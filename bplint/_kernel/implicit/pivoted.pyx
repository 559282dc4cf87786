"""Sparse factors of shift M - h J with pivoting, as an algebraic equation may have no diagonal.

The rows are taken in a fixed order, and each chooses the column of its pivot. That choice is made
in real numbers for the first shift. It then serves all the shifts, and later matrices too, until a
pivot turns out too small.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..memory cimport reserve, zeroed
from ..wide cimport wide
from .factors cimport ENTRY_LIMIT, SINGULAR, STABLE, UNSTABLE, Condition, Row
from .octets cimport OCTET, accumulate, add_real, copy, deduct, fill, invert, times

import numpy as np

cdef int FEW = 20  # rows, up to which the order hardly matters

# Of the largest entry in its row: the least pivot that is chosen to keep the factors sparse,
cdef double CHOSEN = 1e-2
cdef double KEPT = 1e-5  # and the least that is kept


cdef Factors with_pivoting(Factors plain):
    """`plain` itself if it is dense, or else factors in its order."""
    return plain if plain.order == NULL else Pivoted(plain)


@cython.final
cdef class Pivoted(Factors):
    cdef Row* rows        # by place in the order
    cdef int* columns
    cdef double* values   # an octet for each entry, or one number while pivots are chosen
    cdef Py_ssize_t column_room, value_room
    cdef double* work
    cdef int* places      # at which each column has its pivot, or -1
    cdef int* wanted      # the column that each row prefers
    cdef int* wanting     # the row that prefers each column
    cdef int* marks
    cdef int* heap        # the places of the entries of L that a row has yet to eliminate
    cdef int* candidates  # its other columns
    cdef int n_heap, n_candidates
    cdef bint has_pivots, is_odd  # the latter of the permutation

    def __cinit__(self, Factors plain not None):
        cdef Py_ssize_t n = plain.pattern.size
        self.pattern, self.orientation = plain.pattern, 1
        self.factor_cost, self.solve_cost = plain.factor_cost, plain.solve_cost
        self.order = <int*>zeroed(7 * n, sizeof(int))
        memcpy(self.order, plain.order, n * sizeof(int))
        self.places, self.marks, self.heap = self.order + n, self.order + 2 * n, self.order + 3 * n
        self.wanted, self.wanting = self.order + 4 * n, self.order + 5 * n
        self.candidates = self.order + 6 * n
        self.rows = <Row*>zeroed(n, sizeof(Row))
        self.work = <double*>zeroed(OCTET * n, sizeof(double))
        if n > FEW:
            self.delay_constraints()

    def __dealloc__(self):
        free(self.order)
        free(self.rows)
        free(self.columns)
        free(self.values)
        free(self.work)

    cdef int delay_constraints(self) except -1:
        """Put a row that has no diagonal after those that fill that in.

        Pivots off the diagonal would undo the sparsity that the order was chosen for.
        """
        cdef Py_ssize_t n = self.pattern.size, i, j, entry
        cdef double[::1] keys = np.empty(n)
        for i in range(n):
            self.places[self.order[i]], self.marks[i] = i, self.has_entry(i, i)
        for i in range(n):
            keys[i] = self.places[i]
            for entry in range(self.pattern.starts[i], self.pattern.starts[i + 1]):
                j = self.pattern.columns[entry]
                if not self.marks[i] and self.marks[j] and self.has_entry(j, i):
                    keys[i] = max(keys[i], self.places[j] + 0.5)
        cdef Py_ssize_t[::1] order = np.argsort(keys, kind="stable")
        for i in range(n):
            self.order[i] = order[i]
        return 0

    cdef bint has_entry(self, int row, int column) noexcept:
        cdef int entry
        for entry in range(self.pattern.starts[row], self.pattern.starts[row + 1]):
            if self.pattern.columns[entry] == column:
                return True
        return False

    cdef Condition factorise(self, const double* jacobian, double h, const double* shifts,
                             int count) noexcept nogil:
        cdef Condition condition = SINGULAR
        if self.has_pivots and not self.cancellation:
            condition = <Condition>eliminate(self, jacobian, h, shifts, KEPT)
        if condition == SINGULAR:
            self.has_pivots = self.choose(jacobian, h, shifts[0])
            if self.has_pivots:
                condition = <Condition>eliminate(self, jacobian, h, shifts, 0)
        return condition

    cdef void solve(self, double* x, int count) noexcept nogil:
        substitute(self, x)

    cdef bint choose(self, const double* jacobian, double h, double shift) noexcept nogil:
        """Find the pivots and the pattern of the factors. False if there are none.

        The octet of a column in `work` has its entry, and the sum of the sizes of its terms.
        """
        cdef int n = self.pattern.size, place, i, entry, column, count = 0
        cdef double multiplier
        cdef Row above
        for i in range(n):
            self.places[i], self.marks[i], self.wanted[i], self.wanting[i] = -1, -1, i, i
        self.is_odd = False
        for place in range(n):
            if not self.make_room(<Py_ssize_t>count + n):
                return False
            i, self.n_heap, self.n_candidates = self.order[place], 0, 0
            self.rows[place].first = count
            for entry in range(self.pattern.starts[i], self.pattern.starts[i + 1]):
                column = self.pattern.columns[entry]
                self.add(place, column, shift * self.pattern.mass[entry])
                self.add(place, column, -h * jacobian[entry])
            while self.n_heap:
                above = self.rows[self.pop()]
                column = self.columns[count] = self.columns[above.middle]
                multiplier, count = self.value(column) / self.values[above.middle], count + 1
                for entry in range(above.middle + 1, above.end):
                    self.add(place, self.columns[entry], -multiplier * self.values[entry])
            self.rows[place].middle = count
            if not self.put_pivot_first(i):
                return False
            self.places[self.candidates[0]] = place
            for entry in range(self.n_candidates):
                column = self.columns[count] = self.candidates[entry]
                self.values[count], count = self.value(column), count + 1
            self.rows[place].end = count
        return True

    cdef bint make_room(self, Py_ssize_t count) noexcept nogil:
        if count <= self.column_room and OCTET * count <= self.value_room:
            return True
        with gil:
            try:
                if count <= ENTRY_LIMIT:
                    reserve(&self.columns, &self.column_room, count, sizeof(int))
                    reserve(&self.values, &self.value_room, OCTET * count, sizeof(double))
            except MemoryError:
                return False
        return count <= ENTRY_LIMIT

    cdef void add(self, int place, Py_ssize_t column, double term) noexcept nogil:
        cdef double* entry = self.work + OCTET * column
        if self.marks[column] != place:
            self.marks[column], entry[0], entry[1] = place, 0, 0
            if self.places[column] < 0:
                self.candidates[self.n_candidates] = column
                self.n_candidates += 1
            else:
                self.push(self.places[column])
        entry[0] += term
        entry[1] += fabs(term)

    cdef double value(self, Py_ssize_t column) noexcept nogil:
        cdef const double* entry = self.work + OCTET * column
        return 0 if fabs(entry[0]) <= self.cancellation * entry[1] else entry[0]

    cdef bint put_pivot_first(self, int row) noexcept nogil:
        cdef int k, best = 0, column, preferred = self.wanted[row], rival
        cdef double size, largest = 0
        for k in range(self.n_candidates):
            size = fabs(self.value(self.candidates[k])) / (
                CHOSEN if self.candidates[k] == preferred else 1)
            if size > largest:
                best, largest = k, size
        if not 0 < largest < INFINITY:
            return False
        column = self.candidates[best]
        self.candidates[best], self.candidates[0] = self.candidates[0], column
        if column != preferred:
            rival, self.is_odd = self.wanting[column], not self.is_odd
            self.wanted[rival], self.wanting[preferred] = preferred, rival
        return True

    cdef void push(self, int place) noexcept nogil:
        cdef int k = self.n_heap
        self.n_heap += 1
        while k and self.heap[(k - 1) // 2] > place:
            self.heap[k], k = self.heap[(k - 1) // 2], (k - 1) // 2
        self.heap[k] = place

    cdef int pop(self) noexcept nogil:
        cdef int first = self.heap[0], k = 0, child = 1
        self.n_heap -= 1
        cdef int last = self.heap[self.n_heap]
        while child < self.n_heap:
            child += child + 1 < self.n_heap and self.heap[child + 1] < self.heap[child]
            if last <= self.heap[child]:
                break
            self.heap[k] = self.heap[child]
            k, child = child, 2 * child + 1
        self.heap[k] = last
        return first


cdef wide eliminate(Pivoted lu, const double* jacobian, double h, const double* shifts,
                    double least) noexcept nogil:
    """With the pivots as chosen. One below the `least` share of its row counts as zero."""
    cdef const int* columns = lu.columns
    cdef double* values = lu.values
    cdef double* work = lu.work
    cdef double* target
    cdef double pivot
    cdef bint is_negative = lu.is_odd
    cdef Row row, above
    cdef Py_ssize_t place, i, entry, other
    for place in range(lu.pattern.size):
        i, row = lu.order[place], lu.rows[place]
        for entry in range(row.first, row.end):
            fill(work + OCTET * <Py_ssize_t>columns[entry], 0)
        for entry in range(lu.pattern.starts[i], lu.pattern.starts[i + 1]):
            target = work + OCTET * <Py_ssize_t>lu.pattern.columns[entry]
            accumulate(target, lu.pattern.mass[entry], shifts)
            add_real(target, -h * jacobian[entry])
        for entry in range(row.first, row.middle):
            above, target = lu.rows[lu.places[columns[entry]]], values + OCTET * entry
            times(target, work + OCTET * <Py_ssize_t>columns[entry],
                  values + OCTET * <Py_ssize_t>above.middle)
            for other in range(above.middle + 1, above.end):
                deduct(work + OCTET * <Py_ssize_t>columns[other], target, values + OCTET * other)
        target = work + OCTET * <Py_ssize_t>columns[row.middle]
        pivot = fabs(target[0])
        if not 0 < pivot < INFINITY:
            return SINGULAR
        is_negative ^= target[0] < 0
        invert(values + OCTET * <Py_ssize_t>row.middle, target, 1 / pivot)
        for entry in range(row.middle + 1, row.end):
            copy(values + OCTET * entry, work + OCTET * <Py_ssize_t>columns[entry])
            if least * fabs(values[OCTET * entry]) > pivot:
                return SINGULAR
    return STABLE if is_negative == (lu.orientation < 0) else UNSTABLE


cdef wide substitute(Pivoted lu, double* x) noexcept nogil:
    """From the rows of x to the columns of `work`, and back to the columns of x."""
    cdef const int* columns = lu.columns
    cdef const double* values = lu.values
    cdef double[OCTET] total
    cdef Row row
    cdef Py_ssize_t place, entry
    for place in range(lu.pattern.size):
        row = lu.rows[place]
        copy(total, x + OCTET * <Py_ssize_t>lu.order[place])
        for entry in range(row.first, row.middle):
            deduct(total, values + OCTET * entry, lu.work + OCTET * <Py_ssize_t>columns[entry])
        copy(lu.work + OCTET * <Py_ssize_t>columns[row.middle], total)
    for place in range(lu.pattern.size - 1, -1, -1):
        row = lu.rows[place]
        copy(total, lu.work + OCTET * <Py_ssize_t>columns[row.middle])
        for entry in range(row.middle + 1, row.end):
            deduct(total, values + OCTET * entry, x + OCTET * <Py_ssize_t>columns[entry])
        times(x + OCTET * <Py_ssize_t>columns[row.middle], total,
              values + OCTET * <Py_ssize_t>row.middle)
    return 0
