"""Integrates the adjoint equations backwards: λ' = -f_yᵀ λ and μ' = -f_pᵀ λ.

The state comes from the stored curves of the solve, whoever took those steps, and no step here
spans two of them. The equations are linear, and as stiff as the problem. Radau IIA with seven
stages solves them, so that one reverse pass serves all the stages and the start of a step. The
error is measured, since λ has modes that y need not show: it is at rest in an equilibrium.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, isfinite, pow

from ..implicit.factors cimport SINGULAR, Factors, factors_for
from ..implicit.newton cimport Tableau
from ..implicit.octets cimport (
    OCTET, accumulate, add, affine, copy, deduct, fill, invert, times, transform,
)
from ..implicit.pattern cimport Pattern, given_pattern, tape_pattern
from ..memory cimport as_sized, doubles, new_vector
from ..tape.graph cimport FIRST_STATE, TIME, Graph
from ..wide cimport PACK, Vector, load, total_of, wide
from .transpose cimport Transpose

from functools import cache

import numpy as np

from ..implicit.tableau import STAGES as ALL_STAGES
from ..implicit.tableau import packed_tableaux, tableau

cnp.import_array()

cdef enum:
    STAGES = 7
    START = 7   # the lane without a stage, whose node is 0
    MIDDLE = 3  # the stage whose Jacobian the iteration uses
    MAX_ITERATIONS = 24

cdef double ITERATED = 0.01     # of the tolerance: how far the iteration goes
cdef double INSIDE = 1e-10      # of a step: its ends are moved in, as f_y may be singular there
cdef double MAX_GROWTH = 10
cdef double TREND = 1.6         # the most that a trend adds to the growth of a step
cdef double SIMILAR = 0.15      # the change of the step that old factors bear
cdef int QUICK = 7              # iterations, beyond which the factors count as out of date
cdef int SMALL = 40             # states, up to which factors cost less than the passes they save
cdef int PATIENCE = 12          # steps within one of the solve's, after which λ counts as stiff
cdef int MAX_TRIALS = 100_000   # within one step of the solve


class SweepFailed(Exception):
    """No step could be taken from the time that is the argument."""


def quadrature(nodes):
    """The weights of the stages in an integral, and of all lanes in the defect at the start."""
    vandermonde = np.polynomial.legendre.legvander(2 * nodes - 1, STAGES - 1).T
    integrals, at_start = np.eye(STAGES)[0], (-1.0) ** np.arange(STAGES)
    weights, extrapolation = np.linalg.solve(vandermonde, np.transpose([integrals, at_start])).T
    return np.concatenate([weights, [0], -extrapolation, [1]])


@cache
def rules_of_quadrature():
    return quadrature(tableau(STAGES)[0][:STAGES])


cdef inline double* numbers(cnp.ndarray array) noexcept nogil:
    return <double*>cnp.PyArray_DATA(array)


cdef Pattern transposed_pattern(Graph graph):
    cdef Pattern pattern = tape_pattern(graph, graph.n_states, graph.outputs)
    cdef int n = pattern.size
    starts = np.array(<int[:n + 1]>pattern.starts)
    columns = np.array(<int[:starts[n]]>pattern.columns) if starts[n] else starts[:0]
    order = np.argsort(columns, kind="stable")
    return given_pattern(columns[order].searchsorted(np.arange(n + 1)).astype(np.intc),
                         np.arange(n, dtype=np.intc).repeat(np.diff(starts))[order], n)


@cython.final
cdef class Sweep:
    """`by_state` is λ, which the caller changes in place at outputs, switches and jumps.

    `states_at(step, times)` gives y with a column for each time. The error of a derivative by x is
    held below `atol` / |x| + `rtol` times itself, where the `sizes` stand for |x| in the state.
    """

    cdef readonly cnp.ndarray by_state, by_parameters
    cdef object states_at
    cdef cnp.ndarray tableaux, rules
    cdef const Tableau* radau
    cdef const double* weights  # of the quadrature, and an octet on, of its defect
    cdef cnp.ndarray storage, nodes, sizes, entries, magnitudes, increments
    cdef Transpose transpose
    cdef Factors factors  # None while the plain iteration serves
    cdef dict known       # the factors for each tape
    cdef int n, iterations
    cdef double factored   # the step that the factors were made for, or 0
    cdef bint is_explicit  # whether the solve took no implicit step
    cdef double rtol, atol, planned
    cdef double last_length, last_error
    cdef double first_length  # that the first step after an output would have allowed
    cdef bint is_fresh        # whether the next step is such a one
    # An octet for each component: the increments at the stages, the same in the eigenbasis, λ at
    # the stages, and right-hand sides.
    cdef double* z
    cdef double* w
    cdef double* stages
    cdef double* x
    cdef long long steps, rejections, passes

    def __cinit__(self, states_at, int n_parameters, double rtol, double atol, sizes):
        self.tableaux, self.rules = packed_tableaux(), rules_of_quadrature()
        self.radau = <Tableau*>doubles(self.tableaux) + <int>ALL_STAGES.index(STAGES)
        self.weights = doubles(self.rules)
        self.n = np.size(sizes)
        self.states_at, self.sizes = states_at, as_sized(sizes, self.n, cnp.NPY_DOUBLE)
        self.rtol, self.atol, self.known = rtol, atol, {}
        self.by_state, self.by_parameters = np.zeros(self.n), np.zeros(n_parameters)
        self.nodes, self.storage = np.zeros(OCTET), np.zeros(4 * OCTET * <Py_ssize_t>self.n)
        cdef Py_ssize_t length = OCTET * <Py_ssize_t>self.n
        self.z = doubles(self.storage)
        self.w, self.stages, self.x = self.z + length, self.z + 2 * length, self.z + 3 * length

    @property
    def counts(self):
        """Steps, rejected steps and reverse passes."""
        return self.steps, self.rejections, self.passes

    def use(self, Transpose transpose not None, bint is_stiff):
        """Go on with these rates, whose switches are held."""
        cdef Graph graph = transpose.graph
        if (transpose.values == NULL or not graph.n_states == transpose.n_roots == self.n
                or graph.n_parameters != cnp.PyArray_SIZE(self.by_parameters)):
            raise ValueError("This tape is not held, or is of another size than the sweep.")
        if transpose is not self.transpose:
            self.magnitudes = np.zeros(graph.size)
        self.transpose, self.factors, self.is_explicit = transpose, None, not is_stiff
        self.increments = np.zeros(transpose.listing.sinks.count)
        if is_stiff or self.n <= SMALL or transpose in self.known:
            self.find_factors()

    def collect(self):
        """Bring `by_parameters` up to date. That is due before the switches are decided anew."""
        if self.transpose is not None:
            self.transpose.collect(doubles(self.by_parameters))

    def add(self, weights):
        """Pass an output. That sets off the fast modes of λ again, so start as after the last."""
        np.add(self.by_state, weights, out=self.by_state)
        self.planned, self.is_fresh = self.first_length or self.planned, True

    def cover(self, Py_ssize_t step, double start, double end):
        """Take λ from `start` back to `end`, both within that step of the solve."""
        # Time is counted from the start, as the modes that an output sets off may be far shorter
        # than the spacing of the times there.
        cdef double done = 0, whole = fabs(start - end), length, error
        cdef int trials = 0
        if self.transpose is None or self.transpose.listing.sinks.count != len(self.increments):
            raise ValueError("The sweep has no tape.")
        while done < whole:
            trials += 1
            length = whole - done
            if 0 < self.planned < length:
                length = min(self.planned, length / 2) if 1.1 * self.planned < length else length
            if trials > MAX_TRIALS or length <= max(1e-100 * whole, 4 * DBL_EPSILON * done):
                raise SweepFailed(start + copysign(done, end - start))
            if trials == PATIENCE and self.factors is None:
                self.find_factors()
            self.linearise(step, start, end, done, length)
            with nogil:
                error = attempt_step(self, copysign(length, start - end))
            if error <= 1:
                self.accept()
                error = max(error, DBL_EPSILON)
                done = whole if length == whole - done else done + length
                if length >= self.planned or error > 0.1:
                    self.planned = length * growth(self, length, error)
                self.last_length, self.last_error = length, error
                if self.is_fresh:
                    self.first_length, self.is_fresh = self.planned, False
            else:
                self.rejections += 1
                # The defect of a transient that the step passes over tells nothing of its length.
                self.planned = length * (0.9 * pow(error, -1.0 / (STAGES + 1)) if error < 100
                                         else 0.4 if not isfinite(error) else 0.1)

    cdef int find_factors(self) except -1:
        if self.transpose not in self.known:
            try:
                self.known[self.transpose] = factors_for(transposed_pattern(self.transpose.graph))
            except MemoryError:
                self.known[self.transpose] = None
        self.factors, self.factored = self.known[self.transpose], 0
        if self.factors is not None:
            self.entries = new_vector(self.factors.pattern.starts[self.n] + 1, cnp.NPY_DOUBLE)
        return 0

    cdef int linearise(self, Py_ssize_t step, double start, double end, double done,
                       double length) except -1:
        cdef double* values = self.transpose.values
        cdef double node
        cdef int lane
        for lane in range(OCTET):
            node = min(max(self.radau.nodes[lane], INSIDE), 1 - INSIDE)
            doubles(self.nodes)[lane] = start + copysign(done + node * length, end - start)
        cdef cnp.ndarray states = as_sized(self.states_at(step, self.nodes),
                                           OCTET * <Py_ssize_t>self.n, cnp.NPY_DOUBLE)
        cdef Py_ssize_t i
        copy(values + OCTET * TIME, doubles(self.nodes))
        for i in range(self.n):
            copy(values + OCTET * (FIRST_STATE + i), doubles(states) + OCTET * i)
        return self.transpose.evaluate()

    cdef void accept(self) noexcept:
        cdef const int* sinks = self.transpose.listing.sinks.first
        cdef Py_ssize_t i
        self.steps += 1
        for i in range(self.n):
            doubles(self.by_state)[i] += self.z[OCTET * i + STAGES - 1]
        for i in range(self.transpose.listing.sinks.count):
            self.transpose.totals[sinks[i]] += doubles(self.increments)[i]
            doubles(self.magnitudes)[sinks[i]] += fabs(doubles(self.increments)[i])


cdef double growth(Sweep sweep, double length, double error) noexcept:
    """Of the step. As a transient dies out, the trend of the last two allows more (Gustafsson)."""
    cdef double exponent = 1.0 / (STAGES + 1), trend = 1
    if sweep.last_length and not sweep.is_fresh:
        trend = max(length / sweep.last_length * pow(sweep.last_error / error, exponent), 1)
    return min(0.9 * pow(error, -exponent) * min(trend, TREND), MAX_GROWTH)


cdef double attempt_step(Sweep sweep, double h) noexcept nogil:
    """The error in tolerances, or infinity if the stages cannot be found."""
    cdef double[2] errors = [0, 0]
    if not (has_usable_factors(sweep, h) and iterate(sweep, h)):
        sweep.factored = 0
        if sweep.factors is not None:
            find_jacobian(sweep)
            if sweep.factors.factorise(numbers(sweep.entries), h, sweep.radau.shifts,
                                       STAGES // 2 + 1) == SINGULAR:
                return INFINITY
        if not iterate(sweep, h):
            return INFINITY
        sweep.factored = h
    measure(sweep, h, errors)
    return max(errors[0], errors[1]) if isfinite(errors[0] + errors[1]) else INFINITY


cdef inline bint has_usable_factors(Sweep sweep, double h) noexcept nogil:
    """Whether those of an earlier step will do, and new ones would cost many iterations."""
    return (sweep.factors is not None and fabs(h - sweep.factored) <= SIMILAR * fabs(h)
            and sweep.iterations <= QUICK
            and sweep.factors.factor_cost > QUICK * sweep.factors.solve_cost)


cdef void find_jacobian(Sweep sweep) noexcept nogil:
    """f_yᵀ at the middle stage, eight colours in a pass."""
    cdef const int* starts = sweep.factors.pattern.colour_starts
    cdef const double* found = sweep.transpose.adjoints + OCTET * FIRST_STATE
    cdef int count = sweep.factors.pattern.n_colours, first = 0, lane, place
    cdef double entry
    cdef Py_ssize_t i
    while first < count:
        for i in range(sweep.n):
            fill(sweep.x + OCTET * i, 0)
            lane = sweep.factors.pattern.colours[i] - first
            if 0 <= lane < OCTET:
                sweep.x[OCTET * i + lane] = 1
        sweep.transpose.seed(sweep.x, False)
        sweep.transpose.to_state(MIDDLE)
        sweep.passes += 1
        for lane in range(min(<int>OCTET, count - first)):
            for place in range(starts[first + lane], starts[first + lane + 1]):
                entry = found[OCTET * <Py_ssize_t>sweep.factors.pattern.rows[place] + lane]
                numbers(sweep.entries)[sweep.factors.pattern.by_colour[place]] = (
                    entry if isfinite(entry) else 0)
        first += OCTET


cdef inline double tolerance(Sweep sweep, Py_ssize_t i) noexcept nogil:
    cdef double start = numbers(sweep.by_state)[i], end = start + sweep.z[OCTET * i + STAGES - 1]
    return sweep.atol / numbers(sweep.sizes)[i] + sweep.rtol * max(fabs(start), fabs(end))


cdef inline void pull_stages(Sweep sweep, bint for_sinks) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(sweep.n):
        affine(sweep.stages + OCTET * i, 1, sweep.z + OCTET * i, numbers(sweep.by_state)[i])
    sweep.transpose.seed(sweep.stages, for_sinks)
    sweep.transpose.to_state(-1)
    sweep.passes += 1


cdef inline void solve(Sweep sweep, int shifts) noexcept nogil:
    """Apply the inverse of shift - h f_yᵀ to x. Without factors, f_y counts as zero."""
    cdef double[OCTET] inverse
    cdef Py_ssize_t i
    if sweep.factors is not None:
        sweep.factors.solve(sweep.x, shifts)
        return
    invert(inverse, sweep.radau.shifts, 1)
    for i in range(sweep.n):
        times(sweep.x + OCTET * i, sweep.x + OCTET * i, inverse)


cdef wide iterate(Sweep sweep, double h) noexcept nogil:
    """Solve D Z = h f_yᵀ (λ + Z) for the increments, and say whether that has converged."""
    cdef const double* rates = sweep.transpose.adjoints + OCTET * FIRST_STATE
    cdef double[OCTET] change
    cdef double size = 0, before = 0, earlier, largest
    cdef double* x
    cdef Py_ssize_t i
    cdef int iteration, lane
    for i in range(sweep.n):
        fill(sweep.z + OCTET * i, 0)
        fill(sweep.w + OCTET * i, 0)
    for iteration in range(MAX_ITERATIONS):
        sweep.iterations = iteration + 1
        pull_stages(sweep, False)
        for i in range(sweep.n):
            x = sweep.x + OCTET * i
            affine(x, h, rates + OCTET * i, 0)
            transform(x, sweep.radau.to_eigenbasis, x, STAGES)
            deduct(x, sweep.radau.shifts, sweep.w + OCTET * i)
        solve(sweep, STAGES // 2 + 1)
        earlier, before, size = before, size, 0
        for i in range(sweep.n):
            add(sweep.w + OCTET * i, sweep.w + OCTET * i, sweep.x + OCTET * i)
            transform(change, sweep.radau.from_eigenbasis, sweep.x + OCTET * i, OCTET)
            accumulate(sweep.z + OCTET * i, 1, change)
            largest = 0
            for lane in range(STAGES):
                largest += fabs(change[lane])
            if not isfinite(largest):
                return False
            size = max(size, largest / (STAGES * tolerance(sweep, i)))
        if size <= ITERATED:
            return True
        if iteration >= 3 and size > 0.7 * earlier:
            # Rounding errors keep a very stiff iteration from going further.
            return size <= 10 * ITERATED
    return False


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    cdef Vector products = load(a) * load(b)
    cdef int k
    for k in range(1, OCTET // PACK):
        products += load(a + k * PACK) * load(b + k * PACK)
    return total_of(products)


cdef wide measure(Sweep sweep, double h, double* errors) noexcept nogil:
    """The errors of λ and of μ, from their defects at the start, and the increments of μ."""
    cdef const double* rates = sweep.transpose.adjoints + OCTET * FIRST_STATE
    cdef const int* sinks = sweep.transpose.listing.sinks.first
    cdef double weight = sweep.radau.probe[1], error, size, increment
    cdef const double* magnitudes = numbers(sweep.magnitudes)
    cdef const double* adjoints = sweep.transpose.adjoints
    cdef const double* scalars = sweep.transpose.scalars
    cdef double* increments = numbers(sweep.increments)
    cdef const double* sink
    cdef double allowed, largest = 0, poison = 0
    cdef double[OCTET] probes
    cdef Py_ssize_t i
    for i in range(sweep.n):
        transform(probes, sweep.radau.to_probes, sweep.z + OCTET * i, STAGES)
        fill(sweep.x + OCTET * i, 0)
        sweep.x[OCTET * i] = h * rates[OCTET * i + START] - probes[0]
    solve(sweep, 1)
    for i in range(sweep.n):
        error = fabs(weight * sweep.x[OCTET * i]) / tolerance(sweep, i)
        errors[0] = max(errors[0], error) + 0 * error
        # In a stiff mode this takes the start to where the stages come from. Otherwise f_p would
        # magnify a harmless error of λ.
        sweep.z[OCTET * i + START] = sweep.x[OCTET * i]
    if not errors[0] <= 1:
        return 0
    pull_stages(sweep, True)
    sweep.transpose.to_sinks()
    weight *= fabs(h) / sweep.radau.shifts[0]
    for i in range(sweep.transpose.listing.sinks.count):
        sink, size = adjoints + OCTET * <Py_ssize_t>sinks[i], fabs(scalars[sinks[i]]) or 1
        # A tiny number may stand for zero. Only in a stiff model does rounding forbid that.
        if size < 1 and sweep.is_explicit:
            size = 1
        increment = increments[i] = h * dot(sweep.weights, sink)
        error = weight * fabs(dot(sweep.weights + OCTET, sink)) * size
        allowed = sweep.atol + sweep.rtol * size * (magnitudes[sinks[i]] + fabs(increment))
        poison += 0 * error
        if error > largest * allowed:
            largest = error / allowed
    errors[1] = largest + poison
    return 0
