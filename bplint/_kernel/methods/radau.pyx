"""Radau IIA steps of order 5, 9 or 13, for where stability limits the series.

As with a series, the residual accepts a step: that of the collocation polynomial, which is also
the dense output. Passed through the iteration matrix, a residual gives the error that it builds up
in a slow mode, and the distance from equilibrium in a stiff one.

Hairer and Wanner, "Stiff differential equations solved by Radau methods" (1999), have the method.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdlib cimport free

from ..implicit.constraints cimport CONSISTENT, OTHER_BRANCH, UNKNOWN
from ..implicit.extended cimport add_rates, choose_precision, is_extended
from ..implicit.factors cimport SINGULAR, STABLE, UNSTABLE
from ..implicit.location_error cimport location_error
from ..implicit.octets cimport IMAGINARY, OCTET, fill, transform
from ..memory cimport doubles, zeroed
from ..step.limiter cimport Limiter
from ..step.step cimport Step
from .method cimport Forecast, History, Request, implicit_length, is_stiff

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
cdef int KEPT_SYSTEMS = 32      # one for each branch, while they are small
cdef int LARGE = 1000           # components
cdef double STRETCH = 1.05      # of a step, to spare a sliver before the end
cdef double TIGHT = 1e-6        # an rtol from which the highest order starts best
cdef double LAST_TIME = 1e305   # on an endless span, the next steps would overflow
# Above index 1, a very short step turns rounding into large errors. So these are the least shares
cdef double FIRST_SHARE = 1e-2  # of the span for the first try,
cdef double LAST_SHARE = 1e-4   # and of the longest step allowed for one that is cut at the end.
cdef double STRICTER = 0.1      # Newton's accuracy, for each index: the next step magnifies it
# A high gain magnifies the error of an algebraic variable in the operand of a switch. This share
cdef double LOCATED = 1e-2      # of its range is asked for, in so many tries:
cdef int LOCATING_TRIES = 4     # beyond them, the error is not the step's own.


@cython.final
cdef class Radau(Method):
    """`hints` is as for `System`."""

    def __cinit__(self, Step step not None, Limiter limiter not None, hints):
        self.step, self.limiter, self.name, self.hints = step, limiter, "Radau", hints
        self.implicit, self.reluctance = True, 1

    def __dealloc__(self):
        free(self.u)

    cdef bint prepare(self) except -1 nogil:
        """Have the system of the present tape ready. False if it is too large."""
        if self.system is not None and self.system.program is self.step.program:
            return True
        with gil:
            if self.newton is None:
                allocate(self)
            self.forget()
            if len(self.systems) >= KEPT_SYSTEMS or self.step.size > LARGE:
                self.systems.clear()
            self.system = self.newton.system = self.systems.get(self.step.program)
            try:
                if self.system is None:
                    self.system = self.newton.system = System(self.step, self.hints)
                    self.systems[self.step.program] = self.system
            except MemoryError as error:
                self.obstacle = str(error)
            return self.system is not None

    cdef int make_consistent(self) except -1 nogil:
        """Solve the algebraic equations at the start, if need be. Return the Consistency."""
        if self.constraints.is_settled:
            return CONSISTENT
        self.step.event_near = True  # an algebraic variable may jump, and with it an event
        if not self.constraints.evaluate(&self.step.start):
            return OTHER_BRANCH
        self.forget()
        return self.constraints.settle(self.system) if self.prepare() else UNKNOWN

    cdef bint may_help(self, const History* history) noexcept nogil:
        return self.obstacle is None and is_stiff(history)

    cdef int forecast(self, const History* history, Forecast* steps) except -1 nogil:
        if self.prepare():
            steps.work = self.step_cost(5) + history.overhead
            steps.length = implicit_length(self.step, history, 8)
        return 0

    cdef void begin(self, const History* history) noexcept nogil:
        self.forget()
        self.patience *= not history.unexcited

    cdef void forget(self) noexcept nogil:
        self.has_jacobian, self.patience, self.last_length = False, PATIENCE, 0
        if self.newton is not None:
            self.newton.unit = 0

    cdef double step_cost(self, int stages) noexcept nogil:
        """In nanoseconds, by the sizes."""
        cdef double algebra = self.system.factors.factor_cost + (
            5 * self.system.factors.solve_cost * (self.step.size // self.step.base))
        cdef double iterations = 2.5 + 0.3 * stages
        return (300 + min(self.system.jacobian_cost, 4 * self.system.stage_cost + algebra)
                + algebra * (1 + self.system.factors.per_shift * (stages // 2 - 1))
                + iterations * (self.system.pass_cost + stages * self.system.stage_cost
                                + 20 * self.step.size + 40))

    cdef int attempt(self, const Request* request, const History* history,
                     StepResult* result) except -1 nogil:
        if fabs(self.step.start.t) > LAST_TIME or self.obstacle is not None or not self.prepare():
            return 0
        if self.step.traced:
            self.system.stages.hold()
        cdef double length = max(min(request.length, LAST_TIME), request.shortest), factor
        self.step.set_unit(request.room if STRETCH * length > request.room else length)
        length = fabs(self.step.h)
        cdef bint is_shortest = length < 1.2 * request.shortest
        if self.constraints is None:
            factor = self.try_step(is_shortest, result)
        else:
            factor = self.try_constrained(request, is_shortest, result)
            length = fabs(self.step.h)
        self.took_step = result.accepted
        if result.accepted and length == request.room:
            factor = max(factor, request.length / length)
        if result.accepted or not (is_shortest and factor < 1):
            result.next_length = factor * length
        return 0

    cdef int retry(self, const Request* request, const History* history,
                   StepResult* result) except -1 nogil:
        # The Jacobian of a step that a limiter has refused is that of its end.
        self.has_jacobian &= not self.took_step
        self.step.return_to_start()
        return self.attempt(request, history, result)

    cdef double try_constrained(self, const Request* request, bint is_shortest,
                                StepResult* result) except -1 nogil:
        """`try_step` where there are algebraic equations."""
        cdef double length = fabs(self.step.h), left = fabs(self.step.t_bound - self.step.start.t)
        if self.constraints.highest > 1 and not (result.rejections or request.fixed):
            if self.constraints.longest == 0 and request.room < INFINITY:
                self.step.set_unit(max(length, FIRST_SHARE * request.room))
            if length == left < LAST_SHARE * request.longest and self.step.traced:
                self.step.h *= LAST_SHARE * request.longest / left
                is_shortest = False
        if not self.constraints.orientation:
            self.linearise(&self.step.start)
            self.constraints.orient(self.system, 1e-6 * fabs(self.step.h), 0)
            self.has_jacobian = False
        self.system.factors.orientation = self.constraints.orientation
        self.constraints.rejections = result.rejections
        self.newton.accuracy = ACCURACY * STRICTER ** (self.constraints.highest - 1)
        self.constraints.keep_tolerances()
        try:
            return self.try_step(is_shortest, result)
        finally:
            self.constraints.restore_tolerances()
            if result.accepted:
                self.constraints.note_step(self.system)

    cdef double try_step(self, bint is_shortest, StepResult* result) except -1 nogil:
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
        cdef bint overshoots = False
        if self.constraints is not None:
            self.constraints.widen_tolerances(self.system)
            overshoots = fabs(self.step.h) > fabs(self.step.t_bound - self.step.start.t)
            if overshoots:
                self.step.end.t = self.step.start.t + self.step.h
        if not self.newton.solve():
            self.has_jacobian, self.last_length = self.is_fresh, 0
            if not self.is_fresh:
                return 1
            self.doubt_jac()
            # The prediction may be at fault, the more so the higher its degree.
            if result.rejections:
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
        if not self.limiter.admits():  # asked now, to spare the next step's factorisation
            return 0.5
        self.step.rates(&self.step.end)
        if not (self.step.end.switched or self.step.weighted_norm(self.step.end.f) >= 0):
            return 0.5

        lower = self.newton.keep_polynomial(self.u)
        self.step.use_polynomial(self.u, stages)
        factor = self.look_ahead(self.plan(error, lower, result.rejections == 0))
        if factor == 0:
            return 0.4
        if overshoots:
            self.step.place(&self.step.end, 1, NULL)
            self.step.rates(&self.step.end)
            self.has_jacobian = False
        if not self.holds_when_cut(result):
            self.has_jacobian = False
            return min(self.step.end.s, 0.8)
        if error > 1:
            self.newton.unit = 0
        result.accepted = True
        return factor

    cdef int linearise(self, const Point* point) except -1 nogil:
        choose_precision(self.system, point, self.newton.x)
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

    cdef Condition factorise(self, double h) noexcept nogil:
        # The rounding of a time is no reason for new factors.
        if not fabs(h - self.factored) <= 0.02 * fabs(h):
            self.condition = self.system.factors.factorise(
                self.system.jacobian, h, self.newton.tableau.shifts, self.newton.stages // 2 + 1)
            self.factored = self.system.factored = h
            self.system.is_singular = self.condition == SINGULAR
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
            x[OCTET * i + IMAGINARY] = -tableau.probe[1] * probes[0]
        if self.constraints is not None:
            self.system.times_mass(x)
        inner.s = tableau.probe[0]
        inner.t = self.step.start.t + inner.s * self.step.h
        self.step.rates(inner)
        add_rates(self.system, x, 0, self.step.h, inner)
        add_rates(self.system, x, IMAGINARY, tableau.probe[1] * self.step.h, &self.step.start)
        for i in range(self.step.size):
            if self.constraints is not None and (
                    self.constraints.mass.is_algebraic(i % self.step.base)):
                x[OCTET * i + IMAGINARY] = 0  # what the last step has left, which no step can mend
            else:
                residual = max(residual, fabs(x[OCTET * i]) * self.step.weights[i])
        error = self.filtered_size()
        if self.constraints is not None and self.constraints.rejections < LOCATING_TRIES:
            residual = max(residual, 1 / LOCATED)
        return max(error, location_error(self.step, self, residual, x)) if error <= 1 else error

    cdef int set_residual(self, const Point* point) except -1 nogil:
        """Put h f - M h y' into x, where step.slope is h y'."""
        cdef double* x = self.newton.x
        cdef Py_ssize_t i
        for i in range(self.step.size):
            fill(x + OCTET * i, 0)
            x[OCTET * i] = -self.step.slope[i]
        if self.constraints is not None:
            self.system.times_mass(x)
        return add_rates(self.system, x, 0, self.step.h, point)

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
        leaves. Such a mode changes the sign of a pivot. If it never shows, it is unexcited.
        """
        cdef double h = self.step.h, algebra = self.system.factors.factor_cost
        if self.step.end.switched and not self.step.weighted_norm(self.step.end.f) >= 0:
            return factor
        if self.system.jacobian_cost + algebra < 0.5 * self.step_cost(self.newton.stages) or (
                not 0.95 < factor < 1.3 and self.system.jacobian_cost < 2 * algebra) or (
                not self.is_fresh and self.newton.contraction > 0.6 * CONTRACTION) or (
                self.factored == 0 or is_extended(self.system) or not self.drift() < MAX_DRIFT):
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

    cdef bint has_converged(self) except -1 nogil:
        """Whether the Jacobian of the end, too, would leave the end where it is.

        Where steep friction lets go, that of the start makes a large residual look harmless.
        """
        if self.condition != STABLE or self.step.end.switched:
            return True
        self.set_residual(&self.step.end)
        return self.filtered_size() < (
            10 * self.newton.last_correction + SETTLED
            + 100 * DBL_EPSILON / self.step.tolerances.tightest)

    cdef double drift(self) except -1 nogil:
        """How far Newton's iteration at the end would contract, along one fixed direction."""
        cdef double* v = self.system.vectors
        cdef double* image = v + self.step.size
        cdef double* x = self.newton.x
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
            self.newton.x[OCTET * i] = self.newton.tableau.shifts[0] * v[i]
        if self.constraints is not None:
            self.system.times_mass(self.newton.x)
        for i in range(self.step.size):
            x[OCTET * i] -= self.factored * image[i]
        self.newton.filter(1)
        for i in range(self.step.base):
            worst = max(fabs(self.newton.x[OCTET * i] - v[i]) * self.newton.weights[i], worst)
            largest = max(fabs(v[i]) * self.newton.weights[i], largest)
        if self.step.traced:
            self.step.rates(&self.step.end)
        return worst / largest

    cdef bint holds_when_cut(self, StepResult* result) except -1 nogil:
        """End the step where the limiters say, and test the polynomial there too."""
        if not self.step.has_indicators():
            return True
        self.step.return_to_start()
        result.switch = self.limiter.cut()
        if self.step.end.s == 1 and not self.step.end.switched:
            return True
        self.is_fresh = False
        if self.step.end.switched:
            self.has_jacobian, self.newton.unit = False, 0
        cdef Point* probe = self.probe()
        self.step.place(probe, self.step.end.s, self.step.slope)
        self.step.rates(probe)
        self.set_residual(probe)
        cdef double error = self.filtered_size()
        self.step.left_domain |= error == INFINITY
        return self.step.end.switched and error == INFINITY or error < 4

cdef int allocate(Radau radau) except -1:
    radau.coefficients, radau.systems = packed_tableaux(), {}
    if radau.coefficients.nbytes != 3 * sizeof(Tableau):
        raise ValueError("The tableaux do not have the kernel's layout.")
    radau.tableaux = <const Tableau*>doubles(radau.coefficients)
    if radau.u == NULL:
        radau.u = <double*>zeroed((MOST + 1) * <Py_ssize_t>radau.step.size, sizeof(double))
    radau.newton = Newton(radau.step)
    radau.newton.accuracy = ACCURACY
    radau.set_stages(5 if radau.step.tolerances.tightest > TIGHT else 7)
    return 0


cdef bint leaves_zero(Step step) noexcept nogil:
    """Whether a component moves that was exactly zero. That may excite an unstable mode."""
    cdef Py_ssize_t i
    for i in range(step.base):
        if step.start.y[i] == 0 and step.end.y[i] != 0:
            return True
    return False


cdef bint is_damped(Radau radau, double error) noexcept nogil:
    """Whether the error is in modes that decay within the step, so that its end is right.

    This is for a transient that no step can resolve. If that is as times are too far apart, Python
    follows it on a finer clock instead, unless `fun` does not give the motion or is too large.
    """
    cdef double shift = radau.newton.tableau.shifts[0]
    cdef bint at_resolution = fabs(radau.step.h) < 100 * radau.step.resolution()
    if radau.constraints is not None:
        if radau.constraints.highest > 1:
            return False
        radau.system.times_mass(radau.newton.x)
    elif at_resolution and not radau.step.blended and radau.step.base <= LARGE:
        return False
    return shift * radau.filtered_size() < (0.7 if at_resolution else 0.05) * error
