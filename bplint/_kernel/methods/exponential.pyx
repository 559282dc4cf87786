"""Exponential Adams steps for y' = L y + N(t, y) with a stiff diagonal L, as in Fourier space.

With N as a polynomial Σ c_p s^p, the step is exactly y_1 = e^z y_0 + h Σ p! φ_(p+1)(z) c_p, where
z = h L. The polynomial goes through the last k values of N to predict, and through the new one too
to correct. So a step takes two evaluations at any order.

The dense output is a polynomial too, and a step is only accepted if that follows every mode.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free

from ..memory cimport zeroed
from ..step.diagonal cimport mode_of, set_mode
from ..step.differences cimport Differences, largest_of
from ..step.limiter cimport Limiter
from ..step.step cimport Step
from .method cimport Forecast, History, implicit_length, is_stiff
from .multistep cimport Errors
from .phi cimport scaled_phi

cdef enum:
    MOST_POINTS = 9
    TABLE = MOST_POINTS + 2  # φ functions of each mode
    DEGREE = 20              # of the dense output

cdef double RESOLVED = 5       # the |z| up to which that degree follows e^(z s) to some 1e-5
cdef double STRICTNESS = 0.5   # on the error of the prediction, of which the correction leaves less
cdef double DEAD_ZONE = 1.2    # as another length needs other φ functions
cdef double RECOVERY = 1.03    # of a length that the dense output has refused, with each step
cdef double NOISE = 10         # tolerances: what explicit steps at their limit leave in fast modes
cdef double NEUTRAL = 1e-3     # the real part of z, beyond which a mode grows and is never noise
cdef double IDLE = 1e-2        # of the tolerance: a straight line serves a fast mode this small
cdef int YOUNG = 12            # steps, after which a wave of that size is no such noise
cdef double DAMPED = 10        # h times the radius of N, which L damps in the fast modes
cdef double MODE_COST = 120, TABLE_COST = 80  # nanoseconds for each mode


@cython.final
cdef class Exponential(Multistep):
    """Its `order` is that of the prediction, which is the number of past points."""

    def __cinit__(self, Step step not None, Limiter limiter not None):
        self.step, self.limiter, self.name = step, limiter, "exponential"
        self.implicit, self.starts_slowly, self.reluctance = True, True, 0.5
        self.highest, self.dead_zone, self.recovery = MOST_POINTS, DEAD_ZONE, RECOVERY

    def __dealloc__(self):
        free(self.u)

    cdef bint may_help(self, const History* history) noexcept nogil:
        return (history.dense or history.fills_in) and is_stiff(history) and (
            not self.step.tolerances.residual_tol)

    cdef int forecast(self, const History* history, Forecast* steps) except -1 nogil:
        self.forecasts += 1
        if not self.is_found and self.forecasts >= self.next_search:
            self.next_search = 8 * self.forecasts
            if self.diagonal is None:
                with gil:
                    self.diagonal = Diagonal(self.step)
                self.price_rates()
            self.is_found = self.diagonal.find(history.radius, history.dense)
        if self.is_found:
            steps.length = min(0.5 * implicit_length(self.step, history, 8),
                               DAMPED / self.diagonal.remainder)
            steps.work = self.step_cost(1, steps.length, history)
        return 0

    cdef void begin(self, const History* history) noexcept nogil:
        self.forget()
        self.age = 0

    cdef double step_cost(self, int order, double length, const History* history) noexcept nogil:
        return history.overhead + 2 * self.call_cost + MODE_COST * self.diagonal.count

    cdef int allocate(self) except -1:
        cdef Py_ssize_t count = self.diagonal.count, size = self.step.size
        self.past = Differences(2 * count, MOST_POINTS)
        self.u = <double*>zeroed((DEGREE + 1) * size + 2 * count * (TABLE + MOST_POINTS + 4),
                                 sizeof(double))
        self.psi = <double complex*>(self.u + (DEGREE + 1) * size)
        self.powers = self.psi + TABLE * count
        self.gains = self.powers + MOST_POINTS * count
        self.values = self.gains + count
        self.weights = <double*>(self.values + count)
        self.degrees = <char*>(self.weights + 2 * count)
        return 0

    cdef int restart(self, const History* history) except -1 nogil:
        """L is measured anew, as a switch or a jump may have changed it."""
        if self.u == NULL:
            with gil:
                self.allocate()
        else:
            self.diagonal.measure()
            self.step.return_to_start()
        self.past.count, self.tabulated = 0, 0
        self.remember()
        return 0

    cdef void remember(self) noexcept nogil:
        self.age += 1
        self.take_rest(&self.step.start)
        self.past.add(self.step.start.t, <double*>self.values, self.order + 1)

    cdef void take_rest(self, const Point* point) noexcept nogil:
        """N = f - L y, into `values`."""
        cdef Py_ssize_t m
        for m in range(self.diagonal.count):
            self.values[m] = mode_of(self.diagonal, point.f, m) - self.diagonal.linear[m] * (
                mode_of(self.diagonal, point.y, m))

    cdef int try_step(self, const History* history, Errors* errors) except -1 nogil:
        cdef Point* end = &self.step.end
        cdef double complex* defect = <double complex*>self.past.defect
        cdef Py_ssize_t m, count = self.diagonal.count
        cdef int j
        self.step.work += MODE_COST * count
        self.predict()
        self.step.rates(end)
        self.take_rest(end)
        self.past.combine(self.past.defect, self.past.at_end, self.order)
        self.past.compare(<double*>self.values, self.order, self.weights, errors.by_order)
        for j in range(3):
            errors.by_order[j] *= STRICTNESS
        errors.unresolved = 0
        if errors.by_order[1] > 1:
            return 0
        for m in range(count):
            set_mode(self.diagonal, end.y, m,
                     mode_of(self.diagonal, end.y, m) + self.gains[m] * defect[m])
        errors.unresolved = self.make_curve()
        self.step.use_polynomial(self.u, DEGREE)

        # The residual of the corrected end: what a second correction would change.
        self.step.rates(end)
        for m in range(count):
            self.values[m] += self.diagonal.linear[m] * mode_of(self.diagonal, end.y, m) - (
                mode_of(self.diagonal, end.f, m))
        errors.by_order[1] = max(errors.by_order[1],
                                 largest_of(<double*>self.values, self.weights, 2 * count))
        return 0

    cdef void predict(self) noexcept nogil:
        """Set step.end.y, the gains and the weights."""
        cdef double[TABLE] newest, shares  # p! φ_(p+1) = ψ_(p+1) / (p + 1)
        cdef double h = self.step.h
        cdef double complex y, gain, kernel
        cdef const double complex* psi
        cdef Py_ssize_t m, place, count = self.diagonal.count
        cdef int p, points = self.order
        if fabs(h - self.tabulated) > 1e-13 * fabs(h):  # more than the rounding of a time
            for m in range(count):
                scaled_phi(h * self.diagonal.linear[m], TABLE - 1, self.psi + TABLE * m)
            self.tabulated = h
            self.step.work += TABLE_COST * count
        self.past.expand(<double*>self.powers, points, points - 1, False)
        for p in range(points + 1):
            shares[p] = h / (p + 1)
            newest[p] = self.past.basis[points][p] / self.past.at_end[points]
        for m in range(count):
            psi = self.psi + TABLE * m
            y, gain = 0, times(shares[points] * newest[points], psi[points + 1])
            for p in range(points - 1, -1, -1):
                kernel = times(shares[p], psi[p + 1])
                y += kernel * self.powers[p * count + m]
                gain += times(newest[p], kernel)
            set_mode(self.diagonal, self.step.end.y, m,
                     y + psi[0] * mode_of(self.diagonal, self.step.start.y, m))
            self.gains[m], place = gain, self.diagonal.places[m]
            self.weights[2 * m] = self.weights[2 * m + 1] = extent(gain) * min(
                self.step.weights[place], self.step.weights[place + self.diagonal.gap])

    cdef double make_curve(self) noexcept nogil:
        """The dense output. Return how far it is from the exact flow, in tolerances."""
        cdef double complex[DEGREE + 1] terms
        cdef double complex[TABLE] forcing
        cdef double[TABLE] newest
        cdef const double complex* defect = <double complex*>self.past.defect
        cdef double complex z, start, end, rest
        cdef double h = self.step.h, worst = 0, error, weight
        cdef double negligible = NOISE if self.age < YOUNG else 1
        cdef Py_ssize_t m, place, size = self.step.size, count = self.diagonal.count
        cdef int p, degree, points = self.order
        for p in range(points + 1):
            newest[p] = h * self.past.basis[points][p] / self.past.at_end[points]
        for m in range(count):
            z, place = times(h, self.diagonal.linear[m]), self.diagonal.places[m]
            start = mode_of(self.diagonal, self.step.start.y, m)
            end = mode_of(self.diagonal, self.step.end.y, m)
            weight = min(self.step.weights[place], self.step.weights[place + self.diagonal.gap])
            degree, error, terms[1] = 1, 0, end - start
            if extent(z) <= RESOLVED or not (extent(start) + extent(end)) * weight < IDLE:
                for p in range(points):
                    forcing[p] = times(h, self.powers[p * count + m]) + times(newest[p], defect[m])
                forcing[points] = times(newest[points], defect[m])
                if extent(z) <= RESOLVED:
                    degree = DEGREE
                    follow_freely(terms, z, start, forcing, points)
                else:
                    degree, rest = points, follow_slavishly(terms, z, forcing, points)
                    error = extent(start - terms[0]) * weight
                    # A free wave within the tolerance is dropped, as implicit steps damp it.
                    if error < negligible and z.real < NEUTRAL:
                        end, error, terms[1] = rest, 0, terms[1] + terms[0] - start
                        set_mode(self.diagonal, self.step.end.y, m, end)
            # The linear term makes both ends exact.
            rest = end - start
            for p in range(2, max(degree, self.degrees[m]) + 1):
                terms[p] = terms[p] if p <= degree else 0
                rest -= terms[p]
                set_mode(self.diagonal, self.u + p * size, m, terms[p])
            set_mode(self.diagonal, self.u, m, start)
            set_mode(self.diagonal, self.u + size, m, rest)
            self.degrees[m], error = degree, max(error, extent(rest - terms[1]) * weight)
            worst = max(worst, error if error >= 0 else INFINITY)
        return worst


cdef inline void follow_freely(double complex* u, double complex z, double complex start,
                               const double complex* forcing, int degree) noexcept nogil:
    """The series of u' = z u + Σ forcing_p s^p, for a slow mode."""
    cdef int p
    u[0] = start
    for p in range(DEGREE):
        u[p + 1] = times(1.0 / (p + 1), z * u[p] + forcing[p] if p <= degree else z * u[p])


cdef inline double complex follow_slavishly(double complex* u, double complex z,
                                            const double complex* forcing,
                                            int degree) noexcept nogil:
    """The one polynomial that solves that equation, for a fast mode. Return its value at s = 1.

    Its distance from the start is a free transient or wave, which no polynomial could follow.
    """
    cdef double complex inverse = times(1 / (z.real * z.real + z.imag * z.imag), z.conjugate())
    cdef double complex term = 0, total = 0
    cdef int p
    for p in range(degree, -1, -1):
        term = u[p] = inverse * (times(p + 1, term) - forcing[p])
        total += term
    return total


cdef inline double complex times(double x, double complex z) noexcept nogil:
    """Cython would make x complex first."""
    z.real, z.imag = x * z.real, x * z.imag
    return z


cdef inline double extent(double complex z) noexcept nogil:
    """Within a tenth of |z|, and cheaper."""
    return max(fabs(z.real), fabs(z.imag)) + 0.4 * min(fabs(z.real), fabs(z.imag))
