cimport cython

from ..control.step cimport Point, Step


@cython.final
cdef class Monitor:
    cdef Step step
    cdef double* direction     # the iterate of the power method
    cdef double* earlier       # the state at the start of the window
    cdef double* last_rates    # f just before the last switch
    cdef double origin, window_start, epoch_start
    cdef int in_window, in_epoch

    cdef bint just_switched, chattering, stalled
    cdef bint was_short, was_negligible
    cdef int switch_node, jumps, kinks, kink_limit, blind_steps
    cdef int rough_windows
    cdef double crowded_since, crowded_step

    cdef public double patience   # pinned steps, taken or foreseen, that are worth reporting
    cdef public double cost_ratio  # of an implicit step to an explicit one
    cdef readonly double pinned   # steps in a row that stability has held
    cdef readonly double radius   # the last estimate of the Jacobian's spectral radius
    cdef readonly double growth   # its Rayleigh quotient, negative for a mode that decays
    cdef readonly double mean_step
    cdef bint held             # whether stability held the steps of the last window
    cdef public bint stiff

    cdef void reset(self) noexcept nogil
    cdef int note_start(self, double unit) except -1 nogil
    cdef void note_end(self, int guard, double unit) noexcept nogil
    cdef int close_window(self) except -1 nogil
    cdef bint jumps_ahead(self) except -1 nogil
    cdef double sampling_cost(self) noexcept nogil
    cdef int power_method(self, const Point* point) except -1 nogil
    cdef double apply_jacobian(self, const Point* point, double scale) except -1 nogil
