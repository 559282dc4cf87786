"""Radau's linear algebra in twofold precision, for steps that are too long for rounding.

In a conserved sum, or in the slow drift of a fast equilibrium, the large terms of the rates
cancel. A step h multiplies their rounding by h |λ|, so from 1e16 on nothing is left of such a mode,
neither in the residual nor in a pivot. With 32 digits in the rates, the Jacobian and its factors,
the steps keep growing. The state and Newton's corrections need no more digits than usual.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdlib cimport free
from libc.string cimport memset

from ..memory cimport zeroed
from ..step.step cimport EVERY_SWITCH
from ..tape.graph cimport FIRST_STATE
from ..wide cimport wide
from .factors cimport SINGULAR, STABLE, UNSTABLE, Condition, Row, sparse_factors
from .octets cimport IMAGINARY, OCTET, fill
from .twofold cimport minus, negated, plus, plus_multiple, product, quotient, twofold
from .twofold_tape cimport is_supported

cdef double HARMLESS = 1e4     # an h |J| whose rounding is not worth a look
cdef double HOPELESS = 1e13    # and one that can make a pivot zero
# What rounding may do to the state in one step:
cdef double DRIFT = 3e-13      # measured or in a correction of rtol, beside the largest component;
cdef double BOUND = 1e-6       # at most, beside the same;
cdef double SWAMPING = 1e-3    # and at most, beside each component itself
cdef int INTERVAL = 16         # Jacobians between two looks, at steps of about one length
cdef double COSTLIEST = 5e6    # nanoseconds for plain factors; these take some 20 times as long


@cython.final
cdef class Extended(Factors):
    def __cinit__(self, System system not None):
        cdef Py_ssize_t n = system.step.base
        self.pattern, self.plain = system.pattern, system.factors
        self.tape, self.onset = TwofoldTape(system.stages), INFINITY
        self.layout = self.plain if self.plain.rows != NULL else sparse_factors(self.pattern)
        self.count = self.layout.rows[self.layout.order[n - 1]].end
        self.factor_cost, self.solve_cost = 8 * self.layout.factor_cost, 8 * self.layout.solve_cost
        self.per_shift = 0.7
        self.jacobian = <Twofold*>zeroed(self.pattern.starts[n], sizeof(Twofold))
        self.low = <double*>zeroed(OCTET * <Py_ssize_t>system.step.size, sizeof(double))
        self.values = <Complex*>zeroed(IMAGINARY * self.count + n, sizeof(Complex))
        self.work = self.values + IMAGINARY * self.count

    def __dealloc__(self):
        free(self.jacobian)
        free(self.low)
        free(self.values)

    cdef Condition factorise(self, const double* jacobian, double h, const double* shifts,
                             int count) noexcept nogil:
        """Of its own Jacobian, which `choose_precision` has found."""
        cdef int shift
        for shift in range(1, count):
            eliminate(self, h, shifts, shift)
        return <Condition>eliminate(self, h, shifts, 0)

    cdef void solve(self, double* x, int count) noexcept nogil:
        cdef int shift
        for shift in range(count):
            substitute(self, x, self.low + (x - self.x), shift)
        memset(self.low + (x - self.x), 0, OCTET * sizeof(double) * self.pattern.size)

    cdef void add(self, double* x, Py_ssize_t place, double weight, Twofold a) noexcept nogil:
        """Add a multiple to one number of the right-hand sides."""
        cdef Twofold total = plus_multiple(Twofold(x[place], self.low[place]), weight, a)
        self.x, x[place], self.low[place] = x, total.high, total.low

    cdef Twofold rate(self, Py_ssize_t i, double rounded) noexcept nogil:
        """As last evaluated. Past the edge of a root, only the plain rate is finite."""
        cdef Twofold f = self.tape.values[self.tape.stages.program.graph.outputs[i]]
        return f if isfinite(f.high + f.low) else twofold(rounded)


cdef int add_rates(System system, double* x, int lane, double weight,
                   const Point* point) except -1 nogil:
    """Add a multiple of the rates at a point to one lane of the right-hand sides."""
    cdef Py_ssize_t i
    if not is_extended(system):
        for i in range(system.step.size):
            x[OCTET * i + lane] += weight * point.f[i]
        return 0
    (<Extended>system.extended).tape.evaluate(point.t, point.y, 1)
    for i in range(system.step.size):
        (<Extended>system.extended).add(x, OCTET * i + lane, weight,
                                        rate_of(system, i, point.f[i]))
    return 0


cdef int add_stage_rates(System system, double* x, const double* f, const double* rows,
                         int stages) except -1 nogil:
    """Add h Σ f_j rows_j over the stages in the system's inputs, whose plain rates are f."""
    cdef Twofold change
    cdef Py_ssize_t i
    cdef int stage, lane
    for stage in range(stages):
        (<Extended>system.extended).tape.evaluate(system.inputs[stage],
                                                  system.inputs + OCTET + stage, OCTET)
        for i in range(system.step.size):
            change = product(twofold(system.step.h), rate_of(system, i, f[OCTET * i + stage]))
            for lane in range(OCTET):
                if rows[OCTET * stage + lane]:
                    (<Extended>system.extended).add(x, OCTET * i + lane,
                                                    rows[OCTET * stage + lane], change)
    system.step.work += stages * (4 * system.pass_cost + 30 * system.step.size)
    return 0


cdef inline Twofold rate_of(System system, Py_ssize_t i, double rounded) noexcept nogil:
    if system.step.location != EVERY_SWITCH:
        return twofold(rounded)
    return (<Extended>system.extended).rate(i, rounded)


cdef int choose_precision(System system, const Point* point, double* x) except -1 nogil:
    """Give the system the factors that steps like the last need, before it is linearised.

    The point must be the one last evaluated. x has room for an octet for each component.
    """
    cdef double h = fabs(system.factored)
    cdef bint is_needed = is_extended(system)
    if system.mass is not None or system.program is None:
        return 0
    system.unseen += 1
    if system.step.location != EVERY_SWITCH:
        is_needed = False
    elif h and (system.unseen >= INTERVAL or not 0.1 * system.seen_at < h < 3 * system.seen_at):
        system.unseen, system.seen_at = 0, h
        is_needed = needs_digits(system, point, x)
    if is_needed != is_extended(system):
        with gil:
            system.factors = system.extended if is_needed else (<Extended>system.extended).plain
        system.factored = 0
    if is_needed:
        linearise(<Extended>system.extended, system, point)
    return 0


cdef bint needs_digits(System system, const Point* point, double* x) except -1 nogil:
    """Pass a bound on the rounding of the rates through the last factors, to see what it does."""
    cdef double h = fabs(system.factored), stiffness = 0, peak = 0, bound = 0, turn = 0, entry
    cdef bint is_swamped = False
    cdef Py_ssize_t i, place
    for i in range(system.step.base):
        fill(x + OCTET * i, 0)
        turn = turn + 0.618034 - (turn > 0.381966)
        for place in range(system.pattern.starts[i], system.pattern.starts[i + 1]):
            entry = h * fabs(system.jacobian[place])
            stiffness = max(stiffness, entry)
            x[OCTET * i] += (1 + turn) * DBL_EPSILON * entry * fabs(
                point.y[system.pattern.columns[place]])
        peak = max(peak, fabs(point.y[i]))
    if stiffness < HARMLESS or system.is_singular:
        return stiffness > HOPELESS and prepare(system)
    if is_extended(system):
        (<Extended>system.extended).x = x
    system.factors.solve(x, 1)
    for i in range(system.step.base):
        bound = max(bound, fabs(x[OCTET * i]))
        is_swamped |= fabs(x[OCTET * i]) > SWAMPING * fabs(point.y[i]) > 0
    is_swamped = is_swamped and stiffness > 0.1 * HOPELESS or (
        bound > min(BOUND, DRIFT / system.step.tolerances.tightest) * peak)
    if not (is_swamped or bound > DRIFT * peak) or not prepare(system):
        return False
    if is_swamped or bound >= (<Extended>system.extended).onset * peak:
        return True
    if is_extended(system) or not drift(<Extended>system.extended, system, point, x) > DRIFT * peak:
        return False
    (<Extended>system.extended).onset = 0.3 * bound / peak
    return True


cdef double drift(Extended extended, System system, const Point* point, double* x) except -1 nogil:
    """What rounding does in fact. It is far below the bound if the rates share their terms."""
    cdef double worst = 0
    cdef Py_ssize_t i
    extended.tape.evaluate(point.t, point.y, 1)
    for i in range(system.step.base):
        fill(x + OCTET * i, 0)
        x[OCTET * i] = system.factored * minus(extended.rate(i, point.f[i]),
                                               twofold(point.f[i])).high
    system.factors.solve(x, 1)
    for i in range(system.step.base):
        worst = max(worst, fabs(x[OCTET * i]))
    return worst


cdef bint prepare(System system) except -1 nogil:
    """Whether the system has extended factors, or can get them."""
    if system.extended is None and system.factors.factor_cost < COSTLIEST and (
            is_supported(system.stages)):
        with gil:
            system.extended = Extended(system)
    return system.extended is not None


cdef int linearise(Extended lu, System system, const Point* point) except -1 nogil:
    cdef const int* starts = lu.pattern.colour_starts
    cdef Twofold* changes = lu.tape.changes
    cdef int colour, place, column
    system.program.keep_values()
    lu.tape.evaluate(point.t, point.y, 1)
    for colour in range(lu.pattern.n_colours):
        for column in range(lu.pattern.size):
            changes[FIRST_STATE + column] = twofold(lu.pattern.colours[column] == colour)
        lu.tape.differentiate()
        for place in range(starts[colour], starts[colour + 1]):
            lu.jacobian[lu.pattern.by_colour[place]] = changes[
                system.program.graph.outputs[lu.pattern.rows[place]]]
    system.step.work += 3 * system.jacobian_cost
    return 0


cdef inline Complex times(Complex a, Complex b) noexcept nogil:
    return Complex(minus(product(a.real, b.real), product(a.imag, b.imag)),
                   plus(product(a.real, b.imag), product(a.imag, b.real)))


cdef inline void deduct(Complex* total, Complex a, Complex b) noexcept nogil:
    cdef Complex part = times(a, b)
    total[0] = Complex(minus(total.real, part.real), minus(total.imag, part.imag))


cdef inline Complex inverse(Complex a) noexcept nogil:
    """Smith's formula, as the square of a pivot may overflow."""
    cdef bint is_steep = fabs(a.imag.high) > fabs(a.real.high)
    cdef Twofold large = a.imag if is_steep else a.real, small = a.real if is_steep else a.imag
    cdef Twofold ratio = quotient(small, large)
    cdef Twofold first = quotient(twofold(1), plus(large, product(ratio, small)))
    cdef Twofold second = product(ratio, first)
    return Complex(second, negated(first)) if is_steep else Complex(first, negated(second))


cdef wide eliminate(Extended lu, double h, const double* shifts, int shift) noexcept nogil:
    """As the plain sparse factors do, but for one shift. The Condition is that of a real one."""
    cdef const int* columns = lu.layout.columns
    cdef Complex* values = lu.values + shift * lu.count
    cdef Complex* work = lu.work
    cdef Complex zero = Complex(twofold(0), twofold(0))
    cdef Condition condition = STABLE
    cdef Row row, above
    cdef Py_ssize_t place, i, entry, other
    memset(work, 0, lu.pattern.size * sizeof(Complex))
    for place in range(lu.pattern.size):
        i = lu.layout.order[place]
        row = lu.layout.rows[i]
        work[i] = Complex(twofold(shifts[shift]), twofold(shifts[IMAGINARY + shift]))
        for entry in range(lu.pattern.starts[i], lu.pattern.starts[i + 1]):
            other = lu.pattern.columns[entry]
            work[other].real = plus_multiple(work[other].real, -h, lu.jacobian[entry])
        for entry in range(row.first, row.middle):
            above = lu.layout.rows[columns[entry]]
            values[entry] = times(work[columns[entry]], values[above.middle])
            work[columns[entry]] = zero
            for other in range(above.middle + 1, above.end):
                deduct(&work[columns[other]], values[entry], values[other])
        if not 0 < fabs(work[i].real.high) < INFINITY:
            condition = SINGULAR
        elif work[i].real.high < 0 and condition == STABLE:
            condition = UNSTABLE
        values[row.middle] = inverse(work[i])
        work[i] = zero
        for entry in range(row.middle + 1, row.end):
            values[entry] = work[columns[entry]]
            work[columns[entry]] = zero
    return condition


cdef wide substitute(Extended lu, double* x, const double* low, int shift) noexcept nogil:
    cdef const int* columns = lu.layout.columns
    cdef const Complex* values = lu.values + shift * lu.count
    cdef Complex* work = lu.work
    cdef Row row
    cdef Py_ssize_t place, i, entry, real
    for place in range(lu.pattern.size):
        i = lu.layout.order[place]
        row, real = lu.layout.rows[i], OCTET * i + shift
        work[i] = Complex(Twofold(x[real], low[real]),
                          Twofold(x[real + IMAGINARY], low[real + IMAGINARY]))
        for entry in range(row.first, row.middle):
            deduct(&work[i], values[entry], work[columns[entry]])
    for place in range(lu.pattern.size - 1, -1, -1):
        i = lu.layout.order[place]
        row, real = lu.layout.rows[i], OCTET * i + shift
        for entry in range(row.middle + 1, row.end):
            deduct(&work[i], values[entry], work[columns[entry]])
        work[i] = times(work[i], values[row.middle])
        x[real] = work[i].real.high + work[i].real.low
        x[real + IMAGINARY] = work[i].imag.high + work[i].imag.low
    return 0
