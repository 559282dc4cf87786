"""No loop without progress: notices steps that are accepted, but get nowhere."""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, isnan
from libc.string cimport memcpy

from ..step.step cimport Point, Step

cdef int EPOCH = 2000         # steps between two verdicts
cdef int LONG = 10            # epochs, for steps that show no fault but their length
cdef double HOPELESS = 1e-5   # of the way, in an epoch: that is 200 million steps
cdef double COLLAPSED = 1e-8  # of the way so far, in LONG epochs
cdef int WINDOW = 32          # steps between two looks at a sampled function
cdef int ROUGH_WINDOWS = 20   # in a row, after which it counts as chattering
cdef double MANY_STEPS = 1e5  # ahead: fewer are simply taken
cdef double NOT_STIFF = 1e-2  # an h |λ| that is far too small to explain the steps


@cython.final
cdef class StallDetector(Part):
    def __cinit__(self, Step step not None):
        self.step = step

    cdef void reset(self) noexcept nogil:
        self.since = self.long_since = self.step.start.t
        if isnan(self.step.origin):
            self.step.origin = self.since
        self.count = self.at_edge = self.epochs = self.rough_windows = 0
        self.covered = 0

    cdef bint has_stalled(self, bint excused) except -1 nogil:
        """After each step. One is `excused` if the user's options are what keeps it short.

        Short steps alone may be a long solve. Those that have stalled also leave the state as it
        is, or keep running into the edge of the domain.
        """
        cdef Py_ssize_t i
        cdef double* state
        self.count += 1
        self.at_edge += self.step.left_domain
        self.step.left_domain = False
        if self.count >= WINDOW:  # which spares a short solve the comparison
            state = <double*>self.scratch(self.step.size, sizeof(double))
            if self.count == WINDOW:
                memcpy(state, self.step.end.y, self.step.size * sizeof(double))
                self.moved = False
            for i in range(0 if self.moved else self.step.size):
                self.moved |= fabs(self.step.end.y[i] - state[i]) * self.step.weights[i] > 1
        if self.count < EPOCH:
            return False
        cdef double t = self.step.end.t, covered = fabs(t - self.since)
        cdef double way = fabs(self.step.t_bound - t)
        if way == INFINITY:
            way = fabs(t - self.step.origin)
        cdef bint stalled = covered < HOPELESS * way and covered < 2 * self.covered and (
            not (self.moved or excused) or self.at_edge > EPOCH // 4)
        self.epochs += 1
        if self.epochs == LONG:
            stalled |= fabs(t - self.long_since) < COLLAPSED * fabs(t - self.step.origin)
            self.long_since, self.epochs = t, 0
        self.since, self.covered, self.count, self.at_edge = t, covered, 0, 0
        return stalled

    cdef bint chatters(self, const History* history) except -1 nogil:
        """A sampled function shows no switches, only short steps that are not from stiffness.

        It chatters if, time and again, it changes within ten steps by far more than its Jacobian
        explains.
        """
        cdef Point start = self.step.start
        cdef double h = copysign(history.length, self.step.t_bound - start.t)
        cdef bint jumps = False
        cdef Point* probe
        cdef Py_ssize_t i
        if self.count % WINDOW != WINDOW - 1:
            return False
        if history.steps_left > MANY_STEPS and history.length * history.radius < NOT_STIFF:
            probe = self.probe()
            probe.t = start.t
            for i in range(self.step.size):
                probe.y[i] = start.y[i] + 10 * h * start.f[i]
            self.step.rates(probe)
            for i in range(self.step.size):
                probe.f[i] -= start.f[i]
            jumps = fabs(h) * self.step.weighted_norm(probe.f) > (
                0.002 + 1e3 * history.radius * h * h * self.step.weighted_norm(start.f))
        self.rough_windows = self.rough_windows + 1 if jumps else max(self.rough_windows - 2, 0)
        return self.rough_windows > ROUGH_WINDOWS
