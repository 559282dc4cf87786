cimport cython

from ..step.step cimport Part, Point
from ..series.program cimport Program
from .factors cimport Factors
from .mass cimport Mass
from .pattern cimport Pattern
from .stages cimport Stages


@cython.final
cdef class System(Part):
    cdef Program program     # None if fun is sampled
    cdef Stages stages
    cdef Pattern pattern
    cdef Factors factors
    cdef Factors extended    # those in twofold precision, once there has been a need for them
    cdef double factored     # the step that `factors` are for, or 0
    cdef bint is_singular    # whether they have failed
    cdef double seen_at      # the step at which their precision was last reviewed,
    cdef int unseen          # and the Jacobians since
    cdef Mass mass           # None for the identity
    cdef bint has_constraints  # whether the rates are M y'
    cdef double* spare       # an octet for each component, if there is a mass matrix
    cdef object jac          # the user's, as a function that gives the pattern's entries
    cdef double* jacobian
    cdef double* inputs      # an octet for the time, and one for each state
    cdef double* vectors     # two, for a direction and its image
    cdef double jacobian_cost, pass_cost, stage_cost  # in nanoseconds

    cdef void times_mass(self, double* x) noexcept nogil
    cdef int rates(self, double* f, int count) except -1 nogil
    cdef int linearise(self, const Point* point) except -1 nogil
    cdef int product(self, const Point* point, const double* v, double* result) except -1 nogil
    cdef double increment(self, const Point* point, Py_ssize_t i, double speed) noexcept nogil
