cimport cython

from ..step.step cimport Point, Step
from ..methods.radau cimport Radau


@cython.final
cdef class Handover:
    cdef Step step
    cdef readonly Radau radau
    cdef public object hints      # for the System of a sampled function
    cdef public bint has_core     # whether Radau's steps may be taken at all
    cdef public double outside_cost  # of a step by another solver; 0 if the core takes them
    cdef double* direction        # the iterate of the power method

    # The steps since the last look.
    cdef int count, window
    cdef double covered, work_before, motion

    cdef readonly double radius   # the last estimate of the Jacobian's spectral radius
    cdef readonly double growth   # its Rayleigh quotient, negative for a mode that decays
    cdef double unseen            # the time constants of explicit steps for which it has grown
    cdef bint at_root             # whether the tape had no derivative for that estimate
    cdef readonly double mean_step
    cdef bint held                # whether stability held the last explicit steps
    cdef bint resting             # whether they stop short of a 0/0: see rest.pyx
    cdef readonly bint implicit
    cdef int looks                # since the hand-over
    cdef double pinned            # the work of the explicit steps that stability has held
    cdef double wait              # how many implicit steps that must be worth, before a try
    cdef double stability, explicit_cost  # h |λ| and the work of such a step

    cdef void note_end(self) noexcept nogil
    cdef double look(self, double planned) except -1 nogil
    cdef bint is_worth_a_try(self) except -1 nogil
    cdef bint has_system(self) except -1 nogil
    cdef void begin(self) noexcept nogil
    cdef void come_back(self) noexcept nogil
    cdef int power_method(self, const Point* point) except -1 nogil
    cdef double apply_jacobian(self, const Point* point, double scale) except -1 nogil
