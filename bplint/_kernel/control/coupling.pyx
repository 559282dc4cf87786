"""What a factorisation would cost, from how a disturbance spreads, without the Jacobian's pattern.

Each evaluation of f takes a disturbance to the neighbours of the states that have it. On a grid of
d dimensions it reaches some k^d states in k evaluations. Its front when it has reached them all is
about as large as the dense block that any elimination ends with.
"""

cimport cython
from libc.math cimport INFINITY, fabs, log
from libc.string cimport memcpy, memset

from ..methods.method cimport implicit_length
from ..step.step cimport Point, Step

cdef enum:
    ROUNDS = 6
    SEEDS = 3  # so that one on an inert boundary does not mislead

cdef int SMALL = 64          # states, whose factors cost little even if they are dense
cdef int SMALL_GRID = 500    # the same for sparse ones
cdef double NARROW = 1.4     # a front that grows less in the second half of the rounds is a band's
cdef double PER_CUBE = 0.1   # nanoseconds of a factorisation, for the cube of the front
cdef double PER_STATE = 500  # the same of a Radau step, for each state, however little the fill
cdef double ANALYSIS = 8000  # of a sparse pattern, for each state
cdef double PER_ENTRY = 20   # and of a dense one, for each entry
cdef double MOST_ENTRIES = 2.5e7  # beyond which the analysis gives up
cdef double FEWEST_STEPS = 8  # that Radau takes to the end, however smooth the solution
cdef double HIGHER_ORDER = 5  # its steps over those of a multistep method
cdef double OUT_OF_CACHE = 2.5  # the work of large factors over what their sizes suggest
cdef double VERY_STIFF = 3e4  # an h |λ| near which steps without a matrix reach their own limit
cdef double PATIENCE = 30    # times the work of the analysis, which then hardly adds to the loss
cdef double CAUTION = 3      # as the least work of a step is far below the likely work


cdef bint is_small(Step step) noexcept nogil:
    return step.base < SMALL


@cython.final
cdef class Coupling(Part):
    def __cinit__(self, Step step not None):
        self.step = step

    cdef int explore(self, bint has_hints) except -1 nogil:
        """Once, at the start of a step. A sampled function is dense unless it `has_hints`."""
        cdef double[ROUNDS + 1] counts
        cdef double n = self.step.base, work = self.step.work, front = 0, earlier, dimension
        cdef bint is_blind = not (self.step.traced or self.step.arrays is not None or has_hints)
        if self.is_known or is_small(self.step):
            return 0
        self.is_known = True
        if not is_blind:
            self.spread(counts)
            self.step.work = work
        self.is_dense = is_blind or counts[2] > n / 2
        if n < SMALL_GRID:
            return 0
        # A disturbance that is soon everywhere may have passed a few hubs, which cause no fill.
        if not self.is_dense and counts[ROUNDS] < n / 2:
            front = counts[ROUNDS] - counts[ROUNDS - 1]
            earlier = counts[ROUNDS // 2] - counts[ROUNDS // 2 - 1]
            if front <= NARROW * earlier or earlier == 0:
                return 0
            dimension = min(1 + log(front / earlier) / log(2.2), 3)
            front *= (n / counts[ROUNDS]) ** (1 - 1 / dimension) / SEEDS ** (1 / dimension)
        self.fill = PER_CUBE * (n if is_blind else front) ** 3 + PER_STATE * n
        self.analysis = ANALYSIS * n + self.is_dense * PER_ENTRY * min(n * n, MOST_ENTRIES)
        if is_blind and n * n > MOST_ENTRIES:
            self.analysis = 0
        elif self.step.arrays is not None:
            self.analysis += self.step.arrays.tape_cost
        return 0

    cdef double radau_length(self, const History* history, bint is_rivalled) noexcept nogil:
        """The time that a step with dear factors covers for its nominal work, given the last steps.

        They are `is_rivalled` if those were implicit too, so that accuracy has set their length.
        """
        cdef double length = history.steps_left * history.length / FEWEST_STEPS
        if self.fill == 0:
            return INFINITY
        if is_rivalled and history.length * history.radius < VERY_STIFF:
            length = min(length, HIGHER_ORDER * history.length)
        return min(length, implicit_length(self.step, history, 8)) / OUT_OF_CACHE

    cdef bint may_repay(self, const History* history, double lost, double rate,
                        bint is_rivalled) noexcept nogil:
        """Whether to analyse the pattern, when other steps take this work for each unit of time.

        The more the factors might gain, the less work need have been `lost` without them. If no
        other method for stiffness helps, it is done in the end, as the estimate may be wrong.
        """
        cdef double left = history.steps_left * history.length
        if self.fill == 0 or not is_rivalled and rate * history.length >= history.work * (
                1 - 1e-9) and lost > PATIENCE * (self.analysis + history.work):
            return True
        cdef double length = self.radau_length(history, is_rivalled)
        return rate * left > CAUTION * self.analysis and (
            lost * (rate * length / self.fill - 1) > CAUTION * self.analysis)

    cdef int spread(self, double* counts) except -1 nogil:
        """Count the states that have been reached after each round."""
        cdef const Point* start = &self.step.start
        cdef Point* probe = self.probe()
        cdef Py_ssize_t i, n = self.step.base
        cdef double* calm = self.step.inner.f
        cdef char* reached = <char*>self.scratch(n, 1)
        cdef double turn = 0
        cdef int k
        memset(reached, 0, n)
        memcpy(probe.y, start.y, self.step.size * sizeof(double))
        probe.t, counts[0] = start.t, SEEDS
        self.step.rates(probe)
        memcpy(calm, probe.f, n * sizeof(double))
        for k in range(1, SEEDS + 1):
            reached[<Py_ssize_t>(n * (0.618034 * k % 1))] = True
        for k in range(1, ROUNDS + 1):
            counts[k] = counts[k - 1]
            if counts[k] > n / 2:
                continue
            for i in range(n):
                turn = turn + 0.618034 - (turn > 0.381966)  # unequal, so that no stencil cancels
                probe.y[i] = start.y[i] + reached[i] * (1 + turn) * 1e-6 * (
                    fabs(start.y[i]) + 1e-2 * self.step.peak + 1e-100)
            self.step.rates(probe)
            for i in range(n):
                if probe.f[i] != calm[i] and not reached[i]:
                    reached[i] = True
                    counts[k] += 1
        return self.step.return_to_start()
