"""Notices runs of steps that get nowhere: chattering and crowded kinks."""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, isnan
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..step.switching cimport on_state
from ..memory cimport zeroed
from ..methods.runge_kutta cimport may_be_crowded

cdef enum:
    WINDOW = 32      # steps between two looks at a sampled function
    ROUGH_WINDOWS = 20  # in a row, after which a sampled function counts as chattering
    MANY_VISITS = 500   # to the switches of a large tape, which cost more than all its plain steps


@cython.final
cdef class Monitor:
    def __cinit__(self, Step step not None, Handover handover not None):
        self.step, self.handover = step, handover
        self.last_rates = <double*>zeroed(step.size, sizeof(double))
        self.kink_limit = 4

    def __dealloc__(self):
        free(self.last_rates)

    cdef void reset(self) noexcept nogil:
        self.in_window = self.jumps = self.kinks = self.blind_steps = 0
        self.rough_windows = 0
        self.just_switched = self.chattering = False

    cdef int note_start(self, double unit) except -1 nogil:
        """Sort the switch just crossed: f jumps there, or it only has a kink.

        Kinks too close together to visit, as in a limiter on a fine grid, are left to the
        residual for a while. Jumps that are that close mean a sliding mode.
        """
        cdef double jump
        cdef Py_ssize_t i
        if self.just_switched and self.was_short:
            self.was_short = False
            for i in range(self.step.size):
                self.last_rates[i] -= self.step.start.f[i]
                # A root of |x| is not a number on the old side, which tells nothing of a jump.
                if isnan(self.last_rates[i]):
                    self.last_rates[i] = 0
            jump = self.step.weighted_norm(self.last_rates)
            # A fine staircase, as from rounding or an inner bisection, is no jump either.
            if jump * unit <= 1e-6 or not self.was_negligible and (
                    jump * unit <= 1 or jump < 1e-4 * self.step.weighted_norm(self.step.start.f)):
                self.kinks += 1
            else:
                self.jumps = self.jumps + 1 if self.was_negligible and self.of_state else 0
            if self.kinks > self.kink_limit * self.sampling_cost():
                self.crowded_step = fabs(self.step.start.t - self.crowded_since) / self.kinks
                self.crowded_since, self.kinks = self.step.start.t, 0
                # Blind steps that have paid before get a longer run.
                self.blind_steps = self.blind_run = WINDOW * (3 if self.kink_limit == 1 else 1)
        self.step.blind = self.blind_steps > 0 and not self.has_latch
        if self.in_window >= WINDOW:
            self.in_window = 0
            self.close_window()
        return 0

    cdef void note_end(self, int switch, double unit) noexcept nogil:
        cdef Point end = self.step.end
        cdef double length = fabs(end.t - self.step.start.t)
        cdef Py_ssize_t i
        self.just_switched = end.switched
        self.of_state = end.switched and on_state(self.step.program, switch)
        cdef bint crowded = end.switched and may_be_crowded(self.step)
        self.was_short = (self.of_state or crowded) and (
            length < 0.5 * unit / self.sampling_cost()
            # Steps that always end at a switch never show how long they could be.
            or (MANY_VISITS if crowded else 1e5) * length
            < fabs(self.step.t_bound - end.t) < INFINITY)
        if self.blind_steps:
            self.blind_steps -= 1
            if self.blind_steps == 0:
                if fabs(end.t - self.crowded_since) > (
                        self.sampling_cost() * self.blind_run * self.crowded_step):
                    self.kink_limit = 1
                else:
                    self.kink_limit = min(4 * self.kink_limit + 4, 100000)
        self.chattering = self.rough_windows > ROUGH_WINDOWS
        if self.was_short:
            self.switch_node = self.step.program.plan.indicators[switch].node
            for i in range(self.step.size):
                self.last_rates[i] = end.y[i] - self.step.start.y[i]
            self.was_negligible = length < 1e-6 * unit or (
                length < 1e-3 * unit and self.step.weighted_norm(self.last_rates) < 1)
            self.was_negligible |= length < 64 * self.step.resolution()
            memcpy(self.last_rates, end.f, self.step.size * sizeof(double))
            self.chattering = self.jumps > 20 + 3 * self.step.program.plan.n_switches
        elif not self.blind_steps:
            self.jumps = self.kinks = 0
            self.crowded_since = end.t
        self.in_window += 1

    cdef double sampling_cost(self) noexcept nogil:
        """Of a sampled step, in steps to a switch. NumPy catches up with a large tape."""
        if self.step.program.graph.n_trace_guards > 8:
            return 1  # so many branches that each switch means tracing again
        return min(max(1e5 / self.step.program.cost, 1), 10)

    cdef int close_window(self) except -1 nogil:
        """A sampled function shows no switches, only short steps that are not from stiffness."""
        cdef double span = fabs(self.step.t_bound - self.step.start.t)
        if not self.step.traced and not self.handover.held and self.jumps_ahead() and (
                span > 1e5 * self.handover.mean_step):
            self.rough_windows += 1
        else:
            self.rough_windows = max(self.rough_windows - 2, 0)
        return 0

    cdef bint jumps_ahead(self) except -1 nogil:
        """Whether f changes within a few steps by far more than its Jacobian explains."""
        cdef Point start = self.step.start
        cdef Point* probe = &self.step.trial
        cdef double h = copysign(self.handover.mean_step, self.step.t_bound - start.t)
        cdef Py_ssize_t i
        probe.t = start.t
        for i in range(self.step.size):
            probe.y[i] = start.y[i] + 10 * h * start.f[i]
        self.step.rates(probe)
        for i in range(self.step.size):
            probe.f[i] -= start.f[i]
        cdef double radius = self.handover.radius
        return fabs(h) * radius < 1e-2 and fabs(h) * self.step.weighted_norm(
            probe.f) > 0.002 + 1e3 * radius * h * h * self.step.weighted_norm(start.f)
