"""The step loop as Python sees it. Sizes are checked here."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, copysign, isfinite, isnan
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy

from ..implicit.constraints cimport Constraints
from ..limiters.indicators cimport event_turns
from ..limiters.limiters cimport Limiters
from ..memory cimport as_sized, doubles, new_vector, zeroed
from ..methods.bpl cimport BorelPadeLaplace
from ..methods.expansion cimport ByHand
from ..series.program cimport Program
from ..singular.non_lipschitz cimport NonLipschitz
from ..singular.removable cimport SettlingExpansion
from ..step.confirmation cimport Confirmation
from ..step.step cimport EVERY_SWITCH, TIME_SWITCHES, ArrayRates, Point, Step
from ..summation.dense cimport Header, record_size, write_record
from ..summation.laplace cimport MAX_ORDER, WIDTH, GaussLaguerre
from .loop cimport MISMATCH, STEPPED, outcome_of
from .selector cimport MAX_METHODS, Selector
from .stall cimport StallDetector
from .switch_history cimport SwitchHistory

cnp.import_array()

cdef int LONG_STEP = 256  # slots of a tape, beyond which a step outlasts releasing the GIL


@cython.final
cdef class Stepper(StepLoop):
    """Takes steps, by a series called `name` wherever that is the best method.

    The series comes from the tape given to `use`, or else from `by_hand(t, y, h)`. With neither,
    `fun` is collocated at `stages` points.
    """

    def __cinit__(self, Step step not None, str name, GaussLaguerre quadrature, int order,
                  int degree, bint separate, bint chooses_degree, int stages, double first_step,
                  double min_step, double max_steps, by_hand=None):
        self.step, self.limiters = step, Limiters(step)
        expansion = SettlingExpansion(step) if by_hand is None else ByHand(step, by_hand)
        self.series = BorelPadeLaplace(step, self.limiters, name, expansion, quadrature, order,
                                       degree, separate, chooses_degree)
        self.selector, self.switches = Selector(self.series, stages), SwitchHistory(step)
        self.stall, self.non_lipschitz = StallDetector(step), NonLipschitz(step)
        self.confirmation = Confirmation(step)
        self.first_step, self.min_step, self.max_steps = first_step, min_step, max_steps
        self.y = <double*>zeroed(2 * <Py_ssize_t>step.size, sizeof(double))
        self.y_old = self.y + step.size
        self.t = self.t_old = self.max_step = INFINITY

    def __dealloc__(self):
        free(self.y)

    def use(self, Program program, bint blended=False):
        """Take the next steps on this tape, or by sampling if it is None."""
        if program is not None and (
                program.size != self.step.size or program.depth < self.series.order):
            raise ValueError("The program is of another size or order than the stepper.")
        self.step.program, self.step.traced = program, program is not None
        self.step.location, self.step.blended, self.complete = EVERY_SWITCH, blended, False
        self.step.arrays, self.step.unfinished, self.selector.needs_tape = None, NULL, False

    def use_arrays(self, ArrayRates arrays not None):
        """Take the next steps on this array tape."""
        if arrays.size != self.step.size:
            raise ValueError("The array tape is of another size than the stepper.")
        self.use(None)
        self.step.arrays = arrays

    def take_until(self, double stop):
        """As `take`, for a step that may not pass `stop`."""
        cdef double t_bound = self.step.t_bound
        if not 0 < (stop - self.t) / (t_bound - self.t) < 1 and isfinite(t_bound):
            return self.take()
        self.step.t_bound = stop
        try:
            return self.take()
        finally:
            self.step.t_bound = t_bound

    def resume(self, Program program not None, bint blended):
        """Go back to a tape after a sampled step, whose sum stays in place."""
        cdef bint complete = self.complete
        self.use(program, blended)
        self.complete, self.step.location, self.step.event_near = complete, TIME_SWITCHES, True

    def use_runge_kutta(self, bint noisy):
        """Take the next steps on `fun` by that method alone, with no other calls if it is noisy."""
        self.use(None)
        self.selector.insist_on_runge_kutta(True)
        self.step.function.noisy, self.controller.planned = noisy, 0

    def constrain(self, Constraints constraints not None):
        """Take all steps by Radau's method, from starts that solve the algebraic equations."""
        self.selector.build()
        self.selector.insisted = self.selector.methods.index(self.selector.radau)
        self.selector.must_locate, self.confirmation.spans = True, constraints.spans
        self.constraints = self.selector.radau.constraints = constraints

    def settle(self):
        """Make the start consistent, and report that state. Return the Outcome."""
        if self.constraints is None or self.pending:
            raise ValueError("There is no start to be made consistent.")
        cdef int outcome = outcome_of(self.selector.radau.make_consistent())
        if outcome == STEPPED:
            memcpy(self.y, self.step.start.y, self.step.size * sizeof(double))
        return outcome

    def limit_order(self, int order):
        """Use fewer of the tape's terms, for shorter steps."""
        if self.step.traced and not self.series.separate and 2 <= order < self.series.order:
            self.series.set_order(order, min(self.series.degree, order // 2))
            self.complete = False

    def set_order(self, int order, int degree):
        """For an array tape, whose series has an order of its own, or for none."""
        if self.step.traced or self.series.separate or not 0 <= degree < order <= MAX_ORDER:
            raise ValueError(f"The series cannot take order {order} and degree {degree} now.")
        self.series.set_order(order, degree)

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
        if self.selector.radau is not None:
            self.selector.radau.forget()

    def step_to(self, double t, y, int then):
        """Step on a straight line to (t, y), unchecked. `then` is the Outcome from there on."""
        cdef Step step = self.step
        cdef cnp.ndarray end = self.state(y), line = new_vector(2 * step.size, cnp.NPY_DOUBLE)
        cdef Py_ssize_t i
        if self.pending or not 0 < (t - step.start.t) / copysign(1, step.t_bound - step.start.t):
            raise ValueError(f"Cannot step to t={t!r}: it must lie ahead of a step that failed.")
        for i in range(step.size):
            doubles(line)[i], step.end.y[i] = step.start.y[i], doubles(end)[i]
            doubles(line)[step.size + i] = step.end.y[i] - step.start.y[i]
        self.adopted, step.h = line, t - step.start.t
        step.use_polynomial(doubles(line), 1)
        step.end.t, step.end.s, step.end.switched, step.event_near = t, 1, False, True
        self.row, step.stiffness = MAX_METHODS - 1, 0
        self.commit()
        self.ended = then

    def take(self):
        """Try a step, have the real fun confirm it, and return the Outcome."""
        cdef int outcome
        if self.t == INFINITY:
            raise ValueError("The stepper has no starting point.")
        if self.step.arrays is not None or (
                self.step.traced and self.step.program.plan.n_slots > LONG_STEP):
            with nogil:
                outcome = self.advance()
        else:
            outcome = self.advance()
        if outcome == STEPPED:
            if not self.confirmation.confirms_step():
                return <int>MISMATCH
            self.commit()
        return outcome

    def current(self):
        """A new array with the state last reported."""
        return self.step.to_array(self.y)

    def confirms(self, double t, y):
        """Whether the real fun agrees with the tape at (t, y)."""
        cdef cnp.ndarray state = self.state(y)
        cdef Point point = Point(t, 0, doubles(state), self.confirmation.probe().y, 0, False)
        if not self.step.traced:
            return True
        self.step.program.evaluate(t, point.y, point.f, False)
        return self.confirmation.agrees(&point, self.controller.planned)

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
    def function(self):
        return self.step.function

    @property
    def order(self):
        return self.series.order

    @property
    def planned_step(self):
        return self.controller.planned

    @property
    def counts(self):
        """Steps, rejected ends, and switches."""
        return self.tally.steps, self.tally.rejections, self.tally.switches

    @property
    def steps_by_method(self):
        found = {self.series.name: self.tally.by_row[0]}
        cdef int row
        for row in range(1, MAX_METHODS):
            if self.tally.by_row[row]:
                name = "quadrature" if row == MAX_METHODS - 1 else self.selector.methods[row].name
                found[name] = found.get(name, 0) + self.tally.by_row[row]
        return found

    @property
    def last_switch(self):
        """The node of the switch that last ended a step."""
        return self.switches.switch_node

    @property
    def implicit_steps(self):
        return self.tally.implicit_steps

    @property
    def stiff_time(self):
        return self.tally.stiff_time

    @property
    def switched(self):
        return self.step.end.switched

    @property
    def interrupted(self):
        """Whether a limiter ended the last step."""
        return self.result.interrupted

    @property
    def event_near(self):
        return self.step.event_near

    def event_turns(self, int event):
        """The turning points of a traced event in the last step, or None if they are unknown."""
        cdef double[WIDTH] times
        if not (self.complete and self.step.traced and self.step.program.plan.complete
                and self.step.location == EVERY_SWITCH
                and 0 <= event < self.step.program.graph.n_events):
            return None
        cdef int count = event_turns(self.step, event, times)
        return None if count < 0 else [times[k] for k in range(count)]

    def last_sum(self):
        """The record of the last step: see dense.pxd."""
        if not self.complete:
            raise RuntimeError("The dense output of a step is gone once another has been tried.")
        self.step.finish_curve()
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
