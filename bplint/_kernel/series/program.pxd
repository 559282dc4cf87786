cimport cython

from ..tape.graph cimport Graph
from .instructions cimport Code
from .recurrences cimport Table
from .schedule cimport Schedule
from .tiles cimport Tiles


cdef enum:
    # The series of switching functions and events have this many terms, even if the method's has
    # fewer.
    MIN_INDICATOR_ORDER = 9


@cython.final
cdef class Program:
    cdef readonly Graph graph
    cdef Schedule plan
    cdef Table table
    cdef readonly Tiles tiles  # for `expand`, if the table is large and falls into pieces
    cdef object allocation
    cdef Code code
    # By node, at the point last evaluated. Nodes that only series need wait for `keep_values`, and
    # those that nothing needs stay as they were recorded.
    cdef double* values
    cdef double* work
    cdef double* rates
    cdef int size
    cdef readonly double cost  # of one expansion, in nanoseconds on a typical processor
    cdef readonly int depth  # the last row of the table

    cdef int evaluate(self, double t, const double* y, double* f, bint frozen) except -1 nogil
    cdef bint on_branch(self) noexcept nogil
    cdef bint an_event_changed_sign(self) noexcept nogil
    cdef void keep_values(self) noexcept nogil
    cdef int differentiate(self, const double* direction, double* change) except -1 nogil
    cdef int expand(self, double h) except -1 nogil
    cdef int follow(self, double h, const double* u, int degree) except -1 nogil
