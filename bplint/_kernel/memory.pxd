# Allocation and the checks at the border between NumPy arrays and C pointers.

cimport numpy as cnp
from libc.stdlib cimport calloc, malloc, realloc
from libc.string cimport memset

cdef enum:
    SMALL_BLOCK = 1024  # bytes; up to here malloc has a cache that calloc passes by


cdef inline void* zeroed(Py_ssize_t count, size_t size) except NULL:
    cdef bint is_small = 0 <= count < SMALL_BLOCK and (count + 1) * size < SMALL_BLOCK
    # Without the spare byte, compilers turn malloc and memset back into calloc.
    cdef void* block = malloc((count + 1) * size + 1) if is_small else calloc(count + 1, size)
    if block == NULL:
        raise MemoryError(f"Cannot allocate {count * size} bytes.")
    return memset(block, 0, (count + 1) * size) if is_small else block


cdef inline int reserve(void* pointer, Py_ssize_t* capacity, Py_ssize_t count,
                        size_t size) except -1:
    """Make the growable array whose pointer is at `pointer` hold `count` items."""
    cdef void* block
    if count > capacity[0]:
        count += count // 2 + 32
        block = realloc((<void**>pointer)[0], count * size)
        if block == NULL:
            raise MemoryError(f"Cannot allocate {count * size} bytes.")
        (<void**>pointer)[0] = block
        capacity[0] = count
    return 0


cdef inline cnp.ndarray as_array(object values, int dtype):
    if cnp.PyArray_CheckExact(values) and cnp.PyArray_TYPE(values) == dtype and (
            cnp.PyArray_ISCARRAY_RO(values)):
        return <cnp.ndarray>values
    return cnp.PyArray_FROMANY(values, dtype, 0, 0, cnp.NPY_ARRAY_CARRAY_RO)


cdef inline cnp.ndarray as_doubles(object values):
    return as_array(values, cnp.NPY_DOUBLE)


cdef inline cnp.ndarray as_sized(object values, Py_ssize_t count, int dtype):
    cdef cnp.ndarray array = as_array(values, dtype)
    if cnp.PyArray_SIZE(array) != count:
        raise ValueError(f"Expected {count} numbers, not {cnp.PyArray_SIZE(array)}.")
    return array


cdef inline cnp.ndarray new_vector(cnp.npy_intp count, int dtype):
    return cnp.PyArray_EMPTY(1, &count, dtype, 0)


cdef inline cnp.ndarray new_matrix(cnp.npy_intp rows, cnp.npy_intp columns, int dtype):
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_EMPTY(2, shape, dtype, 0)


cdef inline double* doubles(cnp.ndarray array) noexcept:
    return <double*>cnp.PyArray_DATA(array)
