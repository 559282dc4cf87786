"""The Borel-Padé-Laplace step. `summed_step` is the algorithm of section 2.2 of the paper."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, copysign, fabs, isfinite, isnan
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy

from ..methods cimport residual_search as search
from ..step.confirmation cimport agrees, confirmed
from ..summation.degrees cimport advantage, next_degree, note_gain
from ..summation.denominator cimport fit_denominator, fitting_space
from ..summation.dense cimport Header, record_size, write_record
from ..summation.laplace cimport MAX_ORDER, Sum
from ..memory cimport as_sized, doubles, new_vector, zeroed
from ..summation.pade cimport approximate_each
from ..series.program cimport Program
from ..step.switching cimport decided_otherwise
from ..singular.removable cimport leave_at_rest
from ..limiters.positivity cimport keeps_signs, note_signs
from ..step.step cimport CALL_COST, Point
from ..singular.non_lipschitz cimport settle_on_zero
from ..limiters.indicators cimport event_turns, indicator_limit
from ..methods.runge_kutta cimport may_be_crowded

cnp.import_array()

cdef double GROWTH = 10  # as in scipy, so that solve_ivp sees the events that it sees with RK45


@cython.final
cdef class Stepper:
    """Takes steps with a sum of the given order and denominator degree.

    The series comes from the tape given to `use`, or else from `by_hand(t, y, h)`. With neither,
    `fun` is sampled at `stages` points.
    """

    def __cinit__(self, Step step not None, GaussLaguerre quadrature not None, int order,
                  int degree, bint separate, int stages, double first_step, double min_step,
                  double max_steps, by_hand=None):
        if not (0 <= degree < order and 2 <= order <= MAX_ORDER):
            raise ValueError(f"Order {order} with degree {degree} is outside the limits.")
        cdef Py_ssize_t size = step.size
        self.step, self.quadrature, self.by_hand = step, quadrature, by_hand
        self.order, self.degree, self.separate, self.stages = order, degree, separate, stages
        self.first_step, self.min_step, self.max_steps = first_step, min_step, max_steps
        self.handover = Handover(step)
        self.monitor = Monitor(step, self.handover)
        self.progress = Progress(step)
        self.y = <double*>zeroed(2 * size + fitting_space(size, order, degree), sizeof(double))
        self.y_old, self.work = self.y + size, self.y + 2 * size
        if separate:
            self.approximants = <double complex*>zeroed(size * (order + degree + 1),
                                                        sizeof(double complex))
        if by_hand is not None:
            self.own_series = <double*>zeroed(size * (order + 1), sizeof(double))
        self.t = self.t_old = INFINITY
        self.max_step, self.pace.gain = INFINITY, 1

    def __dealloc__(self):
        free(self.y)
        free(self.approximants)
        free(self.own_series)

    def use(self, Program program, bint blended=False):
        """Take the next steps on this tape, or by sampling if it is None."""
        if program is not None and (program.size != self.step.size or program.depth < self.order):
            raise ValueError("The program is of another size or order than the stepper.")
        self.step.program, self.step.traced = program, program is not None
        self.step.blind, self.step.blended, self.complete = False, blended, False

    def resume(self, Program program not None, bint blended):
        """Go back to a tape after a sampled step, whose sum stays in place."""
        cdef bint complete = self.complete
        self.use(program, blended)
        self.complete, self.step.blind, self.step.event_near = complete, True, True

    def limit_order(self, int order):
        """Use fewer of the tape's terms, for shorter steps."""
        if self.own_series == NULL and not self.separate and 2 <= order < self.order:
            self.order, self.degree = order, min(self.degree, order // 2)
            self.complete = False

    def rewind(self):
        """Go back to the point last reported."""
        self.restart(self.t, self.y)

    def aim(self, double t, y, double t_bound, double max_step):
        """Go on from (t, y), which the user may have changed since the last step."""
        cdef cnp.ndarray state = self.state(y)
        if t != self.t or memcmp(doubles(state), self.y, self.step.size * sizeof(double)):
            self.restart(t, doubles(state))
        if not (isfinite(t) and max_step > 0 and t_bound != t) or isnan(t_bound):
            raise ValueError(f"Cannot step from t={t!r} to {t_bound!r} with "
                             f"`max_step`={max_step!r}, which must be positive.")
        self.step.t_bound, self.max_step = t_bound, max_step

    def displace(self, y):
        """Change the state at the start of the step that is being tried."""
        cdef cnp.ndarray state = self.state(y)
        memcpy(self.step.start.y, doubles(state), self.step.size * sizeof(double))
        if self.step.start.t == self.t:
            memcpy(self.y, self.step.start.y, self.step.size * sizeof(double))
        if self.handover.radau is not None:
            self.handover.radau.forget()

    def leap(self, double t, y, int then):
        """Step on a straight line to (t, y), unchecked. `then` is the Outcome from there on."""
        cdef Step step = self.step
        cdef cnp.ndarray end = self.state(y), line = new_vector(2 * step.size, cnp.NPY_DOUBLE)
        cdef Py_ssize_t i
        if self.pending or not 0 < (t - step.start.t) / copysign(1, step.t_bound - step.start.t):
            raise ValueError(f"Cannot leap to t={t!r}: it must lie ahead of a step that failed.")
        for i in range(step.size):
            doubles(line)[i], step.end.y[i] = step.start.y[i], doubles(end)[i]
            doubles(line)[step.size + i] = step.end.y[i] - step.start.y[i]
        self.adopted, step.h = line, t - step.start.t
        step.use_polynomial(doubles(line), 1)
        step.end.t, step.end.s, step.end.switched, step.event_near = t, 1, False, True
        self.commit()
        self.ended = then

    def take(self):
        """Try a step, have the real fun confirm it, and return the Outcome."""
        cdef int outcome
        if self.t == INFINITY:
            raise ValueError("The stepper has no starting point.")
        if self.step.traced and self.step.program.plan.n_slots > 256:
            with nogil:
                outcome = self.advance()
        else:
            outcome = self.advance()
        if outcome == STEPPED:
            if not confirmed(self.step, 1):
                return <int>MISMATCH
            self.commit()
        return outcome

    def current(self):
        """A new array with the state last reported."""
        return self.step.to_array(self.y)

    def confirms(self, double t, y):
        """Whether the real fun agrees with the tape at (t, y)."""
        cdef cnp.ndarray state = self.state(y)
        cdef Point point = Point(t, 0, doubles(state), self.step.trial.f, 0, False)
        if not self.step.traced:
            return True
        self.step.program.evaluate(t, point.y, point.f, False)
        return agrees(self.step, &point, self.pace.unit, 1)

    def position(self):
        """The (t, y) from which a step was last tried."""
        return self.step.start.t, self.step.to_array(self.step.start.y)

    def trial_end(self):
        """The (t, y) at which that step would have ended."""
        return self.step.end.t, self.step.to_array(self.step.end.y)

    @property
    def t_bound(self):
        return self.step.t_bound

    @property
    def planned_step(self):
        return self.pace.unit

    @property
    def counts(self):
        """Steps, rejected ends, and switches."""
        return self.pace.steps, self.pace.rejections, self.pace.switches

    @property
    def last_switch(self):
        """The node of the switch that last ended a step."""
        return self.monitor.switch_node

    @property
    def stiff_time(self):
        return self.pace.stiff_time

    @property
    def switched(self):
        return self.step.end.switched

    @property
    def event_near(self):
        return self.step.event_near

    def event_turns(self, int event):
        """The turning points of a traced event in the last step, or None if they are unknown."""
        cdef double[WIDTH] times
        if not (self.complete and self.step.traced and self.step.program.plan.complete
                and not self.step.blind and 0 <= event < self.step.program.graph.n_events):
            return None
        cdef int count = event_turns(self.step, event, times)
        return None if count < 0 else [times[k] for k in range(count)]

    def last_sum(self):
        """The record of the last step: see dense.pxd."""
        if not self.complete:
            raise RuntimeError("The dense output of a step is gone once another has been tried.")
        cdef cnp.ndarray record = new_vector(record_size(&self.step.series), cnp.NPY_DOUBLE)
        self.write_sum(doubles(record))
        return record

    cdef cnp.ndarray state(self, y):
        if self.step.paired:
            return as_sized(y, self.step.size // 2, cnp.NPY_CDOUBLE)
        return as_sized(y, self.step.size, cnp.NPY_DOUBLE)

    cdef void write_sum(self, double* record) noexcept nogil:
        write_record(record, Header(self.t_old, self.t, self.step.start.t, self.step.h, 0, 0, 0),
                     self.y_old, self.y, &self.step.series)

    cdef void restart(self, double t, const double* y) noexcept nogil:
        self.t = self.step.start.t = t
        memcpy(self.step.start.y, y, self.step.size * sizeof(double))
        memcpy(self.y, self.step.start.y, self.step.size * sizeof(double))
        self.pending = self.complete = False
        self.ended = STEPPED
        self.monitor.reset()
        self.progress.reset()
        if self.handover.radau is not None:
            self.handover.radau.forget()

    cdef int advance(self) except -1 nogil:
        """Find the end of the next step. Crossing a switch at its very start is part of it."""
        cdef double leap
        cdef int outcome
        if self.pace.steps >= self.max_steps:
            return TOO_MANY_STEPS
        self.complete = False
        if self.ended != STEPPED:
            return self.ended
        while True:
            if self.move_on():
                return CROSSED
            outcome = self.attempt(self.max_step)
            # The base of a root that is nearer to zero than the least step gets leapt over.
            leap = fabs(self.step.end.t - self.step.start.t)
            if not (outcome == STEPPED and self.step.kink_stops and leap < 1e-5 * self.pace.unit):
                leap = 0
            if (outcome == TOO_SMALL or outcome == NOT_FINITE or outcome == STEPPED and (
                    self.step.traced and not self.monitor.jumps
                    and (leap
                         or fabs(self.step.end.t - self.step.start.t) < 1e-12 * fabs(self.t)))):
                # The shortest of steps, so that an event at zero is found where it is.
                if settle_on_zero(self.step, leap):
                    if must_halt(self):
                        return CROSSED
                    outcome = self.attempt(20 * self.step.resolution())
            if outcome == STEPPED:
                outcome = self.note_end()
            if outcome != STEPPED:
                return outcome
            if not self.step.end.switched or self.step.end.t == self.step.t_bound or (
                    fabs(self.step.end.t - self.t) > max(1e-14 * self.pace.unit,
                                                         4 * self.step.resolution())):
                return STEPPED
            self.pending = True

    cdef bint move_on(self) except -1 nogil:
        """Make the last end the start. Return whether that crosses a switch to be reported."""
        cdef Point spare = self.step.start
        cdef bint moves = self.pending
        if moves:
            self.step.start, self.step.end, self.pending = self.step.end, spare, False
        if self.step.start.t == self.t:
            self.step.event_near = False
        return moves and must_halt(self)

    cdef int note_end(self) noexcept nogil:
        if self.step.end.switched:
            self.pace.switches += 1
            self.step.event_near = self.step.program.graph.n_events > 0
        self.monitor.note_end(self.verdict.switch, self.pace.unit)
        self.handover.note_end()
        self.progress.note_end(self.verdict.switch, self.handover.held and not self.handover.has_core
                               or fabs(self.step.end.t - self.step.start.t) > 0.5 * self.max_step)
        if self.step.stiffness:
            self.pace.stiff_time += fabs(self.step.end.t - self.step.start.t)
        if self.monitor.chattering:
            return CHATTERING
        return STALLED if self.progress.stalled else STEPPED

    cdef int begin(self) except -1 nogil:
        """Step 1: the rates and the switches at the start."""
        cdef Point* start = &self.step.start
        if self.step.traced:
            self.step.program.evaluate(start.t, start.y, start.f, False)
            if not self.step.program.on_branch():
                return OFF_BRANCH
            self.step.program.keep_values()
        else:
            with gil:
                self.step.error = None
                self.step.call(start.t, start.y, start.f, False)
        self.step.set_weights()
        note_signs(self.step)
        self.pace.unit *= self.handover.look(min(self.pace.unit, self.max_step))
        self.monitor.stiff = self.handover.implicit and self.handover.outside_cost > 0
        self.monitor.note_start(self.pace.unit)
        self.step.blind &= not self.halts_at_switches
        if self.pace.unit == 0:
            self.choose_first_step()
        self.step.h, self.step.stiffness = 1, 0
        self.verdict = Verdict(False, 0, 0, -1)
        return STEPPED

    cdef int attempt(self, double room) except -1 nogil:
        cdef int outcome = STEPPED
        if self.begin() == OFF_BRANCH:
            return OFF_BRANCH
        if self.step.traced and not self.halts_at_switches and self.progress.is_held():
            return HELD
        room = min(fabs(self.step.t_bound - self.step.start.t), room)
        if search.too_short(self.step, room):
            return TOO_SMALL
        if self.handover.implicit and not self.monitor.stiff:
            self.implicit_step(room)
        if not self.verdict.accepted:
            if self.pace.sampled:
                self.pace.sampled -= 1
            elif self.own_series != NULL or (
                    self.step.traced and self.step.program.plan.complete and not self.step.blind):
                self.summed_step(room)
            self.step.sampled = not self.verdict.accepted
            if self.step.sampled:
                self.sampled_step(room)
        if not self.verdict.accepted:
            outcome = TOO_SMALL if isfinite(self.step.trial.error) else NOT_FINITE
        elif self.pace.unit < self.min_step and self.step.end.t != self.step.t_bound:
            outcome = BELOW_MIN_STEP
        if outcome != STEPPED and self.handover.has_core and self.rescue(room):
            outcome = STEPPED
        self.pace.rejections += self.verdict.rejections
        return outcome

    cdef void choose_first_step(self) noexcept nogil:
        cdef double length = max(search.first_length(self.step), self.min_step)
        self.pace.fixed = self.first_step > 0
        self.pace.unit = self.pace.limit = self.first_step if self.pace.fixed else length
        # A short call is spared a second step, if the series allows.
        if self.step.traced and not self.pace.fixed and (
                fabs(self.step.t_bound - self.step.start.t) <= GROWTH * length):
            self.pace.limit = GROWTH * length

    cdef double expand(self, double length) except? -1 nogil:
        """Step 2: the series in time scaled by `length`. Return the step that it suggests."""
        cdef Sum* series = &self.step.series
        self.step.h = copysign(length, self.step.t_bound - self.step.start.t)
        series.order = self.order
        self.step.work += 400 + 30 * self.step.size
        if self.own_series == NULL:
            self.step.program.expand(self.step.h)
            self.step.work += 0.6 * self.step.program.cost
            self.handover.resting = not self.step.residual_tol and leave_at_rest(
                self.step, &self.pace.limit)
            series.u, series.stride = self.step.program.table.rows, self.step.program.table.stride
        else:
            with gil:
                expand_by_hand(self)
            self.step.work += self.order * CALL_COST
            series.u, series.stride = self.own_series, series.size
        return search.series_estimate(self.step)

    cdef int choose_degree(self) noexcept nogil:
        """Where stability limits the step, the highest degree is worth its cost."""
        self.pace.degrees.chosen = 0
        if not self.chooses_degree or self.separate or self.handover.held or self.degree < 2:
            return self.degree
        cdef double cost = self.step.program.cost if self.step.traced else self.order * CALL_COST
        return next_degree(&self.pace.degrees, self.degree, self.step.size, cost)

    cdef int resum(self, int degree, double reach) except -1 nogil:
        """Steps 3 and 4: Borel transform and Padé approximant, valid up to s = reach."""
        cdef Sum* series = &self.step.series
        series.rule, series.q = &self.quadrature.rule, self.q
        series.degree, series.numerators = 0, NULL
        if degree and self.separate:
            series.numerators = self.approximants
            series.denominators = self.approximants + <Py_ssize_t>series.size * self.order
            approximate_each(series, degree, reach)
        elif degree:
            fit_denominator(series, degree, self.step.weights, reach, self.work,
                            self.pace.degrees.chosen != 0)
        return 0

    cdef int summed_step(self, double room) except -1 nogil:
        cdef double length = min(self.pace.unit, room), estimate, guess, reach, limit
        cdef int degree = self.choose_degree(), _
        # Coefficients that overflow, or nearly, were scaled by far too long a step.
        for _ in range(4):
            estimate = self.expand(length) * advantage(&self.pace.degrees)
            if estimate > 1e-4 or search.too_short(self.step, 1e-8):
                break
            length *= estimate if estimate > 0 else 1e-8
        if not estimate > 0:
            return 0

        if self.step.residual_tol:
            guess = search.radius_estimate(self.step)
            reach = min(room / length, 1024 * guess)
            if self.pace.fixed:
                guess = reach = min(room, self.pace.limit) / length
        else:
            guess = INFINITY if self.pace.fixed else self.pace.gain * estimate
            reach = min(min(room, self.pace.limit) / length, 2 * guess)
        if search.too_short(self.step, reach):
            return 0
        # The published configuration has no check for poles, and needs its approximants as they
        # are: lowering half of them makes its errors add up instead of cancel.
        self.resum(degree, 0 if self.separate and self.step.residual_tol else reach)
        limit = reach
        if self.step.traced and self.step.program.plan.n_indicators:
            limit = indicator_limit(self.step, reach)
        # Steps 5 and 6: each residual evaluates the Laplace sum.
        if self.step.residual_tol:
            search.double_or_halve(self.step, min(guess, limit), limit, &self.verdict)
        else:
            search.find_end(self.step, min(guess, limit), limit, &self.verdict)
        while self.verdict.accepted and not keeps_signs(self.step):
            self.verdict.accepted, limit = False, 0.6 * self.step.end.s
            self.verdict.rejections += 1
            if not search.too_short(self.step, limit):
                search.find_end(self.step, limit, limit, &self.verdict)
        if not self.verdict.accepted:
            return 0

        if self.step.end.error > 1e-2 or self.step.end.s > guess:
            note_gain(&self.pace.degrees, self.verdict.ideal / (self.pace.gain * estimate))
            self.pace.gain += 0.5 * (min(max(self.verdict.ideal / estimate, 0.4), 6)
                                     - self.pace.gain)
        # A series spoilt by underflow or cancellation is of low order: sampling does better.
        self.pace.misled += 1
        if self.step.end.switched or self.handover.resting or (
                self.step.end.s > 0.2 * min(estimate, limit)):
            self.pace.misled = 0
        elif self.pace.misled > 30 and not self.step.residual_tol:
            self.pace.misled, self.pace.sampled = 20, 100
        self.set_pace(0, self.step.end.switched or limit < reach and self.step.end.s > 0.9 * limit)
        return 0

    cdef int sampled_step(self, double room) except -1 nogil:
        """A step on a collocation polynomial, or one across a crowd of kinks."""
        if self.step.blind and may_be_crowded(self.step):
            if self.crowd is None:
                with gil:
                    self.crowd = Crowd(self.step)
            self.crowd.take(self.pace.unit, room, &self.verdict)
            if self.verdict.accepted:
                self.set_pace(self.verdict.ideal, False)
                return 0
        if self.collocation is None:
            with gil:
                self.collocation = Collocation(self.stages, self.step.size)
        if self.monitor.just_switched:
            self.collocation.unit = 0
        self.collocation.take(self.step, self.pace.unit, room, &self.verdict)
        if self.verdict.accepted:
            self.set_pace(min(self.verdict.ideal, 1 if self.verdict.rejections else GROWTH)
                          * fabs(self.step.h), self.verdict.ideal == 0)
        return 0

    cdef int implicit_step(self, double room) except -1 nogil:
        """A step of the stiff core. If there is none to be had, the series come back."""
        if self.handover.has_system():
            self.handover.radau.take(self.pace.unit, room,
                                     max(self.min_step, 10 * self.step.resolution()), &self.verdict)
        if not self.verdict.accepted:
            self.handover.come_back()
            if self.handover.radau is not None:
                self.handover.radau.return_to_start()
            return 0
        self.step.stiffness = 1 + fabs(self.step.h) * self.handover.radius
        if fabs(self.step.h) == room:
            self.verdict.ideal = max(self.verdict.ideal, min(self.pace.unit, self.max_step))
        self.pace.unit = max(self.verdict.ideal, self.min_step)
        self.pace.limit, self.pace.fixed = self.pace.unit, False
        return 0

    cdef int rescue(self, double room) except -1 nogil:
        """Go implicit where the stable explicit step is too short to be taken at all."""
        cdef double shortest = max(self.min_step, 10 * self.step.resolution())
        self.verdict.accepted = False
        if self.step.traced:
            self.step.program.evaluate(
                self.step.start.t, self.step.start.y, self.step.start.f, False)
            self.step.program.keep_values()
        self.handover.power_method(&self.step.start)
        if (self.handover.radius * shortest > 0.3
                and self.handover.growth < 0.3 * self.handover.radius):
            self.handover.begin()
            self.pace.unit = shortest
            self.implicit_step(room)
        return self.verdict.accepted

    cdef void set_pace(self, double ideal, bint interrupted) noexcept nogil:
        """Plan the next step. One that a switch or the bound cut short tells nothing."""
        cdef double length = fabs(self.step.end.t - self.step.start.t)
        if interrupted or self.step.end.t == self.step.t_bound:
            self.pace.unit = max(self.pace.unit, length)
            self.pace.limit = max(self.pace.limit, GROWTH * length)
        else:
            self.pace.unit, self.pace.limit = ideal or length, GROWTH * length
            if length >= self.min_step * (1 - 1e-9):
                self.pace.unit = max(self.pace.unit, self.min_step)
        self.pace.fixed = False

    cdef void commit(self) noexcept nogil:
        """Step 7: the end becomes the next start."""
        memcpy(self.y_old, self.y, self.step.size * sizeof(double))
        memcpy(self.y, self.step.end.y, self.step.size * sizeof(double))
        self.t_old, self.t = self.t, self.step.end.t
        self.pace.steps += 1
        self.pending = self.complete = True


cdef bint must_halt(Stepper stepper) except -1 nogil:
    """Whether a switch to be reported lies between the start and the last, which is in step.end."""
    cdef Point old = stepper.step.end, new = stepper.step.start
    return stepper.halts_at_switches and stepper.step.traced and decided_otherwise(
        stepper.step.program, old.t, old.y, new.t, new.y)


cdef int expand_by_hand(Stepper stepper) except -1:
    cdef Step step = stepper.step
    cdef cnp.ndarray u = as_sized(
        stepper.by_hand(step.start.t, step.to_array(step.start.y), step.h),
        <Py_ssize_t>step.size * (stepper.order + 1), cnp.NPY_DOUBLE)
    memcpy(stepper.own_series, doubles(u), cnp.PyArray_NBYTES(u))
    return 0
