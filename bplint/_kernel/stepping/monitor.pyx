"""Notices runs of steps that get nowhere: stiffness, chattering and stalling."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..control.guards cimport on_state
from ..memory cimport as_sized, doubles, zeroed

cnp.import_array()

cdef enum:
    WINDOW = 32      # steps between two looks at the Jacobian
    EPOCH = 20000    # steps between two looks at the progress
    ROUGH_WINDOWS = 20  # in a row, after which a sampled function counts as chattering


@cython.final
cdef class Monitor:
    def __cinit__(self, Step step not None):
        self.step = step
        self.direction = <double*>zeroed(3 * <Py_ssize_t>step.size, sizeof(double))
        self.earlier = self.direction + step.size
        self.last_rates = self.earlier + step.size
        self.origin, self.patience, self.cost_ratio = NAN, INFINITY, 1
        self.kink_limit = 4

    def __dealloc__(self):
        free(self.direction)

    def measure_radius(self, double t, y):
        """The spectral radius of the Jacobian at (t, y), with y as real numbers."""
        cdef cnp.ndarray state = as_sized(y, self.step.size, cnp.NPY_DOUBLE)
        cdef Point* point = &self.step.inner
        point.t, self.step.blind = t, False
        memcpy(point.y, doubles(state), self.step.size * sizeof(double))
        self.step.rates(point)
        if self.step.traced:
            self.step.program.keep_values()
        self.power_method(point)
        return self.radius

    cdef void reset(self) noexcept nogil:
        self.window_start = self.epoch_start = self.step.start.t
        if isnan(self.origin):
            self.origin = self.step.start.t
        memcpy(self.earlier, self.step.start.y, self.step.size * sizeof(double))
        self.in_window = self.in_epoch = self.jumps = self.kinks = self.blind_steps = 0
        self.rough_windows = 0
        self.just_switched = self.chattering = self.stalled = self.stiff = False
        self.pinned = 0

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
                self.jumps = self.jumps + 1 if self.was_negligible else 0
            if self.kinks > self.kink_limit * self.sampling_cost():
                self.crowded_step = fabs(self.step.start.t - self.crowded_since) / self.kinks
                self.crowded_since, self.kinks, self.blind_steps = self.step.start.t, 0, WINDOW
        self.step.blind = self.blind_steps > 0
        if self.in_window >= WINDOW:
            self.in_window = 0
            self.close_window()
        return 0

    cdef void note_end(self, int guard, double unit) noexcept nogil:
        cdef Point end = self.step.end
        cdef double length = fabs(end.t - self.step.start.t)
        cdef Py_ssize_t i
        self.just_switched = end.switched
        self.was_short = end.switched and on_state(self.step.program, guard) and (
            length < 0.5 * unit / self.sampling_cost()
            # Steps that always end at a switch never show how long they could be.
            or 1e5 * length < fabs(self.step.t_bound - end.t) < INFINITY)
        if self.blind_steps:
            self.blind_steps -= 1
            if self.blind_steps == 0:
                if fabs(end.t - self.crowded_since) > (
                        self.sampling_cost() * WINDOW * self.crowded_step):
                    self.kink_limit = 1
                else:
                    self.kink_limit = min(4 * self.kink_limit + 4, 100000)
        self.chattering = self.rough_windows > ROUGH_WINDOWS
        if self.was_short:
            self.switch_node = self.step.program.plan.watches[guard].node
            for i in range(self.step.size):
                self.last_rates[i] = end.y[i] - self.step.start.y[i]
            self.was_negligible = length < 1e-6 * unit or (
                length < 1e-3 * unit and self.step.weighted_norm(self.last_rates) < 1)
            self.was_negligible |= length < 64 * self.step.resolution()
            memcpy(self.last_rates, end.f, self.step.size * sizeof(double))
            self.chattering = self.jumps > 20 + 3 * self.step.program.plan.n_guards
        elif not self.blind_steps:
            self.jumps = self.kinks = 0
            self.crowded_since = end.t

        self.in_epoch += 1
        if self.in_epoch == EPOCH:
            self.stalled = fabs(end.t - self.epoch_start) < 1e-8 * fabs(end.t - self.origin)
            self.epoch_start, self.in_epoch = end.t, 0
        self.in_window += 1

    cdef double sampling_cost(self) noexcept nogil:
        """Of a sampled step, in steps to a switch. NumPy catches up with a large tape."""
        if self.step.program.graph.n_pins > 8:
            return 1  # so many branches that each switch means tracing again
        return min(max(1e5 / self.step.program.cost, 1), 10)

    cdef int close_window(self) except -1 nogil:
        """Decide whether stability holds the step, and whether an implicit method would pay."""
        cdef Point end = self.step.start
        cdef double motion = 0, size = 0, rtol = self.step.rtol[0], tolerance, gain
        cdef Py_ssize_t i
        self.mean_step = fabs(end.t - self.window_start) / WINDOW
        for i in range(self.step.size):
            tolerance = self.step.tolerance(i, end.y)
            motion += ((end.y[i] - self.earlier[i]) / tolerance) ** 2
            size += (end.y[i] / tolerance) ** 2
            rtol = min(rtol, self.step.rtol[i])
        # An implicit step of order 5 changes the solution by about rtol^(1/4) of its size.
        gain = 2 * rtol ** 0.25 * WINDOW * sqrt(max(size, rtol ** -2) / motion)
        self.window_start = end.t
        memcpy(self.earlier, end.y, self.step.size * sizeof(double))
        self.power_method(&end)
        # Accuracy alone keeps h |λ| below 2.5 at the default orders, and below 1 in sampling.
        self.held = self.mean_step * self.radius > (
            1 if self.step.sampled else 0.2 * self.step.series.order + 0.8)
        if not self.step.traced and not self.held and self.jumps_ahead() and (
                fabs(self.step.t_bound - end.t) > 1e5 * self.mean_step):
            self.rough_windows += 1
        else:
            self.rough_windows = max(self.rough_windows - 2, 0)
        # A mode that grows is a singularity ahead, where no implicit method helps.
        if self.held and gain > self.cost_ratio and fabs(self.growth - self.radius) > (
                0.1 * self.radius):
            self.pinned += WINDOW
            self.stiff = self.pinned >= max(0.02 * self.patience, 2 * WINDOW) and (
                fabs(self.step.t_bound - end.t) > self.patience * self.mean_step)
            return 0
        self.pinned = max(self.pinned - 2 * WINDOW, 0)
        return 0

    cdef bint jumps_ahead(self) except -1 nogil:
        """Whether f changes within a few steps by far more than its Jacobian explains."""
        cdef Point start = self.step.start
        cdef Point* probe = &self.step.trial
        cdef double h = copysign(self.mean_step, self.step.t_bound - start.t)
        cdef Py_ssize_t i
        probe.t = start.t
        for i in range(self.step.size):
            probe.y[i] = start.y[i] + 10 * h * start.f[i]
        self.step.rates(probe)
        for i in range(self.step.size):
            probe.f[i] -= start.f[i]
        return self.mean_step * self.radius < 1e-2 and fabs(h) * self.step.weighted_norm(
            probe.f) > 0.02 + 1e3 * self.radius * h * h * self.step.weighted_norm(start.f)

    cdef int power_method(self, const Point* point) except -1 nogil:
        """Four rounds, in units of the tolerance. A tape must have its origin at the point."""
        cdef double* image = self.step.trial.f
        cdef double norm = 0, before = 0, square
        cdef Py_ssize_t i
        cdef int _
        for i in range(self.step.size):
            # Stir in every mode: the fastest may have changed since the last look.
            self.direction[i] += 1e-3 * ((i * 0.618034) % 1 - 0.37)
            norm = max(norm, fabs(self.direction[i]))
        for i in range(self.step.size):
            self.direction[i] /= norm
        for _ in range(4):
            before, square, self.growth = norm, 0, 0
            norm = self.apply_jacobian(point, 1)
            for i in range(self.step.size):
                self.growth += self.direction[i] * image[i]
                square += self.direction[i] * self.direction[i]
            if norm == 0:
                break
            self.growth /= square if self.step.t_bound > self.step.start.t else -square
            for i in range(self.step.size):
                self.direction[i] = image[i] / norm
        # A complex pair makes single rounds oscillate.
        self.radius = sqrt(before) * sqrt(norm)
        # Noise or a jump passes for a huge derivative, but does not grow with the nudge.
        if not self.step.traced:
            if self.apply_jacobian(point, 1) > 10 * self.apply_jacobian(point, 100):
                self.radius = 0
        return 0

    cdef double apply_jacobian(self, const Point* point, double scale) except -1 nogil:
        """The Jacobian times the direction, into step.trial.f. Return its largest entry."""
        cdef Point* probe = &self.step.trial
        cdef double norm = 0
        cdef Py_ssize_t i
        probe.t = point.t
        for i in range(self.step.size):
            probe.y[i] = scale * self.direction[i] * nudge(self.step, i, point.y)
        if self.step.traced:
            self.step.program.differentiate(probe.y, probe.f)
        else:
            for i in range(self.step.size):
                probe.y[i] += point.y[i]
            self.step.rates(probe)
            for i in range(self.step.size):
                probe.f[i] -= point.f[i]
        for i in range(self.step.size):
            probe.f[i] /= scale * nudge(self.step, i, point.y)
            probe.f[i] = probe.f[i] if isfinite(probe.f[i]) else 0
            norm = max(norm, fabs(probe.f[i]))
        return norm


cdef inline double nudge(Step step, Py_ssize_t i, const double* y) noexcept nogil:
    return 1e-7 * fabs(y[i]) + 1e-3 * (step.atol[i] if step.atol[i] < INFINITY else 1e-4) + 1e-290
