cimport cython

from ..tape.graph cimport Graph
from .mass cimport Mass


@cython.final
cdef class Pattern:
    cdef int size, n_colours
    cdef int* starts    # of each row in `columns`
    cdef int* columns
    cdef int* colours   # of the columns: no row has two of one colour
    cdef int* by_colour  # the entries and their rows, colour by colour
    cdef int* rows
    cdef int* colour_starts
    cdef double* mass   # the entries of M, or NULL for the identity

    cdef int colour(self) except -1


cdef Pattern full_pattern(int size)
cdef Pattern tape_pattern(Graph graph, int size, const int* sources)
cdef Pattern with_mass(Pattern pattern, Mass mass)
cdef Pattern given_pattern(starts, columns, int size)
