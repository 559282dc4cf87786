"""Which kind of step to take: a series, or an implicit one while stability would hold that.

Work is counted from sizes and never timed, so that a solve gives the same numbers every time.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt
from libc.stdlib cimport free

from ..memory cimport zeroed

cdef int FIRST_WINDOW = 4       # steps between two looks at the Jacobian: at first,
cdef int LONGEST_WINDOW = 64    # and once nothing has changed for a while
cdef int IMPLICIT_WINDOW = 8
cdef int PATIENCE = 10          # implicit steps that may be wasted after a gain
cdef double OUTSIDE_RATIO = 30  # the least that a step of another solver costs, in series steps
cdef double PYTHON_STEP = 4000  # nanoseconds of solve_ivp's loop and the check against the real fun
cdef double ABSENT = 2000       # time constants, in which any seed of a growing mode would overflow
cdef double AT_REST = 1e5       # series steps that are cheaper than a landing on 0/0
cdef double WORTH_STARTING = 30   # steps of another solver: any stiff stretch costs about as many


@cython.final
cdef class Handover:
    def __cinit__(self, Step step not None):
        self.step, self.window, self.wait = step, FIRST_WINDOW, 1
        self.explicit_cost = PYTHON_STEP
        self.direction = <double*>zeroed(step.size, sizeof(double))

    def __dealloc__(self):
        free(self.direction)

    def give_up(self):
        """The other solver has taken no step."""
        self.looks = 0
        self.come_back()

    def system(self):
        """The System of the present tape, or None if it is too large."""
        return self.radau.system if self.has_system() else None

    cdef void note_end(self) noexcept nogil:
        cdef double size = 0, motion = 0, weight
        cdef Py_ssize_t i
        self.count += 1
        self.covered += fabs(self.step.end.t - self.step.start.t)
        self.step.work += PYTHON_STEP * self.step.one_root + self.implicit * self.outside_cost
        if self.count >= self.window:
            for i in range(self.step.base):
                weight = self.step.weights[i]
                motion += ((self.step.end.y[i] - self.step.start.y[i]) * weight) ** 2
                size += (self.step.end.y[i] * weight) ** 2
            self.motion = sqrt(motion / max(size, self.step.rtol[0] ** -2))

    cdef double look(self, double planned) except -1 nogil:
        """Now and then, at the start of a step that is planned this long, choose its kind.

        Return a factor on that length. The core's first step is as long as it must be to pay: it
        then damps fast oscillations within the tolerance, which a short one would have to follow.
        """
        if self.count < self.window:
            return 1
        cdef double cost = (self.step.work - self.work_before) / self.count, stretch = 1
        self.mean_step = self.covered / self.count
        cdef double earlier = self.radius
        self.at_root = False
        self.power_method(&self.step.start)
        # A mode that grows is a singularity ahead, where no implicit method helps. But one that
        # never shows is absent, as a catalyst at zero is, and only hides the modes that decay.
        cdef bint decays = fabs(self.growth - self.radius) > 0.1 * self.radius
        # Its rate is steady, unlike the estimates beside a pole, and no artefact of a root.
        cdef bint steady = not self.at_root and fabs(earlier - self.radius) < 0.1 * self.radius
        if steady and not decays and not self.implicit and has_zero(self.step):
            self.unseen += self.covered * self.radius
        else:
            self.unseen = 0
        decays |= self.unseen > ABSENT
        if self.implicit:
            self.looks += 1
            # What the steps have saved tides them over a few short ones.
            self.pinned = min(PATIENCE * cost, self.pinned + self.count * (
                max(self.mean_step, planned) * self.radius / self.stability * self.explicit_cost
                - cost))
            if self.pinned < 0:
                self.come_back()
        else:
            # Accuracy alone keeps h |λ| below 2.5 at the default orders, and below 1 in sampling.
            self.held = self.mean_step * self.radius > (
                1 if self.step.sampled else 0.2 * self.step.series.order + 0.8)
            self.explicit_cost = cost
            self.pinned += self.count * cost * (1 if self.held and decays else -0.5)
            self.pinned = max(self.pinned, 0)
            if self.held and decays and self.is_worth_a_try():
                self.begin()
                if not self.outside_cost:
                    stretch = max(self.radau.step_cost(5) / cost, 1)
                    if self.unseen > ABSENT:
                        self.radau.patience = 0
            elif not self.held or self.pinned > 256 * cost:
                self.window = min(self.window + self.window // 2, LONGEST_WINDOW)
        self.count, self.covered, self.work_before = 0, 0, self.step.work
        return stretch

    cdef bint is_worth_a_try(self) except -1 nogil:
        """Once the held steps have cost as much as a false start would, if a gain is in sight."""
        cdef double left = fabs(self.step.t_bound - self.step.start.t) / self.mean_step
        cdef double cost = self.outside_cost, exponent = 0.25
        if self.resting and left < AT_REST:
            return False
        if cost:
            if not self.pinned + left * self.explicit_cost > WORTH_STARTING * cost:
                return False
            cost = max(cost, OUTSIDE_RATIO * self.explicit_cost)
        elif self.pinned < self.wait * self.explicit_cost or not self.has_system():
            return self.outside_cost > 0
        else:
            cost = self.radau.step_cost(5) + PYTHON_STEP * self.step.one_root
            exponent = 0.125
        # An implicit step changes the solution by about this power of rtol, relative to its size.
        return self.pinned > self.wait * cost and (
            2 * self.step.rtol[0] ** exponent * self.explicit_cost > self.motion * cost)

    cdef bint has_system(self) except -1 nogil:
        """Whether the core can take the steps. If it is too large, Python is to hear of that."""
        if not self.has_core:
            return False
        if self.radau is None:
            with gil:
                self.radau = Radau(self.step, self.hints)
        if self.radau.prepare():
            return True
        self.has_core, self.outside_cost = False, self.outside_cost or 1
        return False

    cdef void begin(self) noexcept nogil:
        cdef double order = self.step.series.order
        # Other solvers start slowly, and a false start may have been given up too soon.
        self.implicit, self.looks, self.pinned = True, 0, 0
        self.window = <int>min(IMPLICIT_WINDOW + self.wait / 4 + self.outside_cost, LONGEST_WINDOW)
        self.stability = max(min(self.mean_step * self.radius, 3 * order),
                             1 if self.step.sampled else 0.4 * order)
        self.count, self.covered, self.work_before = 0, 0, self.step.work
        if self.radau is not None:
            self.radau.forget()

    cdef void come_back(self) noexcept nogil:
        """After a false start, the next try has to wait longer."""
        self.wait = max(self.wait / 2, 1) if self.looks > 2 else 2 * self.wait + IMPLICIT_WINDOW
        self.implicit, self.held, self.pinned, self.window = False, False, 0, FIRST_WINDOW
        self.count, self.covered, self.work_before = 0, 0, self.step.work

    cdef int power_method(self, const Point* point) except -1 nogil:
        """Four rounds, in units of the tolerance. A tape must have its origin at the point."""
        cdef double* image = self.step.trial.f
        cdef double norm = 0, before = 0, turn = 0, square
        cdef Py_ssize_t i
        cdef int _
        for i in range(self.step.base):
            turn = turn + 0.618034 - (turn > 0.381966)
            # Stir in every mode: the fastest may have changed since the last look.
            self.direction[i] += 1e-3 * (turn - 0.37)
            norm = max(norm, fabs(self.direction[i]))
        for i in range(self.step.base):
            self.direction[i] /= norm
        for _ in range(4):
            before, square, self.growth = norm, 0, 0
            norm = self.apply_jacobian(point, 1)
            for i in range(self.step.base):
                self.growth += self.direction[i] * image[i]
                square += self.direction[i] * self.direction[i]
            if norm == 0:
                break
            self.growth /= square if self.step.t_bound > self.step.start.t else -square
            for i in range(self.step.base):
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
        for i in range(self.step.base, self.step.size):
            probe.y[i] = 0
        for i in range(self.step.base):
            probe.y[i] = scale * self.direction[i] * nudge(self.step, i, point.y)
        if self.step.traced:
            self.step.program.differentiate(probe.y, probe.f)
        # A power has no series at zero, but it has a difference.
        if not self.step.traced or isnan(self.step.weighted_norm(probe.f)):
            self.at_root |= self.step.traced
            for i in range(self.step.size):
                probe.y[i] = point.y[i] + (
                    fabs(probe.y[i]) if self.step.traced and point.y[i] == 0 else probe.y[i])
            self.step.rates(probe)
            for i in range(self.step.base):
                probe.f[i] -= point.f[i]
            if self.step.traced:
                self.step.program.evaluate(point.t, point.y, probe.y, not self.step.blind)
        for i in range(self.step.base):
            probe.f[i] /= scale * nudge(self.step, i, point.y)
            probe.f[i] = probe.f[i] if isfinite(probe.f[i]) else 0
            norm = max(norm, fabs(probe.f[i]))
        return norm


cdef bint has_zero(Step step) noexcept nogil:
    """Only for a component at zero can implicit steps tell when an absent mode is seeded."""
    cdef Py_ssize_t i
    for i in range(step.base):
        if step.start.y[i] == 0:
            return True
    return False


cdef inline double nudge(Step step, Py_ssize_t i, const double* y) noexcept nogil:
    return 1e-7 * fabs(y[i]) + 1e-3 * (step.atol[i] if step.atol[i] < INFINITY else 1e-4) + 1e-290
