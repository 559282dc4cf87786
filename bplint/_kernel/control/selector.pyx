"""Which steps cover most time for their work.

The first method of the table that `is_default` takes the steps. Now and then the others are asked
for a forecast, and the best is tried for as long as it pays: accounts.pyx has the rule. Event
location at dense switches is weighed by the same rule.

Work is counted from sizes and never timed, so that a solve gives the same numbers every time.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from ..methods.chebyshev cimport Chebyshev
from ..methods.collocation cimport Collocation
from ..methods.exponential cimport Exponential
from ..methods.method cimport Forecast, implicit_length, is_stiff
from ..methods.runge_kutta cimport RungeKutta
from ..step.step cimport EVERY_SWITCH, TIME_SWITCHES
from .accounts cimport accrue, affords, close_trial, has_paid, open_trial
from .coupling cimport is_small

from ..methods.long_runge_kutta import LongRungeKutta

cdef int FIRST_WINDOW = 4       # steps between two reviews: at first,
cdef int LONGEST_WINDOW = 64    # once nothing has changed for a while,
cdef int TRIAL_WINDOW = 8       # and in a trial
cdef int PASSING_WINDOW = 32    # the same without event location, whose steps vary widely
cdef int PROBATION = 1          # reviews, before a trial is compared with the one that it ended
cdef int RUN_UP = 3             # reviews, that a slow start may take
cdef double GATHERING = 1.5     # the next step over the mean of the last, in such a start
cdef double RESTART = 1.3       # a loss that is borne rather than make such a start again
cdef int LEASE = 3              # reviews, after which the default steps are measured anew
cdef double SETTLED = 256       # steps of lost work: by then a forecast is the only obstacle
cdef double PYTHON_STEP = 4000  # nanoseconds of a step's return to Python, and its check there
cdef double LAST_STEPS = 25     # on an array tape: too few to repay a look at the spectrum
cdef double RADAU_SHARE = 0.1   # of the work to make a scalar tape: that of an implicit step on it
cdef double WELL_REPAID = 4     # times that work: if Radau then fails, all steps are slower
cdef double LOOSE = 3e-5        # an rtol above which the lower pair needs fewer calls
cdef int FLIGHT = 1000          # steps between two verdicts on a staircase
STAIRCASE_BUDGET = 1e10         # nanoseconds that visiting every stair ahead may take


@cython.final
cdef class Selector:
    def __cinit__(self, Method series not None, int stages):
        self.step, self.limiter, self.stages = series.step, series.limiter, stages
        self.methods, self.rows[SERIES], self.count = [series], <void*>series, 1
        self.on_trial = self.insisted = self.rival = NONE
        self.window, self.history.work = FIRST_WINDOW, PYTHON_STEP
        self.passing_account.wait, self.staircase_budget = 4, STAIRCASE_BUDGET

    cdef int build(self) except -1 nogil:
        """The table of methods. Those that may be the default come first, the preferred on top."""
        if self.count > 1:
            return 0
        cdef bint on_arrays = self.step.arrays is not None
        cdef bint is_large = self.allows_radau and self.external is None and (
            not is_small(self.step))
        with gil:
            self.spectrum, self.coupling = Spectrum(self.step), Coupling(self.step)
            if self.allows_radau:
                self.radau = Radau(self.step, self.limiter, self.hints)
            table = [
                RungeKutta(self.step, self.limiter),
                LongRungeKutta(self.step, self.limiter, 8),
                LongRungeKutta(self.step, self.limiter, 5),
                LongRungeKutta(self.step, self.limiter, 3) if on_arrays else None,
                Collocation(self.step, self.limiter, self.stages),
                Exponential(self.step, self.limiter) if is_large else None,
                Chebyshev(self.step, self.limiter) if is_large else None,
                self.radau,
                self.external,
            ]
            for method in table:
                if method is not None:
                    add_row(self, method)
        return 0

    def add_external(self, str name, double cost):
        """Before the first step: stiff stretches go to Python, at this work for each step."""
        self.external = External(self.step, name, cost)

    def sample_by_pairs(self):
        """There will be no tape any more. Runge-Kutta steps need fewer calls than collocation."""
        self.build()
        for method in self.methods:
            if isinstance(method, LongRungeKutta):
                method.serve_fun(5 if self.step.tolerances.tightest > LOOSE else 8)

    def insist_on_runge_kutta(self, bint insists):
        self.build()
        self.end_trial()
        self.insisted, self.needs_tape = RUNGE_KUTTA if insists else NONE, False

    def give_up(self, bint for_good):
        """Python has taken no step."""
        if self.on_trial != NONE:
            self.accounts[self.on_trial].reviews = 0
        if for_good and self.external is not None:
            self.external.cost = INFINITY
        self.end_trial()

    def system(self):
        """The System of the present tape, or None if there may be none or it is too large."""
        return self.radau.system if self.may_go_implicit() and self.radau.prepare() else None

    @property
    def radius(self):
        return self.history.radius

    @property
    def mean_step(self):
        return self.history.length

    cdef int candidate(self, int previous) except -2 nogil:
        """The row to try for the next step once `previous` has failed at it, or NONE."""
        cdef int row
        if self.insisted != NONE:
            return self.insisted if previous == NONE else NONE
        if previous == NONE and self.on_trial != NONE and not self.needs_python:
            return self.on_trial
        if previous != NONE and previous == self.on_trial:
            self.end_trial()
            previous = NONE
        if previous == NONE and (<Method>self.rows[SERIES]).is_default():
            return SERIES
        self.build()
        for row in range(previous + 1, self.count):
            if (<Method>self.rows[row]).is_default():
                return row
        return NONE

    cdef void forget(self) noexcept nogil:
        """The solution restarts."""
        cdef int row
        for row in range(self.count):
            (<Method>self.rows[row]).forget()
        self.passing, self.passing_account.balance = False, 0

    cdef void note_end(self, int row, const StepResult* result) noexcept nogil:
        cdef double size = 0, motion = 0, weight, length = fabs(self.step.end.t - self.step.start.t)
        cdef Py_ssize_t i
        self.history.fell_short = result.fell_short and (
            self.history.fell_short or not self.meter.steps)
        self.history.settling, self.last = result.settling, row
        self.history.overhead = PYTHON_STEP * (self.step.one_root or self.passing)
        self.step.work += self.history.overhead
        if (<Method>self.rows[row]).external:
            self.step.work += self.external.cost
        if self.step.end.switched:
            self.location_work += 500 + 8 * self.step.program.graph.size
        count_step(&self.meter, length)
        count_step(&self.kinks, length)
        count_step(&self.stairs, length)
        # On long arrays, rejected explicit steps cost more than the test for stiffness that they
        # suggest, so the first review does not wait.
        if self.step.arrays is not None and result.rejections > 1 and not self.history.length:
            self.window = self.meter.steps
        if self.meter.steps >= self.window:
            for i in range(self.step.base):
                weight = self.step.weights[i]
                motion += ((self.step.end.y[i] - self.step.start.y[i]) * weight) ** 2
                size += (self.step.end.y[i] * weight) ** 2
            self.history.motion = sqrt(motion / max(size, self.step.tolerances.tightest ** -2))

    cdef double review(self, double planned) except -1 nogil:
        """Now and then, at the start of a step that is planned this long, choose the method.

        Return a factor on that length.
        """
        cdef double factor = 1
        if self.meter.steps < self.window or self.step.function.noisy:
            return 1
        if self.step.arrays is not None and self.on_trial == NONE and (
                fabs(self.step.arrays.t_final - self.step.start.t) < LAST_STEPS * planned):
            return 1
        self.measure()
        self.window = max(self.window, FIRST_WINDOW)
        if self.insisted != NONE:
            self.window = min(2 * self.window, LONGEST_WINDOW // 2)
        elif self.is_gathering_speed(planned):
            self.run_up -= 1
        elif self.rival_was_better(planned):
            self.accounts[self.on_trial].reviews = 0
            self.begin_trial(self.rival)
            self.rival = NONE
        elif self.on_trial == NONE or self.trial_goes_on(planned):
            factor = self.consider_others()
        else:
            self.end_trial()
        self.meter = Meter(0, 0, self.step.work)
        return factor

    cdef int measure(self) except -1 nogil:
        cdef History* history = &self.history
        cdef double earlier = history.radius
        cdef bint explicit = self.on_trial == NONE or not (
            <Method>self.rows[self.on_trial]).implicit
        history.work = (self.step.work - self.meter.work_before) / self.meter.steps
        history.length = self.meter.covered / self.meter.steps
        cdef double last = self.step.t_bound if self.step.arrays is None else (
            self.step.arrays.t_final)
        history.steps_left = fabs(last - self.step.start.t) / history.length
        self.build()
        self.spectrum.estimate(&self.step.start)
        history.radius = self.spectrum.radius
        history.unexcited = self.spectrum.is_unexcited(earlier, self.meter.covered * explicit)
        history.decays = history.unexcited or not self.spectrum.grows()
        if explicit:
            history.stability_limited = self.spectrum.limits(
                history.length, (<Method>self.rows[self.last]).accuracy_limit)
        if is_stiff(history) and self.allows_radau and self.external is None:
            self.coupling.explore(self.hints is not None)
            history.fills_in, history.dense = self.coupling.fill > 0, self.coupling.is_dense
            if history.fills_in and explicit:
                history.damping = self.spectrum.damping(&self.step.start)
        return 0

    cdef bint trial_goes_on(self, double planned) noexcept nogil:
        """Against the default steps as the spectrum foretells them, or else as they were."""
        cdef Account* account = &self.accounts[self.on_trial]
        cdef double length = self.baseline.length, work = self.history.work
        if self.baseline.stability:
            length = self.baseline.stability / self.history.radius
        cdef double saved = max(self.history.length, planned) / length * self.baseline.work - work
        return has_paid(account, self.meter.steps * saved, work) and (
            self.baseline.stability or account.reviews < 2 * LEASE)

    cdef bint is_gathering_speed(self, double planned) noexcept nogil:
        """Whether a trial that starts slowly cannot be judged yet."""
        if self.on_trial == NONE or planned < GATHERING * self.history.length:
            self.run_up = 0
        return self.run_up > 0

    cdef bint rival_was_better(self, double planned) noexcept nogil:
        """Judged once, when the implicit method that has displaced another is up to speed."""
        if self.rival == NONE or self.accounts[self.on_trial].reviews != PROBATION:
            return False
        return self.history.work > self.rival_rate * max(self.history.length, planned)

    cdef double consider_others(self) except -1 nogil:
        """Begin a trial of the method that promises least work for its time, if one is affordable.

        Its first step is as long as it must be to pay. An implicit one then damps fast oscillations
        within the tolerance, which a short one would have to follow.
        """
        cdef const History* history = &self.history
        cdef double best_rate = history.work / history.length, best_work = 0, richest = 0
        cdef int row, best = NONE
        cdef Forecast forecast
        cdef bint helps, stiff = False
        cdef bint is_rivalled = self.on_trial != NONE and (
            <Method>self.rows[self.on_trial]).implicit
        for row in range(1, self.count):
            if row == self.on_trial:
                continue
            helps = (<Method>self.rows[row]).may_help(history)
            accrue(&self.accounts[row], self.meter.steps * history.work, helps)
            richest = max(richest, self.accounts[row].balance)
            if not (helps and affords(&self.accounts[row], history.work)):
                continue
            if self.rows[row] == <void*>self.radau and not self.coupling.may_repay(
                    history, self.accounts[row].balance, best_rate, is_rivalled):
                continue
            if needs_scalar_tape(self, row):
                stiff = True
                continue
            forecast = Forecast(INFINITY, 0)
            (<Method>self.rows[row]).forecast(history, &forecast)
            if self.rows[row] == <void*>self.radau:
                forecast.length = min(forecast.length,
                                      self.coupling.radau_length(history, is_rivalled))
            if is_rivalled and (<Method>self.rows[self.on_trial]).starts_slowly:
                if (<Method>self.rows[row]).starts_slowly:  # accuracy limits both alike
                    forecast.length = min(forecast.length, RESTART * history.length)
                # Its steps are short only while the solution is fast, and a return is dear.
                forecast.length /= RESTART if (<Method>self.rows[row]).implicit else RESTART ** 3
            self.needs_python |= (<Method>self.rows[row]).obstacle is not None
            if affords(&self.accounts[row], forecast.work) and (
                    forecast.work < best_rate * forecast.length):
                best, best_rate, best_work = row, forecast.work / forecast.length, forecast.work
        if stiff and best == NONE:
            self.needs_tape = repays_scalar_tape(self.step, history)
        if best != NONE:
            self.begin_trial(best)
            return 1 if self.needs_python else max(
                (best_work - history.overhead) / history.work, 1)
        if self.on_trial == NONE and (not (history.stability_limited or history.fell_short)
                                      or richest > SETTLED * history.work):
            self.window = min(self.window + self.window // 2, LONGEST_WINDOW)
        elif is_rivalled and (<Method>self.rows[self.on_trial]).starts_slowly and (
                self.accounts[self.on_trial].reviews > PROBATION):
            self.window = min(2 * self.window, LONGEST_WINDOW // 2)
        return 1

    cdef void begin_trial(self, int row) noexcept nogil:
        cdef const History* history = &self.history
        if self.on_trial == NONE or not (<Method>self.rows[self.on_trial]).implicit:
            self.baseline, self.rival = Baseline(history.work, history.length, 0), NONE
            if (<Method>self.rows[row]).implicit:
                # No explicit method is stable beyond three times its order.
                self.baseline.stability = max(
                    min(history.length * history.radius, 3 * self.step.series.order),
                    (<Method>self.rows[self.last]).stability_limit, 1)
            if (<Method>self.rows[row]).starts_slowly:
                self.baseline.work *= RESTART
                # Runge-Kutta steps pass their limit only until the fastest mode has grown.
                if self.last != SERIES:
                    self.baseline.stability = (<Method>self.rows[self.last]).stability_limit
        else:
            self.rival, self.rival_rate = self.on_trial, history.work / history.length
        if self.on_trial != NONE:
            close_trial(&self.accounts[self.on_trial])
        self.on_trial, self.needs_python = row, (<Method>self.rows[row]).external
        self.run_up = RUN_UP * (<Method>self.rows[row]).starts_slowly
        open_trial(&self.accounts[row])
        # Other solvers start slowly, and a false start may have been given up too soon.
        self.window = LONGEST_WINDOW if self.needs_python else <int>min(
            TRIAL_WINDOW + self.accounts[row].wait / 4, LONGEST_WINDOW)
        self.meter = Meter(0, 0, self.step.work)
        (<Method>self.rows[row]).begin(history)

    cdef void end_trial(self) noexcept nogil:
        if self.on_trial != NONE:
            close_trial(&self.accounts[self.on_trial])
        self.on_trial, self.needs_python, self.window = NONE, False, FIRST_WINDOW
        self.rival = NONE
        self.history.stability_limited, self.meter = False, Meter(0, 0, self.step.work)

    cdef int rescuer(self, double shortest) except -2 nogil:
        """Radau's row, if no explicit step can be taken since the stable one is too short."""
        cdef int row, radau = NONE, stiff = NONE
        self.build()
        if self.insisted != NONE or self.step.arrays is not None or not self.may_go_implicit():
            return NONE
        self.spectrum.estimate(&self.step.start)
        self.history.radius, self.history.unexcited = self.spectrum.radius, False
        if not (self.spectrum.limits(shortest, 0.3)
                and self.spectrum.growth < 0.3 * self.spectrum.radius):
            return NONE
        for row in range(self.count):
            if self.rows[row] == <void*>self.radau:
                radau = stiff = row
            elif self.rows[row] == <void*>self.external:
                stiff = row
        self.begin_trial(stiff)
        self.rival = NONE
        self.radau.forget()
        return radau

    cdef bint may_go_implicit(self) noexcept nogil:
        return self.allows_radau and (self.radau is None or self.radau.obstacle is None)

    cdef double passing_ratio(self) noexcept nogil:
        """The work of a step without event location, over that of a step to a switch.

        Such a step samples f some twenty times, and NumPy catches up with a large tape.
        """
        if not self.step.traced or self.step.program.graph.n_trace_guards > 8:
            return 1  # with so many branches, each switch means tracing again
        return min(max(1e5 / self.step.program.cost, 1), 10)

    cdef void choose_location(self, bint at_kink, bint in_run) noexcept nogil:
        """At the start of a step: whether to pass over kinks, as of a limiter on a fine grid.

        The last step was `in_run` if it was a short one to a switch, and `at_kink` if f is
        continuous there. Only switches on the state are passed, and the residual judges them.
        """
        cdef Account* account = &self.passing_account
        cdef double total = self.step.work + self.location_work
        cdef double work = total - self.kinks.work_before, each = work / max(self.kinks.steps, 1)
        if self.passing:
            if self.kinks.steps >= PASSING_WINDOW:
                self.passing = has_paid(account, self.kinks.covered * self.locating_rate - work,
                                        each) and account.reviews < LEASE
                self.kinks = Meter(0, 0, total)
                if not self.passing:
                    close_trial(account)
        elif not in_run:
            account.balance, self.kinks = 0, Meter(0, 0, total)
        elif at_kink and not self.must_locate:
            accrue(account, each, True)
            if affords(account, self.passing_ratio() * each):
                self.passing, self.locating_rate = True, work / self.kinks.covered
                self.kinks = Meter(0, 0, total)
                open_trial(account)
        self.step.location = TIME_SWITCHES if self.passing and not self.must_locate else (
            EVERY_SWITCH)

    cdef bint leaves_staircase(self, int steps, int stairs) noexcept nogil:
        """Whether visiting countless small jumps, as from rounding, would exceed the budget.

        Of the last `steps`, all to a gentle switch, so many `stairs` come from no table. Passing
        over them could miss a pulse, so Python must decide how to go on, and warn.
        """
        cdef double total = self.step.work + self.location_work
        cdef bint leaves = steps % FLIGHT == 0 and 4 * stairs > steps and (
            (total - self.stairs.work_before) * fabs(self.step.t_bound - self.step.end.t)
            > self.staircase_budget * self.stairs.covered)
        if steps <= 1 or steps % FLIGHT == 0:
            self.stairs = Meter(0, 0, total)
        return leaves


cdef inline bint needs_scalar_tape(Selector selector, int row) noexcept nogil:
    """Whether this row's method factorises the Jacobian, which an array tape does not give."""
    return selector.step.arrays is not None and selector.allows_radau and (
        selector.rows[row] == <void*>selector.radau or (<Method>selector.rows[row]).external)


cdef bint repays_scalar_tape(Step step, const History* history) noexcept nogil:
    """Whether Radau's steps would save far more than it takes to make their tape.

    There is no way back, so the whole solve so far must say so, and not only the last few steps.
    """
    cdef double length = implicit_length(step, history, 8), cost = step.arrays.tape_cost
    cdef double left = history.steps_left * history.length
    cdef double lately = history.steps_left * history.work - RADAU_SHARE * cost * left / length
    return step.work > RADAU_SHARE * cost and WELL_REPAID * cost < min(
        lately, step.work * left / fabs(step.start.t - step.origin))


cdef inline void count_step(Meter* meter, double length) noexcept nogil:
    meter.steps += 1
    meter.covered += length


cdef int add_row(Selector selector, Method method) except -1:
    if selector.count == MAX_METHODS - 1:  # the last count is that of singular quadrature
        raise ValueError(f"The table has no room for {method.name}.")
    # Where the user has chosen a stiff solver, ours only rescues a step.
    cdef bint replaced = method.implicit and not method.external and selector.external is not None
    selector.accounts[selector.count].wait = INFINITY if replaced else method.reluctance
    selector.rows[selector.count] = <void*>method
    selector.methods.append(method)
    selector.count += 1
    return 0
