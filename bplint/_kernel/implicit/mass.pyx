"""The constant matrix of M y' = f(t, y), which takes the place of the identity in Radau's steps."""

cimport cython
cimport numpy as cnp

from ..memory cimport as_doubles, as_sized, doubles, new_vector
from ..tape cimport operations as ops
from .octets cimport OCTET, accumulate, fill

import numpy as np

cnp.import_array()


@cython.final
cdef class Mass:
    """From the arrays of a real matrix by rows, which has no entry twice and stores no zero."""

    def __cinit__(self, entries, columns, starts, bint is_solved):
        cdef cnp.ndarray edges = as_sized(starts, len(starts), cnp.NPY_INT)
        cdef cnp.ndarray indices = as_sized(columns, len(entries), cnp.NPY_INT)
        cdef cnp.ndarray values = as_sized(entries, len(entries), cnp.NPY_DOUBLE)
        cdef Py_ssize_t i, count = len(entries)
        self.size, self.is_solved = len(starts) - 1, is_solved
        self.arrays = edges, indices, values
        self.starts, self.entries = <int*>cnp.PyArray_DATA(edges), doubles(values)
        self.columns = <int*>cnp.PyArray_DATA(indices)
        cdef bint is_valid = self.size > 0 and not self.starts[0] and (
            self.starts[self.size] == count)
        for i in range(self.size):
            is_valid &= self.starts[i] <= self.starts[i + 1]
        for i in range(count):
            is_valid &= 0 <= self.columns[i] < self.size
        if not is_valid:
            raise ValueError(f"That is not a matrix with {self.size} rows and columns.")

    def divide(self, *arrays):
        """The arrays of M⁻¹ A from those of A, for a solver that knows no mass matrix."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        mass, other = (sparse.csr_matrix(each, (self.size, self.size))
                       for each in (self.arrays[::-1], arrays))
        result = sparse.csr_matrix(splu(mass.tocsc()).solve(other.toarray()))
        return result.data, result.indices, result.indptr

    cdef bint is_algebraic(self, Py_ssize_t row) noexcept nogil:
        return self.starts[row] == self.starts[row + 1]

    cdef double diagonal(self, Py_ssize_t row) noexcept nogil:
        cdef int entry
        for entry in range(self.starts[row], self.starts[row + 1]):
            if self.columns[entry] == row:
                return self.entries[entry]
        return 0

    cdef void times_octets(self, const double* x, double* image) noexcept nogil:
        cdef Py_ssize_t row, entry
        for row in range(self.size):
            fill(image + OCTET * row, 0)
            for entry in range(self.starts[row], self.starts[row + 1]):
                accumulate(image + OCTET * row, self.entries[entry],
                           x + OCTET * <Py_ssize_t>self.columns[entry])

    cdef void times_vector(self, const double* x, double* image) noexcept nogil:
        cdef Py_ssize_t row, entry
        for row in range(self.size):
            image[row] = 0
            for entry in range(self.starts[row], self.starts[row + 1]):
                image[row] += self.entries[entry] * x[self.columns[entry]]


def semi_explicit(given, int size):
    """The Mass, if `given` is an array of ones and some zeros on its diagonal, or else None.

    That is the usual one, and a short solve has no time for the general analysis.
    """
    if not (cnp.PyArray_CheckExact(given) and given.shape == (size, size)
            and given.dtype.kind in "biuf"):
        return None
    cdef cnp.ndarray matrix = as_doubles(given), ones = new_vector(size, cnp.NPY_DOUBLE)
    cdef cnp.ndarray columns = new_vector(size, cnp.NPY_INT)
    cdef cnp.ndarray starts = new_vector(size + 1, cnp.NPY_INT)
    cdef Py_ssize_t i, j, count = 0
    for i in range(size):
        (<int*>cnp.PyArray_DATA(starts))[i] = count
        for j in range(size):
            if doubles(matrix)[i * size + j] != 0:
                if i != j or doubles(matrix)[i * size + j] != 1:
                    return None
                (<int*>cnp.PyArray_DATA(columns))[count], doubles(ones)[count] = i, 1
                count += 1
    (<int*>cnp.PyArray_DATA(starts))[size] = count
    return None if count == size else Mass(ones[:count], columns[:count], starts, False)


cdef Mass final_solves(Graph graph, int size, int* sources):
    """M, if some of the first `size` rates are multiples of the solution x of a sparse A x = b.

    The Jacobian of x is dense, but that of b = A x is not. So M has A in those rows, and their
    `sources`, which begin as the nodes of the rates, become those of b. The payload of a block
    that solves has a method `matrix`.
    """
    cdef int row, node, head, k
    if not any([hasattr(payload, "matrix") for payload in graph.payloads]):
        return None
    from scipy import sparse

    found = {}
    for row in range(size):
        node, slope, _ = graph.affine(sources[row])
        if graph.nodes[node].op == ops.RESULT and slope:
            head = graph.nodes[node].a
            found.setdefault(head, []).append((node - head - 1, row, slope))
    diagonal, parts = np.ones(size), []
    for head, uses in found.items():
        payload = graph.payloads[graph.nodes[head].a]
        places, rows, slopes = map(np.array, zip(*sorted(uses)))
        if not hasattr(payload, "matrix") or not np.array_equal(
                places, np.arange(graph.blocks[graph.nodes[head].a].n_outputs)):
            continue
        a = sparse.coo_matrix(payload.matrix())
        parts.append(sparse.csr_matrix(
            (a.data * slopes[a.row] / slopes[a.col], (rows[a.row], rows[a.col])), (size, size)))
        diagonal[rows] = 0
        for k, row in enumerate(rows.tolist()):
            sources[row] = graph.terms[graph.blocks[graph.nodes[head].a].first_input + k].index
    if not parts:
        return None
    matrix = sum(parts, sparse.diags(diagonal, format="csr"))
    matrix.eliminate_zeros()
    return Mass(matrix.data, matrix.indices, matrix.indptr, True)
