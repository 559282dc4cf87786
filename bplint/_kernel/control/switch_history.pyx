"""Sorts the switches that end steps: close kinks, the stairs of a fine staircase, and jumps."""

cimport cython
from libc.math cimport INFINITY, fabs, isnan
from libc.string cimport memcpy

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


@cython.final
cdef class SwitchHistory(Part):
    """The probe's rates are those just before the last switch."""

    def __cinit__(self, Step step not None):
        self.step = step

    cdef void reset(self) noexcept nogil:
        self.jumps = self.gentle = self.stairs = 0
        self.just_switched = False

    cdef bint crossed_close_kink(self, double planned) except -1 nogil:
        """At the start of a step: whether the last one was short, and f is continuous after it."""
        cdef Py_ssize_t i
        if not (self.just_switched and self.was_short):
            return False
        self.was_short = False
        cdef double* change = self.probe().y
        for i in range(self.step.size):
            change[i] = self.own_point.f[i] - self.step.start.f[i]
            # A root of |x| is not a number on the old side, which tells nothing of a jump.
            if isnan(change[i]):
                change[i] = 0
        cdef double jump = self.step.weighted_norm(change)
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
        self.just_switched, self.was_short = end.switched, False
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
        self.was_short = (self.of_state or many) and (
            length < 0.5 * planned / ratio
            # Steps that always end at a switch never show how long they could be.
            or (MANY_VISITS if many else ENDLESS_VISITS) * length
            < fabs(self.step.t_bound - end.t) < INFINITY)
        if not self.was_short:
            self.jumps *= self.step.location != EVERY_SWITCH
            return 0
        self.switch_node = node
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
        return self.was_short and self.jumps > CHATTERING + 3 * self.step.program.plan.n_switches
