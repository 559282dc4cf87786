"""Radau IIA steps of order 5, 9 or 13, for where stability holds the series.

As with a series, the residual accepts a step: that of the collocation polynomial, which is also
the dense output. Passed through the iteration matrix, a residual gives the error that it builds up
in a slow mode, and the distance from equilibrium in a stiff one.

Hairer and Wanner, "Stiff differential equations solved by Radau methods" (1999), have the method.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdlib cimport free

from ..limiters.positivity cimport keeps_signs
from ..limiters.indicators cimport end_at_first_watch
from ..memory cimport doubles, zeroed
from ..implicit.factors cimport SINGULAR, STABLE, UNSTABLE
from ..implicit.octets cimport IMAGINARY, OCTET, fill, transform
from ..implicit.location_error cimport switching_error

from ..implicit.tableau import packed_tableaux

cdef int FEWEST = 3, MOST = 7   # stages
cdef double GROWTH = 8
cdef double SAFETY = 0.85
cdef double ACCURACY = 0.02     # of the tolerance: what Newton's iteration may leave in each step
cdef double SETTLED = 1e-3      # of the tolerance: a further correction that tells of nothing
cdef double CONTRACTION = 0.12  # beyond this, further iterations cost more than a longer step gains
cdef double MAX_DRIFT = 0.03    # the contraction that an old Jacobian may cost
cdef int PATIENCE = 100         # steps, in which a growing mode gains some 20 digits or more
cdef int SEEDED = 1600          # the same, for the 320 digits from the least number up
cdef int MAX_FAILURES = 12      # in excess of the steps that succeed, with the user's `jac`
cdef int KEPT_SYSTEMS = 32
cdef double LAST_TIME = 1e305   # on an endless span, the next steps would overflow


@cython.final
cdef class Radau:
    """`hints` is as for `System`."""

    def __cinit__(self, Step step not None, hints):
        self.step, self.hints, self.systems = step, hints, {}
        self.newton = Newton(step)
        self.u = <double*>zeroed((MOST + 1) * <Py_ssize_t>step.size, sizeof(double))
        self.coefficients = packed_tableaux()
        if self.coefficients.nbytes != 3 * sizeof(Tableau):
            raise ValueError("The tableaux do not have the kernel's layout.")
        self.tableaux = <const Tableau*>doubles(self.coefficients)
        self.newton.accuracy = ACCURACY
        self.set_stages(5 if step.rtol[0] > 1e-6 else 7)

    def __dealloc__(self):
        free(self.u)

    cdef bint prepare(self) except -1 nogil:
        """Have the system of the present tape ready. False if it is too large."""
        if self.system is not None and self.system.program is self.step.program:
            return True
        with gil:
            self.forget()
            if len(self.systems) >= KEPT_SYSTEMS or self.step.size > 1000:
                self.systems.clear()
            self.system = self.newton.system = self.systems.get(self.step.program)
            try:
                if self.system is None:
                    self.system = self.newton.system = System(self.step, self.hints)
                    self.systems[self.step.program] = self.system
            except MemoryError as error:
                self.obstacle = str(error)
            return self.system is not None

    cdef void forget(self) noexcept nogil:
        """The next step does not continue the last."""
        self.has_jacobian, self.patience = False, PATIENCE
        self.newton.unit = self.last_length = 0

    cdef double step_cost(self, int stages) noexcept nogil:
        """In nanoseconds, by the sizes."""
        cdef double algebra = self.system.factors.factor_cost + (
            5 * self.system.factors.solve_cost * (self.step.size // self.step.base))
        cdef double iterations = 2.5 + 0.3 * stages
        return (300 + min(self.system.jacobian_cost, 4 * self.system.stage_cost + algebra)
                + algebra * (1 + self.system.factors.per_shift * (stages // 2 - 1))
                + iterations * (self.system.pass_cost + stages * self.system.stage_cost
                                + 20 * self.step.size + 40))

    cdef int take(self, double length, double room, double shortest,
                  Verdict* verdict) except -1 nogil:
        """Find the end of a step. The verdict's `ideal` is the length to try next."""
        cdef double factor
        cdef int rejections = 0
        if fabs(self.step.start.t) > LAST_TIME or not self.prepare():
            return 0
        length = min(length, LAST_TIME)
        if self.step.traced:
            self.system.stages.hold()
        while True:
            self.step.set_unit(room if 1.05 * max(length, shortest) > room
                               else max(length, shortest))
            length = fabs(self.step.h)
            factor = self.attempt(length < 1.2 * shortest, verdict)
            if verdict.accepted:
                verdict.ideal = factor * length
                return 0
            verdict.rejections += 1
            rejections += 1
            if length < 1.2 * shortest and factor < 1:
                return 0
            # A transient that is far shorter than the step gives the same error at any length.
            length *= factor if rejections < 3 or factor == 1 else min(factor, 0.2)
            self.return_to_start()

    cdef double attempt(self, bint is_shortest, Verdict* verdict) except -1 nogil:
        """Try step.h. Return the factor for the next try, or for the next step."""
        cdef double error, factor, lower
        cdef int stages = self.newton.stages
        cdef Py_ssize_t i
        if not self.has_jacobian:
            self.linearise(&self.step.start)
        if self.factorise(self.step.h) == SINGULAR:
            return 0.6
        if self.condition == UNSTABLE and (self.patience > 0 or is_shortest):
            return 0.4

        self.step.end.t, self.step.end.s = self.step.end_of_unit(), 1
        self.step.end.switched = False
        if not self.newton.solve():
            self.has_jacobian, self.last_length = self.is_fresh, 0
            if not self.is_fresh:
                return 1
            self.doubt_jac()
            # The prediction may be at fault, the more so the higher its degree.
            if verdict.rejections:
                self.set_stages(max(stages - 2, FEWEST))
                if fabs(self.step.h) < 0.3 * fabs(self.newton.unit):
                    self.newton.distrust_prediction()
            return 0.5
        self.failures = max(self.failures - 1, 0)
        for i in range(self.step.size):
            self.step.end.y[i] = self.step.start.y[i] + self.newton.z[OCTET * i + stages - 1]
        if leaves_zero(self.step):
            if self.condition == UNSTABLE:
                return 0.4
            self.patience = SEEDED

        error = self.estimate_error()
        if not (error <= 1 or is_shortest and self.condition == STABLE and is_damped(self, error)):
            return max(SAFETY * error ** (-1.0 / (stages + 1)), 0.1) if isfinite(error) else 0.5
        if not keeps_signs(self.step):
            return 0.5
        self.step.rates(&self.step.end)
        if not (self.step.end.switched or self.step.weighted_norm(self.step.end.f) >= 0):
            return 0.5

        lower = self.newton.keep_polynomial(self.u)
        self.step.use_polynomial(self.u, stages)
        factor = self.look_ahead(self.plan(error, lower, verdict.rejections == 0))
        if factor == 0:
            return 0.4
        if not self.passes_watches(verdict):
            self.has_jacobian = False
            return min(self.step.end.s, 0.8)
        if error > 1:
            self.newton.unit = 0
        verdict.accepted = True
        return factor

    cdef int linearise(self, const Point* point) except -1 nogil:
        self.system.linearise(point)
        self.njev += 1
        self.step.work += self.system.jacobian_cost * self.step.traced + 300
        self.has_jacobian = self.is_fresh = True
        self.factored = 0
        return 0

    cdef int doubt_jac(self) except -1 nogil:
        """After too many setbacks, differences replace the user's Jacobian."""
        self.failures += 2
        if self.failures > MAX_FAILURES and self.system.jac is not None:
            with gil:
                self.system.jac, self.has_jacobian = None, False
        return 0

    cdef int return_to_start(self) except -1 nogil:
        """Make the start the point that the tape last evaluated, and the origin of its series."""
        if self.step.traced:
            self.step.program.evaluate(self.step.start.t, self.step.start.y, self.step.start.f,
                                       not self.step.blind)
            self.step.program.keep_values()
        return 0

    cdef Condition factorise(self, double h) noexcept nogil:
        # The rounding of a time is no reason for new factors.
        if not fabs(h - self.factored) <= 0.02 * fabs(h):
            self.condition = self.system.factors.factorise(
                self.system.jacobian, h, self.newton.tableau.shifts, self.newton.stages // 2 + 1)
            self.factored = h
            self.nlu += 1
            self.step.work += self.system.factors.factor_cost
        return self.condition

    cdef void set_stages(self, int stages) noexcept nogil:
        if stages != self.newton.stages:
            self.newton.stages, self.newton.tableau = stages, &self.tableaux[(stages - FEWEST) // 2]
            self.factored = self.last_length = 0
        self.settled = 0

    cdef double estimate_error(self) except -1 nogil:
        """From the residuals at the start, and where the polynomial is least accurate."""
        cdef const Tableau* tableau = self.newton.tableau
        cdef Point* inner = &self.step.inner
        cdef double* x = self.newton.x
        cdef double[OCTET] probes
        cdef double residual = 0, error
        cdef Py_ssize_t i
        for i in range(self.step.size):
            transform(probes, tableau.to_probes, self.newton.z + OCTET * i, self.newton.stages)
            inner.y[i] = self.step.start.y[i] + probes[1]
            self.step.slope[i] = probes[3]  # for has_converged
            fill(x + OCTET * i, 0)
            x[OCTET * i] = -probes[2]
            x[OCTET * i + IMAGINARY] = tableau.probe[1] * (
                self.step.h * self.step.start.f[i] - probes[0])
        inner.s = tableau.probe[0]
        inner.t = self.step.start.t + inner.s * self.step.h
        self.step.rates(inner)
        for i in range(self.step.size):
            x[OCTET * i] += self.step.h * inner.f[i]
            residual = max(residual, fabs(x[OCTET * i]) * self.step.weights[i])
        error = self.filtered_size()
        return max(error, switching_error(self.step, residual, x)) if error <= 1 else error

    cdef double filtered_size(self) noexcept nogil:
        """Solve the real system for both parts of x, and give the larger in tolerances."""
        cdef const double* x = self.newton.x
        cdef double worst = 0, poison = 0
        cdef Py_ssize_t i
        self.newton.filter(1)
        for i in range(self.step.size):
            worst = max(worst, max(fabs(x[OCTET * i]), fabs(x[OCTET * i + IMAGINARY]))
                        / self.step.tolerance(i, self.step.end.y))
            poison += 0 * (x[OCTET * i] + x[OCTET * i + IMAGINARY])
        return worst if poison == 0 else INFINITY

    cdef double plan(self, double error, double lower, bint may_grow) noexcept nogil:
        """Choose the next order, by its progress for its cost, and give the factor on the step.

        `lower` is the error that the next lower order would have made.
        """
        cdef int stages = self.newton.stages, other
        cdef double length = fabs(self.step.h), gain, best, trend = 1
        cdef double ceiling = min(
            GROWTH if may_grow else 1,
            max(CONTRACTION / self.newton.contraction, 1 - 0.4 * self.is_fresh))
        error = max(error, 1e-9)
        cdef double factor = SAFETY * error ** (-1.0 / (stages + 1))
        # Gustafsson: where the ideal step has been shrinking, expect it to go on.
        if self.last_length and error > 1e-3:
            trend = max(min(factor * length / self.last_length, 1), 0.4)
        self.last_length = factor * length
        factor = max(min(trend * factor, ceiling), 0.2)
        self.settled += 1
        if self.settled < 3:
            return factor
        best, self.settled = factor / self.step_cost(stages), 0
        for other in range(max(stages - 2, FEWEST), min(stages + 2, MOST) + 1, 2):
            if other != stages:
                gain = lower if other < stages else error * min(error / lower, 1)
                gain = min(trend * SAFETY * gain ** (-1.0 / (other + 1)), ceiling)
                if gain / self.step_cost(other) > best:
                    best, factor = gain / self.step_cost(other), gain
                    self.set_stages(other)
        return factor

    cdef double look_ahead(self, double factor) except -1 nogil:
        """Get the next step's factors ready. Return its factor, or 0 if this step will not do.

        An implicit step damps a mode that grows faster than it can follow. So where a slow branch
        loses its stability, the steps would stay on it with no error to show, while the solution
        leaves. Such a mode changes the sign of a pivot. If it never shows, it is absent.
        """
        cdef double h = self.step.h, algebra = self.system.factors.factor_cost
        if self.step.end.switched and not self.step.weighted_norm(self.step.end.f) >= 0:
            return factor
        if self.system.jacobian_cost + algebra < 0.5 * self.step_cost(self.newton.stages) or (
                not 0.95 < factor < 1.3 and self.system.jacobian_cost < 2 * algebra) or (
                not self.is_fresh and self.newton.contraction > 0.6 * CONTRACTION) or (
                self.factored == 0 or not self.drift() < MAX_DRIFT):
            self.linearise(&self.step.end)
        else:
            self.is_fresh = False
            factor = 1 if 0.95 < factor < 1.3 else factor
        if self.factorise(factor * h) != UNSTABLE:
            self.patience = max(self.patience, PATIENCE)
        elif self.patience > 0:
            self.patience -= 1
            self.doubt_jac()
            factor = 1
            if self.factorise(h) == UNSTABLE:
                factor = 0
        if factor == 0 or self.is_fresh and not self.has_converged():
            self.has_jacobian, factor = False, 0
        return factor

    cdef bint has_converged(self) noexcept nogil:
        """Whether the Jacobian of the end, too, would leave the end where it is.

        Where steep friction lets go, that of the start makes a large residual look harmless.
        """
        cdef Py_ssize_t i
        for i in range(self.step.size):
            fill(self.newton.x + OCTET * i, 0)
            self.newton.x[OCTET * i] = self.step.h * self.step.end.f[i] - self.step.slope[i]
        return self.condition != STABLE or self.step.end.switched or self.filtered_size() < (
            10 * self.newton.last_correction + SETTLED + 100 * DBL_EPSILON / self.step.rtol[0])

    cdef double drift(self) except -1 nogil:
        """How far Newton's iteration at the end would contract, along one fixed direction."""
        cdef double* v = self.system.scratch
        cdef double* image = v + self.step.size
        cdef double speed = fabs(self.step.h) * self.step.weighted_norm(self.step.end.f), worst = 0
        cdef double largest = 0, turn = 0
        cdef Py_ssize_t i
        for i in range(self.step.size):
            turn = turn + 0.618034 - (turn > 0.381966)
            v[i] = (1 + 3 * turn) * self.system.increment(&self.step.end, i, speed) * (
                i < self.step.base)
        self.system.product(&self.step.end, v, image)
        for i in range(self.step.size):
            fill(self.newton.x + OCTET * i, 0)
            self.newton.x[OCTET * i] = (self.newton.tableau.shifts[0] * v[i]
                                        - self.factored * image[i])
        self.newton.filter(1)
        for i in range(self.step.base):
            worst = max(fabs(self.newton.x[OCTET * i] - v[i]) * self.newton.weights[i], worst)
            largest = max(fabs(v[i]) * self.newton.weights[i], largest)
        if self.step.traced:
            self.step.rates(&self.step.end)
        return worst / largest

    cdef bint passes_watches(self, Verdict* verdict) except -1 nogil:
        """End the step at the first thing that is watched, if the polynomial holds there too."""
        cdef Py_ssize_t i
        if not (self.step.watches() and self.step.program.plan.n_indicators):
            return True
        self.return_to_start()
        verdict.switch = end_at_first_watch(self.step)
        if self.step.end.s == 1 and not self.step.end.switched:
            return True
        self.is_fresh = False
        if self.step.end.switched:
            self.has_jacobian, self.newton.unit = False, 0
        self.step.residual(&self.step.trial, self.step.end.s, &self.step.end)
        for i in range(self.step.size):
            fill(self.newton.x + OCTET * i, 0)
            self.newton.x[OCTET * i] = self.step.slope[i]
        cdef double error = self.filtered_size()
        return self.step.end.switched and error == INFINITY or error < 4 and keeps_signs(self.step)


cdef bint leaves_zero(Step step) noexcept nogil:
    """Whether a component stirs that was exactly zero. That may seed a mode which was absent."""
    cdef Py_ssize_t i
    for i in range(step.base):
        if step.start.y[i] == 0 and step.end.y[i] != 0:
            return True
    return False


cdef bint is_damped(Radau radau, double error) noexcept nogil:
    """Whether the error is in modes that decay within the step, so that its end is right.

    This is for a transient that no step can resolve, as times are too far apart.
    """
    cdef double shift = radau.newton.tableau.shifts[0]
    cdef bint at_resolution = fabs(radau.step.h) < 100 * radau.step.resolution()
    return shift * radau.filtered_size() < (0.7 if at_resolution else 0.05) * error
