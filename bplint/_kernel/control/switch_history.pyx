"""Sorts the switches that end steps: close kinks, the stairs of a fine staircase, and jumps."""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, isnan
from libc.string cimport memcpy

from ..limiters.sides cimport flow_meets_switch
from ..methods.runge_kutta cimport may_pass_switches
from ..step.step cimport EVERY_SWITCH, Point, Step
from ..step.switching cimport on_state
from ..tape cimport operations as ops

cdef double MANY_VISITS = 500     # to the switches of a large tape: more work than all plain steps
cdef double ENDLESS_VISITS = 1e5  # the same for a small one
cdef double NO_JUMP = 1e-6        # tolerances: the effect over a step of a change that is rounding
cdef double SMALL_JUMP = 1e-4     # of the rates: one stair of a fine staircase
cdef double INSTANT = 1e-6        # of the planned step
cdef double BRIEF = 1e-3          # the same, for a step that leaves the state within its tolerance
cdef double GENTLE = 1e-3         # of the solution: the effect of a stair's change, if it lasted
cdef int CHATTERING = 20          # jumps in an instant, besides three for each switch
cdef double AT_ONCE = 1e-9        # of the planned step: a switch met so soon is decided now
cdef int FIRST_EPOCH = 1000       # jumps
cdef double QUICKER = 1.2         # from epoch to epoch; a relay behind a lag gains a factor √2
cdef int TREND = 3                # such epochs in a row
cdef double COLLAPSED = 1e-3      # of the longest interval: only the tolerance keeps that up
cdef double TOO_MANY = 3e6        # jumps ahead at the present pace: half a minute, and rising


@cython.final
cdef class SwitchHistory(Part):
    """The probe's rates are those just before the last switch."""

    def __cinit__(self, Step step not None):
        self.step = step

    cdef void reset(self) noexcept nogil:
        self.jumps = self.gentle = self.stairs = 0
        self.just_switched = self.is_new = False
        self.relays, self.next_epoch, self.quickening, self.interval = 0, FIRST_EPOCH, 0, 0
        self.epoch_start = self.step.start.t

    cdef double jump(self) except -1 nogil:
        """Of the rates at the switch just crossed, in tolerances."""
        cdef Py_ssize_t i
        cdef double* change = self.probe().y
        for i in range(self.step.size):
            change[i] = self.own_point.f[i] - self.step.start.f[i]
            # A root of |x| is not a number on the old side, which tells nothing of a jump.
            if isnan(change[i]):
                change[i] = 0
        return self.step.weighted_norm(change)

    cdef bint may_slide(self, double planned) except -1 nogil:
        """At the start of a step: whether f has just jumped, and now leads onto a switch."""
        cdef bint is_new = self.is_new
        self.is_new = False
        if not (is_new and self.of_state and self.step.traced and self.jump() * planned > NO_JUMP):
            return False
        self.note_relay()
        return flow_meets_switch(
            self.step.program, self.step.start.f,
            copysign(AT_ONCE * planned + self.step.shortest(),
                     self.step.t_bound - self.step.start.t), self.probe().y)

    cdef void note_relay(self) noexcept nogil:
        if self.relays:
            self.longest_interval = max(self.longest_interval,
                                        fabs(self.step.start.t - self.last_relay))
        self.relays, self.last_relay = self.relays + 1, self.step.start.t
        if self.relays == self.next_epoch:
            interval = fabs(self.step.start.t - self.epoch_start) / self.relays
            self.quickening = (self.quickening + 1) * (QUICKER * interval < self.interval)
            self.interval, self.epoch_start = interval, self.step.start.t
            self.relays, self.next_epoch = 0, 2 * self.next_epoch

    cdef bint crossed_close_kink(self, double planned) except -1 nogil:
        """At the start of a step: whether the last one was short, and f is continuous after it."""
        if not (self.just_switched and self.was_short):
            return False
        self.was_short = False
        cdef double jump = self.jump()
        if jump * planned <= NO_JUMP or not self.was_negligible and (
                jump * planned <= 1
                or jump < SMALL_JUMP * self.step.weighted_norm(self.step.start.f)):
            return True
        self.jumps = self.jumps + 1 if self.was_negligible and self.of_state else 0
        return False

    cdef int note_end(self, int switch, double planned, double ratio) except -1 nogil:
        """A step without event location would cost `ratio` times the work of this one."""
        cdef Point end = self.step.end
        cdef double length = fabs(end.t - self.step.start.t)
        cdef Py_ssize_t i
        self.just_switched = self.is_new = end.switched
        self.was_short = False
        if not end.switched:
            self.gentle = self.stairs = 0
            self.jumps *= self.step.location != EVERY_SWITCH
            return 0
        cdef int node = self.step.program.plan.indicators[max(switch, 0)].node
        cdef bint many = may_pass_switches(self.step)
        cdef Point* last = self.probe()
        if not (self.gentle and self.is_gentle()):
            self.gentle = self.stairs = 0
        self.gentle += 1
        self.stairs += self.on_new_branch or self.step.program.graph.nodes[node].op == ops.FLOOR
        self.on_new_branch = False
        memcpy(last.f, end.f, self.step.size * sizeof(double))

        self.of_state = on_state(self.step.program, max(switch, 0))
        self.switch_node = node
        self.was_short = (self.of_state or many) and (
            length < 0.5 * planned / ratio
            # Steps that always end at a switch never show how long they could be.
            or (MANY_VISITS if many else ENDLESS_VISITS) * length
            < fabs(self.step.t_bound - end.t) < INFINITY)
        if not self.was_short:
            self.jumps *= self.step.location != EVERY_SWITCH
            return 0
        for i in range(self.step.size):
            last.y[i] = end.y[i] - self.step.start.y[i]
        self.was_negligible = length < max(INSTANT * planned, 64 * self.step.resolution()) or (
            length < BRIEF * planned and self.step.weighted_norm(last.y) < 1)
        return 0

    cdef bint is_gentle(self) except -1 nogil:
        """Whether the rates have hardly changed, at the last switch and since."""
        cdef double way = fabs(self.step.t_bound - self.step.end.t), rate, change
        cdef const double* before = self.probe().f
        cdef Py_ssize_t i
        for i in range(self.step.size):
            rate = self.step.start.f[i]
            change = fabs(rate - before[i]) + fabs(self.step.end.f[i] - rate)
            if not change * way < self.step.tolerance(i, self.step.end.y) + GENTLE * (
                    fabs(self.step.end.y[i]) + fabs(rate) * way):
                return False
        return True

    cdef bint chatters(self) noexcept nogil:
        """Whether the jumps pile up at one instant, or only get faster."""
        if (self.quickening >= TREND or 0 < self.interval < COLLAPSED * self.longest_interval) and (
                fabs(self.step.t_bound - self.step.end.t) > TOO_MANY * self.interval):
            return True
        return self.was_short and self.jumps > CHATTERING + 3 * self.step.program.plan.n_switches
