"""Steps LANES members at a time, each by its own length, and refills a lane as it falls free.

A round is the ordinary case of a series step, tried once in each lane. A member that meets
anything else leaves at the start of that step. No lane reads another, so a member's numbers do not
depend on who travels with it.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, copysign, fabs
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..control.spectrum cimport Spectrum
from ..control.step_size cimport Controller, after_refusal, first_plan, plan_next
from ..limiters.limiters cimport Limiters
from ..memory cimport as_doubles, as_sized, doubles, zeroed
from ..methods cimport bpl
from ..methods.method cimport adjustment
from ..step.confirmation cimport Confirmation
from ..step.step cimport Point, Step, inner_share
from ..summation.laplace cimport GaussLaguerre
from ..tape.graph cimport Graph
from ..wide cimport LANES
from .programs cimport Programs
from .sums cimport Sums, fit_denominators, set_weights, sums_at, weighted_norms

import numpy as np

cnp.import_array()

cdef enum:
    # What has become of a member.
    ELSEWHERE = 0  # it starts on another branch than the tape's
    REFUSED = 1    # it must be solved alone from the start
    LEFT = 2       # it goes on alone from t_end
    ARRIVED = 3

    MAX_SLOTS = 512       # beyond this the table of all the lanes outgrows the cache
    MAX_NODES = 4096
    MAX_TROUBLE = 20      # a rejection counts 3, and an accepted step -2
    MAX_KINK_STOPS = 20   # a root that keeps cutting steps short needs the lone solve's remedies
    FIRST_LOOK = 4        # steps between two looks at the spectrum: at first,
    RAREST_LOOK = 32      # and later
    STIFF_LOOKS = 4       # in a row that find the step stability-limited
    WORTH_LEAVING = 500   # stability-limited steps, which cost what the start of a lone solve does
    LONGEST_UNCHECKED = 4096  # steps

FATES = ELSEWHERE, REFUSED, LEFT, ARRIVED
WIDTH = LANES

cdef double CAUTION = 0.95    # on the step, as a rejection costs a lane its whole round
cdef double CRAWLING = 1e-7   # of the way so far: so short a step is near a singularity


cdef struct Lane:
    Py_ssize_t member  # or -1
    Py_ssize_t stored  # how many of the wanted times it has reached
    long long steps
    long long check    # after so many steps the real fun is asked again
    long long look     # and after so many the Jacobian
    Controller controller
    double gain        # as in BorelPadeLaplace
    double estimate    # of this round, in scaled time
    double guess
    double peak        # as in Step
    int kink_stops
    int trouble
    int stiff_looks    # looks in a row at which stability limited the step


def suits(Graph graph not None):
    """Whether a tape gains by lanes. A large one fills the vectors by itself."""
    return not graph.n_blocks and graph.size <= MAX_NODES and (
        Programs(graph, 2).plan.n_slots <= MAX_SLOTS)


@cython.final
cdef class Batch:
    """Members with a row each of `states` and `parameters`, as real numbers, on one tape.

    `step` has their tolerances, and calls `problem`, whose `args` are set to those of a member.
    Without a `quadrature`, the series are not resummed. The results are in the public arrays.
    """

    cdef readonly cnp.ndarray fates, t_end, y_end, stored, y
    cdef cnp.ndarray states, parameters, t_eval, lengths
    cdef object problem, args, events, quadrature
    cdef Step step
    cdef Limiters limiters
    cdef Spectrum spectrum
    cdef Confirmation confirmation
    cdef Programs programs
    cdef Sums sums
    cdef double t0, first_step, min_step, max_step, max_steps
    cdef Py_ssize_t count, entered, size, n_wanted
    cdef char* settled    # for each member, whether the real fun has had its last word
    cdef double[3] q

    cdef Lane[LANES] lanes
    cdef double[LANES] t, h, s, end_t, reach, errors
    cdef double* storage
    cdef double* start    # these hold number i of a lane at i * LANES + lane
    cdef double* end
    cdef double* inner
    cdef double* slope
    cdef double* end_slope
    cdef double* weights
    cdef char* was_negative  # a row for each lane

    def __cinit__(self, Graph graph not None, Step step not None, int order,
                  GaussLaguerre quadrature, problem, events, args, states, parameters, t_eval,
                  double t0, double t_bound, double first_step, double min_step, double max_step,
                  double max_steps):
        if step.size != graph.n_states or order < 4:
            raise ValueError(f"The tape does not fit the state, the events or order {order}.")
        self.programs, self.step, self.quadrature = Programs(graph, order), step, quadrature
        self.limiters, self.spectrum = Limiters(step), Spectrum(step)
        self.confirmation = Confirmation(step)
        self.limiters.prepare()
        self.problem, self.events, self.args = problem, list(events), list(args)
        self.count, self.size = len(self.args), step.size
        self.states = as_sized(states, self.count * self.size, cnp.NPY_DOUBLE)
        self.parameters = as_sized(parameters, self.count * graph.n_parameters, cnp.NPY_DOUBLE)
        self.t_eval = as_doubles(t_eval)
        self.n_wanted = cnp.PyArray_SIZE(self.t_eval)
        self.t0, self.first_step, self.min_step = t0, first_step, min_step
        self.max_step, self.max_steps = max_step, max_steps

        self.fates, self.stored = np.zeros(self.count, np.int8), np.zeros(self.count, np.intp)
        self.t_end, self.lengths = np.empty(self.count), np.empty(self.count)
        self.y_end = np.empty((self.count, self.size))
        self.y = np.full((self.count, self.size * self.n_wanted), NAN)
        self.settled = <char*>zeroed(self.count + LANES * self.size, sizeof(char))
        self.was_negative = self.settled + self.count
        cdef Py_ssize_t row = LANES * self.size
        self.storage = <double*>zeroed(6 * row + LANES, sizeof(double))
        self.start = <double*>((<size_t>self.storage | 63) + 1)
        self.end, self.inner = self.start + row, self.start + 2 * row
        self.slope, self.end_slope = self.start + 3 * row, self.start + 4 * row
        self.weights = self.start + 5 * row

        self.sums.u, self.sums.stride = self.programs.table.rows, self.programs.table.stride
        self.sums.size, self.sums.order, self.sums.paired = step.size, order, step.paired
        self.sums.resummed = quadrature is not None
        step.program, step.traced, step.t_bound = self.programs.lone, True, t_bound
        step.series.u, step.series.stride = step.program.table.rows, step.program.table.stride
        step.series.order, step.series.q, self.q[0] = order, self.q, 1
        if quadrature is not None:
            step.series.rule = self.sums.rule = &quadrature.rule
        for lane in range(LANES):
            self.lanes[lane].member = -1

    def __dealloc__(self):
        free(self.settled)
        free(self.storage)

    @property
    def cost(self):
        """Of a round, in nanoseconds on a typical processor."""
        return 800 + 4 * self.programs.lone.cost

    def run(self, Py_ssize_t rounds):
        """Take some rounds, have the real fun confirm them, and say whether any are left."""
        cdef bint busy = True
        cdef Py_ssize_t member
        cdef int lane
        with nogil:
            while rounds > 0 and busy:
                busy, rounds = self.fill(), rounds - 1
                if busy:
                    self.take_round()
        for lane in range(LANES):
            member = self.lanes[lane].member
            if member >= 0 and self.lanes[lane].steps > self.lanes[lane].check:
                self.lanes[lane].check = self.lanes[lane].steps + LONGEST_UNCHECKED
                self.note_position(lane)
                if not self.is_confirmed(member):
                    self.release(lane, REFUSED)
        for member in range(self.entered):
            if self.fate(member)[0] >= LEFT and not self.settled[member]:
                self.settled[member] = True
                if not self.is_confirmed(member):
                    self.fate(member)[0] = REFUSED
        return busy

    # Entering and leaving.

    cdef signed char* fate(self, Py_ssize_t member) noexcept nogil:
        return <signed char*>cnp.PyArray_DATA(self.fates) + member

    cdef int choose(self, Py_ssize_t member, double t, const double* y) except -1 nogil:
        return self.programs.choose(
            row_of(self.parameters, member, self.step.program.graph.n_parameters), t, y)

    cdef bint fill(self) except -1 nogil:
        """Put waiting members into the free lanes. Return whether any lane is taken."""
        cdef bint busy = False
        cdef int lane
        for lane in range(LANES):
            while self.lanes[lane].member < 0 and self.entered < self.count:
                self.entered += 1
                self.enter(lane, self.entered - 1)
            busy |= self.lanes[lane].member >= 0
        return busy

    cdef int enter(self, int lane, Py_ssize_t member) except -1 nogil:
        cdef const double* y = row_of(self.states, member, self.size)
        cdef Point* start = &self.step.start
        cdef double peak = 0
        cdef Py_ssize_t i
        self.choose(member, self.t0, y)
        if not self.step.program.on_branch():
            return 0
        self.programs.enter(lane)
        self.t[lane] = start.t = self.t0
        for i in range(self.size):
            self.start[i * LANES + lane] = start.y[i] = y[i]
            start.f[i] = self.step.program.values[self.step.program.graph.outputs[i]]
            self.was_negative[lane * self.size + i], peak = y[i] < 0, max(peak, fabs(y[i]))
        self.step.set_weights()
        self.lanes[lane] = Lane(
            member=member, stored=0, steps=0, check=LONGEST_UNCHECKED, look=FIRST_LOOK,
            controller=first_plan(self.step, self.first_step, self.min_step), gain=1, estimate=0,
            guess=0, peak=peak, kink_stops=0, trouble=0, stiff_looks=0)
        if self.next_wanted(lane) == self.t0:
            self.keep(lane, self.start)
        return 0

    cdef void note_position(self, int lane) noexcept nogil:
        cdef Py_ssize_t member = self.lanes[lane].member
        row_of(self.t_end, member, 1)[0] = self.t[lane]
        row_of(self.lengths, member, 1)[0] = self.lanes[lane].controller.planned
        (<Py_ssize_t*>cnp.PyArray_DATA(self.stored))[member] = self.lanes[lane].stored
        self.pick(self.start, lane, row_of(self.y_end, member, self.size))

    cdef void release(self, int lane, int fate) noexcept nogil:
        # A limit on the steps is for the whole solve, so only one stepper can count them.
        if fate == LEFT and (self.lanes[lane].steps == 0 or self.max_steps < INFINITY):
            fate = REFUSED
        self.note_position(lane)
        self.fate(self.lanes[lane].member)[0] = fate
        self.lanes[lane].member = -1

    cdef void pick(self, const double* rows, int lane, double* y) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            y[i] = rows[i * LANES + lane]

    # One round.

    cdef int take_round(self) except -1 nogil:
        cdef int lane
        self.expand()
        if self.sums.resummed:
            fit_denominators(&self.sums, self.weights, self.reach)
        for lane in range(LANES):
            if self.lanes[lane].member >= 0:
                self.aim(lane)
        self.find_residuals()
        for lane in range(LANES):
            if self.lanes[lane].member >= 0 and not self.judge(lane):
                self.s[lane] = 0
        self.keep_inside()
        for lane in range(LANES):
            if self.lanes[lane].member >= 0 and self.s[lane]:
                self.commit(lane)
        return 0

    cdef int expand(self) except -1 nogil:
        """The series, and from their last terms a guess at each step."""
        cdef const double* last = self.sums.u + self.sums.order * self.sums.stride
        cdef double[LANES] sizes, before, longest
        cdef double way, room
        cdef Lane* own
        cdef int lane
        for lane in range(LANES):
            own, way = &self.lanes[lane], self.step.t_bound - self.t[lane]
            room = min(fabs(way), self.max_step)
            self.h[lane] = copysign(min(own.controller.planned, room), way) * (own.member >= 0)
            longest[lane] = min(room, own.controller.longest) / fabs(self.h[lane])
        self.programs.expand(self.t, self.start, self.h)
        self.weigh(self.start)
        weighted_norms(&self.sums, last, NULL, NULL, self.weights, sizes)
        weighted_norms(&self.sums, last - self.sums.stride, NULL, NULL, self.weights, before)
        for lane in range(LANES):
            own = &self.lanes[lane]
            self.s[lane] = self.reach[lane] = 0
            if own.member < 0:
                continue
            own.estimate = bpl.estimate_from(sizes[lane], before[lane], self.sums.order)
            # A series that overflows, or that is flat, says nothing about the step.
            if bpl.is_overflowing(own.estimate) or own.estimate == INFINITY:
                self.release(lane, LEFT)
                continue
            own.guess = CAUTION * own.gain * own.estimate
            self.reach[lane] = min(longest[lane], 2 * own.guess)
        return 0

    cdef void weigh(self, const double* y) noexcept nogil:
        set_weights(&self.sums, y, self.step.tolerances.rtol, self.step.tolerances.atol,
                    self.weights)

    cdef int aim(self, int lane) except -1 nogil:
        """Choose the end to try: at a representable time, and within the limiters' reach."""
        cdef Lane* own = &self.lanes[lane]
        cdef double t = self.t[lane], h = self.h[lane], bound = self.step.t_bound
        cdef double s = min(own.guess, self.reach[lane])
        if self.programs.plan.n_indicators:
            self.lend(lane)
            s = min(s, self.limiters.limit(self.reach[lane]))
            own.kink_stops = self.limiters.indicators.kink_stops
            if self.step.event_near or own.kink_stops > MAX_KINK_STOPS:
                self.release(lane, LEFT)
                return 0
        cdef double length = fabs(s * h)
        if length >= fabs(bound - t) * (1 - 1e-14):
            self.end_t[lane] = bound
        elif length > max(CRAWLING * fabs(t - self.t0), 1e-13 * fabs(t), 0.99 * self.min_step):
            self.end_t[lane] = min(t + length, bound) if h > 0 else max(t - length, bound)
        else:
            self.release(lane, LEFT)
            return 0
        self.s[lane] = (self.end_t[lane] - t) / h
        if own.steps >= own.look and fabs(bound - t) > WORTH_LEAVING * length:
            own.stiff_looks = own.stiff_looks + 1 if self.is_stability_limited(lane, length) else 0
            own.look = own.steps + (
                1 if own.stiff_looks else min(own.steps, <long long>RAREST_LOOK))
            if own.stiff_looks == STIFF_LOOKS:
                self.release(lane, LEFT)
        return 0

    cdef void find_residuals(self) noexcept nogil:
        """The larger of the residuals at each end and inside, in units of the tolerance."""
        cdef double[LANES] t, s, inside
        cdef int lane
        for lane in range(LANES):
            t[lane] = self.t[lane] + inner_share() * self.s[lane] * self.h[lane]
            s[lane] = (t[lane] - self.t[lane]) / self.h[lane] if self.s[lane] else 0
        sums_at(&self.sums, self.s, self.end, self.end_slope)
        sums_at(&self.sums, s, self.inner, self.slope)
        self.weigh(self.end)
        self.programs.evaluate(t, self.inner)
        weighted_norms(&self.sums, self.slope, self.programs.rates, self.h, self.weights, inside)
        self.programs.evaluate(self.end_t, self.end)
        weighted_norms(&self.sums, self.end_slope, self.programs.rates, self.h, self.weights,
                       self.errors)
        for lane in range(LANES):
            self.errors[lane] = self.s[lane] * (
                max(self.errors[lane], inside[lane]) + 0 * (self.errors[lane] + inside[lane]))

    cdef bint judge(self, int lane) except -1 nogil:
        """Plan the next round, and say whether the step of this one stands."""
        cdef Lane* own = &self.lanes[lane]
        cdef double error = self.errors[lane], s = self.s[lane], length = fabs(s * self.h[lane])
        if self.programs.crossed[lane] or not error < INFINITY or own.steps >= 0.5 * self.max_steps:
            self.release(lane, LEFT)
            return False
        own.gain = bpl.learnt_gain(own.gain, bpl.ideal_step(s, error, self.sums.order),
                                   own.estimate, error, s > 0.99 * own.guess)
        if error <= 1 and self.has_right_signs(lane):
            plan_next(&own.controller, length, 0, False, 0)
            own.trouble = max(own.trouble - 2, 0)
            return True
        own.controller.planned = own.controller.longest = after_refusal(length) if error <= 1 else (
            length * min(max(adjustment(error, self.sums.order), 0.1), CAUTION))
        own.trouble += 3
        if own.trouble > MAX_TROUBLE:
            self.release(lane, LEFT)
        return False

    cdef void commit(self, int lane) noexcept nogil:
        cdef Lane* own = &self.lanes[lane]
        cdef double y
        cdef Py_ssize_t i
        for i in range(self.size):
            y = self.start[i * LANES + lane] = self.end[i * LANES + lane]
            self.was_negative[lane * self.size + i] |= y < 0
            own.peak = max(own.peak, fabs(y))
        self.t[lane], own.steps = self.end_t[lane], own.steps + 1
        if self.next_wanted(lane) == self.t[lane]:
            self.keep(lane, self.start)
        if self.t[lane] == self.step.t_bound:
            self.release(lane, ARRIVED)

    # The safeguards of the lone stepper, applied to one lane.

    cdef void lend(self, int lane) noexcept nogil:
        """Make `step` the step of this lane."""
        cdef Py_ssize_t i
        self.programs.lend(lane)
        self.step.start.t, self.step.h = self.t[lane], self.h[lane]
        self.step.event_near = False
        self.limiters.indicators.kink_stops = self.lanes[lane].kink_stops
        for i in range(self.size):
            self.step.start.y[i] = self.start[i * LANES + lane]
            self.step.start.f[i] = self.programs.rates[i * LANES + lane]
            self.step.weights[i] = self.weights[i * LANES + lane]
        self.q[1], self.q[2] = self.sums.q1[lane], self.sums.q2[lane]
        self.step.series.degree = 2 * self.sums.resummed

    cdef bint has_right_signs(self, int lane) except -1 nogil:
        cdef char* was_negative = self.was_negative + lane * self.size
        cdef Py_ssize_t i
        for i in range(self.size):
            if self.end[i * LANES + lane] < 0 and not was_negative[i]:
                break
        else:
            return True
        self.lend(lane)
        memcpy(self.step.was_negative, was_negative, self.size)
        self.step.peak, self.step.end.t = self.lanes[lane].peak, self.end_t[lane]
        self.step.end.switched = False
        self.pick(self.end, lane, self.step.end.y)
        if not self.limiters.admits():
            return False
        for i in range(self.size):
            self.end[i * LANES + lane] = self.step.end.y[i]
        return True

    cdef bint is_stability_limited(self, int lane, double length) except -1 nogil:
        """If it is, the last term lies along the fastest mode, so the iteration begins there."""
        self.lend(lane)
        self.step.program.keep_values()
        self.pick(self.sums.u + self.sums.order * self.sums.stride, lane, self.step.end.y)
        self.spectrum.start_from(self.step.end.y, self.step.start.y)
        self.spectrum.estimate(&self.step.start)
        return self.spectrum.limits(length, bpl.series_accuracy_limit(self.sums.order))

    cdef bint is_confirmed(self, Py_ssize_t member) except -1:
        """Whether the real functions agree with the tape at a member's start and where it stands.

        If one raises, the lone solve finds out where it first does.
        """
        self.problem.args = self.args[member]
        try:
            return self.confirms(member, self.t0, row_of(self.states, member, self.size)) and (
                self.confirms(member, doubles(self.t_end)[member],
                              row_of(self.y_end, member, self.size)))
        except Exception:
            return False

    cdef bint confirms(self, Py_ssize_t member, double t, double* y) except -1:
        cdef Point point = Point(t, 0, y, self.step.end.f, 0, False)
        cdef const double* values = self.step.program.values
        cdef const int* outputs = self.step.program.graph.outputs
        cdef double size = 0, value
        cdef Py_ssize_t i
        self.choose(member, t, y)
        for i in range(self.size):
            point.f[i], self.step.start.y[i] = values[outputs[i]], y[i]
            size = max(size, fabs(y[i]))
        real = [x for event in self.events for x in np.asarray(
            event(np.float64(t), self.step.to_array(y), *self.problem.args)).flat]
        if len(real) != self.step.program.graph.n_events:
            return False
        for i, value in enumerate(real):
            if not fabs(value - values[outputs[self.size + i]]) <= (
                    1e-6 * fabs(value) + 1e-12 * size):
                return False
        return self.confirmation.agrees(&point, doubles(self.lengths)[member])

    # The results.

    cdef double next_wanted(self, int lane) noexcept nogil:
        cdef Py_ssize_t stored = self.lanes[lane].stored
        return row_of(self.t_eval, stored, 1)[0] if stored < self.n_wanted else NAN

    cdef void keep_inside(self) noexcept nogil:
        """Store the solutions at the wanted times inside the steps that stand."""
        cdef double[LANES] s
        cdef double t
        cdef bint wanted = True
        cdef int lane
        while wanted:
            wanted = False
            for lane in range(LANES):
                s[lane], t = -1, self.next_wanted(lane)
                if self.lanes[lane].member >= 0 and self.s[lane] and (
                        t < self.end_t[lane] if self.h[lane] > 0 else t > self.end_t[lane]):
                    s[lane], wanted = (t - self.t[lane]) / self.h[lane], True
            if wanted:
                sums_at(&self.sums, s, self.inner, self.slope)
                for lane in range(LANES):
                    if s[lane] >= 0:
                        self.keep(lane, self.inner)

    cdef void keep(self, int lane, const double* rows) noexcept nogil:
        """Store the next column of a member's y, whose numbers may be complex."""
        cdef Lane* own = &self.lanes[lane]
        cdef double* y = row_of(self.y, own.member, self.size * self.n_wanted)
        cdef Py_ssize_t i, pair = self.step.paired
        for i in range(self.size):
            y[(i & ~pair) * self.n_wanted + (own.stored << pair) + (i & pair)] = (
                rows[i * LANES + lane])
        own.stored += 1


cdef inline double* row_of(cnp.ndarray array, Py_ssize_t row, Py_ssize_t width) noexcept nogil:
    return <double*>cnp.PyArray_DATA(array) + row * width
