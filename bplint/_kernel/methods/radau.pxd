cimport cython

from ..implicit.constraints cimport Constraints
from ..implicit.factors cimport Condition
from ..implicit.newton cimport Newton, Tableau
from ..implicit.system cimport System
from ..step.step cimport Point
from .method cimport Method, Request, StepResult


@cython.final
cdef class Radau(Method):
    cdef Newton newton
    cdef readonly System system
    cdef Constraints constraints  # None unless there are algebraic equations
    cdef dict systems       # by program
    cdef object hints, coefficients
    cdef const Tableau* tableaux
    cdef double* u          # the polynomial of the step, as a series
    cdef public long long njev, nlu

    cdef bint has_jacobian, is_fresh  # whether there is one, and it is that of the start
    cdef double factored    # the signed step that the factors are for, or 0
    cdef Condition condition
    cdef int patience       # steps until an unstable mode that does not show counts as unexcited
    cdef bint took_step     # whether the last attempt was accepted
    cdef int failures       # of the iteration, lately
    cdef int settled        # steps since the order was chosen
    cdef double last_error, last_length

    cdef bint prepare(self) except -1 nogil
    cdef int make_consistent(self) except -1 nogil
    cdef double step_cost(self, int stages) noexcept nogil
    cdef double try_step(self, bint is_shortest, StepResult* result) except -1 nogil
    cdef double try_constrained(self, const Request* request, bint is_shortest,
                                StepResult* result) except -1 nogil
    cdef int set_residual(self, const Point* point) except -1 nogil
    cdef int linearise(self, const Point* point) except -1 nogil
    cdef int doubt_jac(self) except -1 nogil
    cdef Condition factorise(self, double h) noexcept nogil
    cdef void set_stages(self, int stages) noexcept nogil
    cdef double estimate_error(self) except -1 nogil
    cdef double filtered_size(self) noexcept nogil
    cdef double plan(self, double error, double lower, bint may_grow) noexcept nogil
    cdef double look_ahead(self, double factor) except -1 nogil
    cdef bint has_converged(self) except -1 nogil
    cdef double drift(self) except -1 nogil
    cdef bint holds_when_cut(self, StepResult* result) except -1 nogil
