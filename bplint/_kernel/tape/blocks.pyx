"""Operations on whole vectors: dense products, linear solves and calls back into Python."""

cimport numpy as cnp
from libc.math cimport NAN
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm, dgemv
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

from ..memory cimport as_sized, doubles, new_vector

cnp.import_array()


cdef Py_ssize_t workspace(const Block* block) noexcept nogil:
    """The numbers that hold a block's inputs, and the pivots of a solve after them."""
    return block.n_inputs + block.n_outputs


cdef int apply_block(const Block* block, double* inputs, double* outputs) except -1 nogil:
    """Compute the outputs. A solve overwrites its inputs and needs the whole workspace."""
    cdef int size = block.n_outputs // block.lines
    if block.kind == MATRIX:
        multiply(block, inputs, outputs)
    elif block.kind == SOLVE:
        memcpy(outputs, inputs + size * size, block.n_outputs * sizeof(double))
        factorize(inputs, size)
        substitute(inputs, size, outputs, block.lines)
    else:
        call(block, inputs, outputs)
    return 0


cdef void solve_coefficient(const Block* block, const double* inputs, double* outputs,
                            Py_ssize_t stride, int k, double* factors) noexcept nogil:
    """A x = b gives A_0 x_k = b_k - sum A_j x_(k-j), so one factorisation serves a step."""
    cdef int size = block.n_outputs // block.lines
    cdef int line, row, column, j
    cdef const double* a
    cdef const double* x
    cdef double total
    if k == 1:
        memcpy(factors, inputs, size * size * sizeof(double))
        factorize(factors, size)
    for line in range(block.lines):
        for row in range(size):
            total = inputs[k * stride + size * size + line * size + row]
            for j in range(1, k + 1):
                a = inputs + j * stride + row * size
                x = outputs + (k - j) * stride + line * size
                for column in range(size):
                    total -= a[column] * x[column]
            outputs[k * stride + line * size + row] = total
    substitute(factors, size, outputs + k * stride, block.lines)


cdef void multiply(const Block* block, double* inputs, double* outputs) noexcept nogil:
    cdef int lines = block.lines, unit = 1
    cdef int rows = block.n_outputs // lines, columns = block.n_inputs // lines
    cdef double one = 1, zero = 0
    cdef double* matrix = <double*>block.payload
    if lines == 1:
        dgemv("T", &columns, &rows, &one, matrix, &columns, inputs, &unit, &zero, outputs, &unit)
    else:
        dgemm("T", "N", &rows, &lines, &columns, &one, matrix, &columns, inputs, &columns,
              &zero, outputs, &rows)


cdef void factorize(double* matrix, int size) noexcept nogil:
    cdef int info
    dgetrf(&size, &size, matrix, &size, <int*>(matrix + size * size), &info)
    if info != 0:
        matrix[0] = NAN


cdef void substitute(double* factors, int size, double* sides, int lines) noexcept nogil:
    cdef int info
    dgetrs("T", &size, &lines, factors, &size, <int*>(factors + size * size), sides, &size, &info)


cdef int call(const Block* block, const double* inputs, double* outputs) except -1 with gil:
    cdef cnp.ndarray array = new_vector(block.n_inputs, cnp.NPY_DOUBLE)
    memcpy(doubles(array), inputs, block.n_inputs * sizeof(double))
    array = as_sized((<object>block.payload)(array), block.n_outputs, cnp.NPY_DOUBLE)
    memcpy(outputs, doubles(array), block.n_outputs * sizeof(double))
    return 0
