"""No loop without progress: notices steps that are accepted, but get nowhere."""

cimport cython
from libc.math cimport INFINITY, fabs, isnan
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..singular.non_lipschitz cimport Hold, enclose_tolerance, is_holding, may_hold
from ..memory cimport zeroed
from ..tape cimport operations as ops

cdef int EPOCH = 2000         # steps between two verdicts
cdef int LONG = 10            # epochs, for steps that show no fault but their length
cdef double HOPELESS = 1e-5   # of the way, in an epoch: that is 200 million steps
cdef double COLLAPSED = 1e-8  # of the way so far, in LONG epochs
cdef int FLIGHT = 1000        # gentle steps between two verdicts on a staircase
cdef double GENTLE = 1e-3     # of the solution: the effect of such a step's change, if it lasted
MOST_STAIRS = 2e6             # ahead, which would take a minute under solve_ivp
cdef int FIRST_LOOK = 15, RAREST_LOOK = 255  # steps; odd, as a state may hover between two values


@cython.final
cdef class Progress:
    def __cinit__(self, Step step not None):
        self.step = step
        self.state = <double*>zeroed(2 * step.size, sizeof(double))
        self.rates, self.most_stairs = self.state + step.size, MOST_STAIRS
        self.until_look = self.interval = FIRST_LOOK

    def __dealloc__(self):
        free(self.state)

    cdef void reset(self) noexcept nogil:
        self.since = self.long_since = self.step.start.t
        if isnan(self.step.origin):
            self.step.origin = self.since
        self.count = self.at_edge = self.epochs = self.gentle = self.stairs = 0
        self.covered, self.stalled = 0, False

    cdef void note_end(self, int switch, bint excused) noexcept nogil:
        """A step is `excused` if the user's options are what keeps it short."""
        cdef Py_ssize_t i
        if self.count == 0:
            memcpy(self.state, self.step.end.y, self.step.size * sizeof(double))
            self.moved = False
        elif not self.moved:
            for i in range(self.step.size):
                self.moved |= fabs(self.step.end.y[i] - self.state[i]) * self.step.weights[i] > 1
        self.count += 1
        self.at_edge += self.step.left_domain
        self.step.left_domain = False
        if self.count == EPOCH:
            self.judge(excused)
        if self.step.end.switched:
            self.note_stair(switch)
        else:
            self.gentle = self.stairs = 0

    cdef void note_stair(self, int switch) noexcept nogil:
        """Rounding to many digits, or an inner iteration, has more switches than can be visited."""
        cdef double way = fabs(self.step.t_bound - self.step.end.t)
        if not (self.gentle and self.is_gentle(way)) or self.gentle == FLIGHT:
            self.gentle, self.stairs, self.stairs_since = 0, 0, self.step.start.t
        memcpy(self.rates, self.step.end.f, self.step.size * sizeof(double))
        self.gentle += 1
        self.stairs += self.on_new_branch or switch >= 0 and (
            self.step.program.graph.nodes[self.step.program.plan.indicators[switch].node].op
            == ops.FLOOR)
        self.on_new_branch = False
        if self.gentle == FLIGHT and 4 * self.stairs > FLIGHT:
            self.stalled |= self.stairs * way > self.most_stairs * fabs(
                self.step.end.t - self.stairs_since)

    cdef bint is_gentle(self, double way) noexcept nogil:
        """Whether the rates have hardly changed, at the last switch and since."""
        cdef double rate, change
        cdef Py_ssize_t i
        for i in range(self.step.size):
            rate = self.step.start.f[i]
            change = fabs(rate - self.rates[i]) + fabs(self.step.end.f[i] - rate)
            if not change * way < self.step.tolerance(i, self.step.end.y) + GENTLE * (
                    fabs(self.step.end.y[i]) + fabs(rate) * way):
                return False
        return True

    cdef void judge(self, bint excused) noexcept nogil:
        """Short steps alone may be a long solve. These also leave the state or the domain as is."""
        cdef double t = self.step.end.t, covered = fabs(t - self.since)
        cdef double way = fabs(self.step.t_bound - t)
        if way == INFINITY:
            way = fabs(t - self.step.origin)
        self.stalled = covered < HOPELESS * way and covered < 2 * self.covered and (
            not (self.moved or excused) or self.at_edge > EPOCH // 4)
        self.epochs += 1
        if self.epochs == LONG:
            self.stalled |= fabs(t - self.long_since) < COLLAPSED * fabs(t - self.step.origin)
            self.long_since, self.epochs = t, 0
        self.since, self.covered, self.count, self.at_edge = t, covered, 0, 0

    cdef bint is_held(self) except -1 nogil:
        """Whether a root holds the state at its edge, and did so at the last look too."""
        cdef bint enclosed = False, held = False
        cdef Hold hold
        cdef int i
        self.until_look -= 1
        if self.until_look > 0:
            return False
        for i in range(self.step.program.graph.size):
            if not held and may_hold(self.step, i):
                if not enclosed:
                    enclose_tolerance(self.step)
                enclosed, held = True, is_holding(self.step, i, &hold)
        self.interval = FIRST_LOOK if held else min(self.interval + 14, RAREST_LOOK)
        self.until_look = self.interval
        held, self.was_held = held and self.was_held, held
        return held
