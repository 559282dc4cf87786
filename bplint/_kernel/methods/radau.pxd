cimport cython

from .residual_search cimport Verdict
from ..step.step cimport Point, Step
from ..implicit.factors cimport Condition
from ..implicit.newton cimport Newton, Tableau
from ..implicit.system cimport System


@cython.final
cdef class Radau:
    cdef Step step
    cdef Newton newton
    cdef readonly System system
    cdef dict systems       # by program
    cdef object hints, coefficients
    cdef const Tableau* tableaux
    cdef double* u          # the polynomial of the step, as a series
    cdef public long long njev, nlu
    cdef readonly object obstacle  # why the Jacobian cannot be factorised, or None

    cdef bint has_jacobian, is_fresh  # whether there is one, and it is that of the start
    cdef double factored    # the signed step that the factors are for, or 0
    cdef Condition condition
    cdef int patience       # with a growing mode that does not show
    cdef int failures       # of the iteration, lately
    cdef int settled        # steps since the order was chosen
    cdef double last_error, last_length

    cdef bint prepare(self) except -1 nogil
    cdef void forget(self) noexcept nogil
    cdef double step_cost(self, int stages) noexcept nogil
    cdef int take(self, double length, double room, double shortest,
                  Verdict* verdict) except -1 nogil
    cdef double attempt(self, bint is_shortest, Verdict* verdict) except -1 nogil
    cdef int linearise(self, const Point* point) except -1 nogil
    cdef int doubt_jac(self) except -1 nogil
    cdef int return_to_start(self) except -1 nogil
    cdef Condition factorise(self, double h) noexcept nogil
    cdef void set_stages(self, int stages) noexcept nogil
    cdef double estimate_error(self) except -1 nogil
    cdef double filtered_size(self) noexcept nogil
    cdef double plan(self, double error, double lower, bint may_grow) noexcept nogil
    cdef double look_ahead(self, double factor) except -1 nogil
    cdef bint has_converged(self) noexcept nogil
    cdef double drift(self) except -1 nogil
    cdef bint passes_watches(self, Verdict* verdict) except -1 nogil
