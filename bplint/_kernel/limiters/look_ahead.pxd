cimport cython

from ..series.program cimport Program
from ..step.step cimport Part
from .indicators cimport Indicators


cdef struct Cluster:
    int parent       # another node of the same cluster, or itself; 0 for a node of none
    bint nested      # whether one crossing changes where the next may be
    bint opaque      # whether it has a jump, or feeds another indicator: none is passed
    double first     # its earliest crossings, as shares of the stretch ahead
    double second
    double last
    int first_switch
    int last_switch


@cython.final
cdef class LookAhead(Part):
    cdef Indicators indicators
    cdef Program program     # the one that the clusters are of
    cdef Cluster* clusters   # for each node
    cdef Py_ssize_t room
    cdef bint any_nested, jumps_on_state
    cdef double* line        # the state, and a slope of zero
    cdef double origin, end  # the stretch of time that is known to be clear

    cdef double distance(self, double length) except -1 nogil
    cdef double look_ahead(self) except -1 nogil
    cdef double look_back(self, double share) except -1 nogil
    cdef int find_clusters(self) except -1
    cdef void join(self, int node, int operand) noexcept
    cdef void note_use(self, int node, int operand) noexcept
    cdef Cluster* cluster(self, int node) noexcept nogil
