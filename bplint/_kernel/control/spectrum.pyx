"""The one test for stiffness: a power iteration for the Jacobian's fastest mode."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt
from libc.stdlib cimport free

from ..memory cimport zeroed
from ..step.step cimport EVERY_SWITCH, Step

cdef int ROUNDS = 4           # few, as each estimate goes on from the last
cdef double STIRRING = 1e-3   # of the iterate: enough for a new fastest mode to take over
cdef double ALIKE = 0.1       # the accuracy of an estimate
cdef double UNEXCITED = 2000  # time constants, in which any seed of a growing mode would overflow


@cython.final
cdef class Spectrum(Part):
    def __cinit__(self, Step step not None):
        self.step = step
        self.direction = <double*>zeroed(step.size, sizeof(double))

    def __dealloc__(self):
        free(self.direction)

    cdef int estimate(self, const Point* point) except -1 nogil:
        """A tape must have the origin of its series at the point."""
        cdef double* image = self.probe().f
        cdef double norm = 0, before = 0, turn = 0, square
        cdef Py_ssize_t i
        cdef int _
        self.at_root = False
        for i in range(self.step.base):
            turn = turn + 0.618034 - (turn > 0.381966)  # multiples of the golden ratio, modulo 1
            self.direction[i] += STIRRING * (turn - 0.37)
            norm = max(norm, fabs(self.direction[i]))
        for i in range(self.step.base):
            self.direction[i] /= norm
        for _ in range(ROUNDS):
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
        # Noise or a jump passes for a huge derivative, but does not grow with the increment.
        if not self.step.traced and self.step.arrays is None:
            if self.apply_jacobian(point, 1) > 10 * self.apply_jacobian(point, 100):
                self.radius = 0
        return 0

    cdef void start_from(self, const double* vector, const double* y) noexcept nogil:
        """Have the next estimate, at the state y, begin with this vector."""
        cdef double norm = 1e-300
        cdef Py_ssize_t i
        for i in range(self.step.base):
            self.direction[i] = vector[i] / increment(self.step, i, y)
            norm = max(norm, fabs(self.direction[i]))
        for i in range(self.step.base):
            self.direction[i] = self.direction[i] / norm if isfinite(norm) else 0

    cdef double apply_jacobian(self, const Point* point, double scale) except -1 nogil:
        """The Jacobian times the direction, into the probe's rates. Return its largest entry."""
        cdef Point* probe = self.probe()
        cdef double norm = 0
        cdef Py_ssize_t i
        probe.t = point.t
        for i in range(self.step.base, self.step.size):
            probe.y[i] = 0
        for i in range(self.step.base):
            probe.y[i] = scale * self.direction[i] * increment(self.step, i, point.y)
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
                self.step.program.evaluate(point.t, point.y, probe.y,
                                           self.step.location == EVERY_SWITCH)
        for i in range(self.step.base):
            probe.f[i] /= scale * increment(self.step, i, point.y)
            probe.f[i] = probe.f[i] if isfinite(probe.f[i]) else 0
            norm = max(norm, fabs(probe.f[i]))
        return norm

    cdef double damping(self, const Point* point) except? -2 nogil:
        """After an estimate: 1 if the fastest mode only decays, and 0 if it only oscillates.

        It is the cosine between the mode and its rate, in the units of the state.
        """
        cdef const double* image = self.probe().f
        cdef double product = 0, length = 0, speed = 0, unit, mode, rate
        cdef Py_ssize_t i
        self.apply_jacobian(point, 1)
        for i in range(self.step.base):
            unit = increment(self.step, i, point.y)
            mode, rate = unit * self.direction[i], unit * image[i]
            product, length, speed = product + mode * rate, length + mode ** 2, speed + rate ** 2
        product /= sqrt(length) * sqrt(speed) + 1e-300
        return -product if self.step.t_bound > self.step.start.t else product

    cdef bint limits(self, double length, double accuracy_limit) noexcept nogil:
        """Whether steps of this length are stability-limited."""
        return length * self.radius > accuracy_limit

    cdef bint grows(self) noexcept nogil:
        return not fabs(self.growth - self.radius) > ALIKE * self.radius

    cdef bint is_unexcited(self, double earlier_radius, double covered) noexcept nogil:
        """Whether a growing mode has not shown for long, given the time covered by explicit steps.

        Such a mode, like that of a catalyst at zero, only hides the modes that decay. Its rate is
        steady, unlike the estimates beside a pole. A component must be exactly zero, since only
        then can implicit steps tell when the mode is excited after all.
        """
        cdef bint has_zero = False
        cdef Py_ssize_t i
        if covered and self.grows() and not self.at_root and (
                fabs(earlier_radius - self.radius) < ALIKE * self.radius):
            for i in range(self.step.base):
                has_zero |= self.step.start.y[i] == 0
        self.unseen = self.unseen + covered * self.radius if has_zero else 0
        return self.unseen > UNEXCITED


cdef inline double increment(Step step, Py_ssize_t i, const double* y) noexcept nogil:
    """For a difference, and the unit of each component of the iterate."""
    cdef double atol = step.tolerances.atol[i]
    return 1e-7 * fabs(y[i]) + 1e-3 * (atol if atol < INFINITY else 1e-4) + 1e-290
