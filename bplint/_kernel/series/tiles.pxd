cimport cython

from .recurrences cimport Table
from .schedule cimport Schedule


cdef struct Copy:
    # `count` slots, from `whole` on in the whole table and from `local` on in that of a tile.
    int whole
    int local
    int count


cdef struct Tile:
    # Where its parts begin among those of all the tiles. They end where the next tile's begin.
    int first_stage
    int first_rate_run
    int end_run
    int first_input
    int first_output
    bint has_blanks  # slots without a series, which must be zero


@cython.final
cdef class Tiles:
    cdef Schedule plan  # the stages of all the tiles, each in its own local slots
    cdef Tile* tiles
    cdef Copy* copies
    cdef int count, n_copies, width
    cdef Py_ssize_t copy_room
    cdef Table table
    cdef void* storage

    cdef int expand(self, Table whole, int order, double h) except -1 nogil


cdef Tiles make_tiles(Schedule plan, int depth)
