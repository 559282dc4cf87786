"""The stage equations of a Radau step, M D Z = h f(y + Z), by the simplified Newton iteration.

In the eigenbasis of D they fall apart into one real system and a few complex ones.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..memory cimport zeroed
from ..step.step cimport EVERY_SWITCH
from ..wide cimport wide
from .extended cimport add_stage_rates, is_extended
from .octets cimport accumulate, add, affine, copy, deduct, fill, multiply, transform

cdef int MAX_ITERATIONS = 12
cdef double NOISE = 2e-3       # of the tolerance: an iteration may stagnate this far down
cdef double ROUNDING = 1e-11   # of the largest component: and on a tape, no further up than this
cdef double STUCK = 1e-5       # of the tolerance: a residual that may stay as it is
cdef double SMALL_UNIT = 1e-7  # of the tolerance: down to here, concentrations keep a digit


@cython.final
cdef class Newton:
    def __cinit__(self, Step step not None):
        cdef Py_ssize_t length = OCTET * <Py_ssize_t>step.size
        self.step = step
        self.storage = <double*>zeroed(6 * length + step.size + OCTET, sizeof(double))
        self.z = <double*>((<size_t>self.storage | 63) + 1)
        self.w, self.x, self.powers = self.z + length, self.z + 2 * length, self.z + 3 * length
        self.residuals, self.earlier = self.z + 4 * length, self.z + 5 * length
        self.weights = self.z + 6 * length

    def __dealloc__(self):
        free(self.storage)

    cdef bint solve(self) except -1 nogil:
        """Find the increments for step.h, with the factors as they are."""
        return iterate(self)

    cdef void filter(self, int shifts) noexcept nogil:
        """Apply the inverse of the iteration matrix to x. Derivatives of y share that of y."""
        cdef Py_ssize_t first = 0
        if self.system.mass is not None and not self.system.has_constraints:
            self.system.times_mass(self.x)
        while first < self.step.size:
            self.system.factors.solve(self.x + OCTET * first, shifts)
            self.step.work += self.system.factors.solve_cost
            first += self.step.base

    cdef void distrust_prediction(self) noexcept nogil:
        """Continue the last step along its chord, or if that has failed too, not at all."""
        cdef Py_ssize_t i
        cdef int k
        if self.degree == 1:
            self.unit = 0
        for i in range(self.step.size):
            for k in range(1, self.degree):
                self.powers[OCTET * i] += self.powers[OCTET * i + k]
        self.degree = 1

    cdef double keep_polynomial(self, double* u) noexcept nogil:
        """Write it as a series. Return the error that two stages fewer would make."""
        cdef double lower
        expand(self, u, &lower)
        self.origin, self.unit, self.degree = self.step.start.t, self.step.h, self.stages
        return lower


cdef wide iterate(Newton newton) except -1 nogil:
    cdef double size = 0, before, ratio = 0, first = 0, target
    cdef int iteration
    predict(newton)
    newton.contraction = 0
    for iteration in range(MAX_ITERATIONS):
        newton.iterations, before = iteration + 1, size
        find_residuals(newton)
        newton.filter(newton.stages // 2 + 1)
        size = newton.last_correction = correct(newton, iteration == 0)
        newton.finite = isfinite(size)
        if not newton.finite:
            return False
        if iteration == 0:
            first = size
            continue
        if size <= 1e-3 * newton.accuracy and is_noise(newton) and not is_stuck(newton):
            newton.contraction = 0
            return True
        # Stiff components lag by a round, so two rounds say more than one.
        newton.contraction = sqrt(ratio * size / before) if iteration > 1 else size / before
        ratio = size / before
        # The Jacobian holds within first / contraction of the solution. In a layer as thin as that
        # of tanh(v / 1e-6), this is less than the tolerance, and the next step must start there.
        target = newton.accuracy * min(first / newton.contraction, 1)
        if size * max(newton.contraction, ratio) <= target * (1 - newton.contraction):
            newton.contraction = min(newton.contraction, size / target)
            if not is_stuck(newton):
                return True
        elif not newton.contraction < (2 if iteration == 1 else 0.6):
            break
    if not is_noise(newton) or is_stuck(newton):
        return False
    newton.contraction = 0
    return True


cdef inline void predict(Newton newton) noexcept nogil:
    """Continue the polynomial of the last step, which ended where this one starts."""
    cdef double start = (newton.step.start.t - newton.origin) / newton.unit
    cdef double[OCTET] theta
    cdef double[OCTET] value = [0] * 8  # or GCC takes filling half of it for reading the rest
    cdef double* z
    cdef Py_ssize_t i
    cdef int k
    affine(theta, newton.step.h / newton.unit, newton.tableau.nodes, start)
    for i in range(newton.step.size):
        z = newton.z + OCTET * i
        fill(value, 0)
        if newton.unit:
            for k in range(newton.degree - 1, -1, -1):
                affine(value, 1, value, newton.powers[OCTET * i + k])
                multiply(value, value, theta)
        # The last lane has no stage, and so the node 0.
        affine(z, 1, value, -value[OCTET - 1])
        transform(newton.w + OCTET * i, newton.tableau.to_eigenbasis, z, newton.stages)


cdef inline int find_residuals(Newton newton) except -1 nogil:
    cdef double* inputs = newton.system.inputs
    cdef double h = newton.step.h
    cdef double[OCTET] residual
    cdef const double* moved = newton.w
    cdef Py_ssize_t i
    affine(inputs, h, newton.tableau.nodes, newton.step.start.t)
    inputs[newton.stages - 1] = newton.step.end.t
    for i in range(newton.step.size):
        affine(inputs + OCTET * (i + 1), 1, newton.z + OCTET * i, newton.step.start.y[i])
    newton.system.rates(newton.x, newton.stages)
    newton.residuals, newton.earlier = newton.earlier, newton.residuals
    if is_extended(newton.system):
        return find_extended_residuals(newton)
    if newton.system.has_constraints:
        moved = <double*>memcpy(newton.residuals, newton.w,
                                OCTET * sizeof(double) * newton.step.size)
        newton.system.times_mass(newton.residuals)
    for i in range(newton.step.size):
        transform(residual, newton.tableau.to_eigenbasis, newton.x + OCTET * i, newton.stages)
        affine(residual, h, residual, 0)
        deduct(residual, newton.tableau.shifts, moved + OCTET * i)
        copy(newton.residuals + OCTET * i, residual)
        copy(newton.x + OCTET * i, residual)
    newton.step.work += 15 * newton.step.size + 30
    return 0


cdef int find_extended_residuals(Newton newton) except -1 nogil:
    """The same in twofold precision, from the plain rates in x."""
    cdef size_t length = OCTET * sizeof(double) * newton.step.size
    cdef Py_ssize_t i
    memcpy(newton.residuals, newton.x, length)
    for i in range(newton.step.size):
        fill(newton.x + OCTET * i, 0)
        deduct(newton.x + OCTET * i, newton.tableau.shifts, newton.w + OCTET * i)
    add_stage_rates(newton.system, newton.x, newton.residuals, newton.tableau.to_eigenbasis,
                    newton.stages)
    memcpy(newton.residuals, newton.x, length)
    return 0


cdef inline double correct(Newton newton, bint first) noexcept nogil:
    """Add the correction in x, leave it there as one of z, and return its size."""
    cdef double[OCTET] change
    cdef double[OCTET] squares
    cdef double total = 0
    cdef Py_ssize_t i
    fill(squares, 0)
    for i in range(newton.step.size):
        add(newton.w + OCTET * i, newton.w + OCTET * i, newton.x + OCTET * i)
        transform(change, newton.tableau.from_eigenbasis, newton.x + OCTET * i, OCTET)
        add(newton.z + OCTET * i, newton.z + OCTET * i, change)
        copy(newton.x + OCTET * i, change)
        if first:
            newton.weights[i] = 1 / unit_of(newton, i)
        affine(change, newton.weights[i], change, 0)
        multiply(change, change, change)
        add(squares, squares, change)
    for i in range(OCTET):
        total += squares[i]
    return sqrt(total / (newton.stages * (1 + newton.step.size / 16.0)))


cdef inline double unit_of(Newton newton, Py_ssize_t i) noexcept nogil:
    """The tolerance, or less for a small concentration: left to chance, it would change sign."""
    cdef double* end = newton.step.end.y
    end[i] = newton.step.start.y[i] + newton.z[OCTET * i + newton.stages - 1]
    cdef double tolerance = newton.step.tolerance(i, end)
    if i >= newton.step.base or newton.step.was_negative[i] or newton.step.paired:
        return tolerance
    return min(tolerance, max(fabs(newton.step.start.y[i]), fabs(end[i]),
                              newton.step.tolerances.smallest) + SMALL_UNIT * tolerance)


cdef inline double largest(const double* octet) noexcept nogil:
    cdef double size = 0
    cdef int lane
    for lane in range(OCTET):
        size = max(size, fabs(octet[lane]))
    return size


cdef inline bint is_noise(Newton newton) noexcept nogil:
    """Whether the last correction is rounding, which does not contract, or a harmless noise."""
    cdef bint is_exact = newton.step.traced and newton.step.location == EVERY_SWITCH and (
        not newton.system.has_constraints)
    cdef double noise
    cdef Py_ssize_t i
    for i in range(newton.step.size):
        noise = NOISE * newton.step.tolerance(i, newton.step.end.y)
        if is_exact and i < newton.step.base:
            noise = min(noise, ROUNDING * newton.step.peak)
        if largest(newton.x + OCTET * i) > noise + 20 * DBL_EPSILON * fabs(newton.step.end.y[i]):
            return False
    return True


cdef inline bint is_stuck(Newton newton) noexcept nogil:
    """Too stiff a Jacobian gives tiny corrections that leave a large residual as it was."""
    cdef double[OCTET] change
    cdef double size
    cdef Py_ssize_t i
    for i in range(newton.step.size):
        # The first lane is a mean over the stages; it spares most components the rest.
        size = newton.residuals[OCTET * i]
        if fabs(size) <= 20 * fabs(size - newton.earlier[OCTET * i]):
            continue
        copy(change, newton.residuals + OCTET * i)
        size = largest(change)
        accumulate(change, -1, newton.earlier + OCTET * i)
        if size > STUCK * newton.step.tolerance(i, newton.step.end.y) + 20 * largest(change) and (
                largest(newton.x + OCTET * i) > 10 * DBL_EPSILON * fabs(newton.step.end.y[i])):
            return True
    return False


cdef wide expand(Newton newton, double* u, double* lower) noexcept nogil:
    cdef double[OCTET] modes
    cdef Py_ssize_t i, k, size = newton.step.size
    lower[0] = 0
    for i in range(size):
        transform(modes, newton.tableau.to_modes, newton.z + OCTET * i, newton.stages)
        transform(newton.powers + OCTET * i, newton.tableau.to_powers, modes, newton.stages)
        lower[0] = max(lower[0], 0.4 * fabs(modes[newton.stages - 2]) * newton.step.weights[i])
        u[i] = newton.step.start.y[i]
        for k in range(newton.stages):
            u[(k + 1) * size + i] = newton.powers[OCTET * i + k]
    return 0
