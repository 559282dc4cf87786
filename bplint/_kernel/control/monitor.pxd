cimport cython

from ..step.step cimport Point, Step
from .selector cimport Handover


@cython.final
cdef class Monitor:
    cdef Step step
    cdef Handover handover
    cdef double* last_rates    # f just before the last switch
    cdef int in_window

    cdef bint just_switched, chattering
    cdef bint of_state, was_short, was_negligible  # the last switch, and the step to it
    cdef int switch_node, jumps, kinks, kink_limit, blind_steps, blind_run
    cdef int rough_windows
    cdef double crowded_since, crowded_step

    cdef public bint has_latch  # whether calls of fun change it, so that no switch may be passed
    cdef public bint stiff  # whether another solver takes the steps, or a warning is due

    cdef void reset(self) noexcept nogil
    cdef int note_start(self, double unit) except -1 nogil
    cdef void note_end(self, int switch, double unit) noexcept nogil
    cdef int close_window(self) except -1 nogil
    cdef bint jumps_ahead(self) except -1 nogil
    cdef double sampling_cost(self) noexcept nogil
