cimport cython

from ..step.step cimport Part


@cython.final
cdef class SwitchHistory(Part):
    cdef bint just_switched
    cdef int switch_node
    cdef bint of_state, was_short, was_negligible  # the last switch, and the step to it
    cdef int jumps                  # of f, in a row, with next to no time between them
    cdef int gentle                 # steps in a row to a switch that hardly changes the rates
    cdef readonly int stairs        # those of them at a floor or a new branch
    cdef public bint on_new_branch
    cdef bint is_new                # whether `may_slide` has yet to see the last switch

    # The jumps of f on the state, in epochs of doubling length.
    cdef long long relays, next_epoch
    cdef double epoch_start, interval
    cdef double last_relay, longest_interval
    cdef int quickening             # epochs in a row whose mean interval has shrunk

    cdef void reset(self) noexcept nogil
    cdef double jump(self) except -1 nogil
    cdef bint may_slide(self, double planned) except -1 nogil
    cdef void note_relay(self) noexcept nogil
    cdef bint crossed_close_kink(self, double planned) except -1 nogil
    cdef int note_end(self, int switch, double planned, double ratio) except -1 nogil
    cdef bint is_gentle(self) except -1 nogil
    cdef bint chatters(self) noexcept nogil
