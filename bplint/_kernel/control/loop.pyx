"""The one loop that accepts and rejects steps, whichever method takes them."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from ..limiters.positivity cimport note_signs
from ..methods.method cimport Request
from ..singular.hidden_jumps cimport hidden_jump
from ..step.step cimport Point
from ..step.switching cimport decided_otherwise
from .selector cimport MAX_METHODS, NONE
from .step_size cimport after_refusal, first_plan, plan_next

cdef int GENTLE_RETRIES = 2   # beyond these, the error is evidently not of the method's order,
cdef double HARSH = 0.25      # and the step shrinks at least this fast
cdef double INSTANT = 1e-14   # of the planned step: a switch this early is crossed within the step
cdef double OVERSHOT = 1e-5   # of the planned step: one so short has passed a root's edge unawares
cdef double CRAWLING = 1e-12  # of the time itself


cdef bint has_called_end(StepLoop loop) except -1 nogil:
    """Whether the last step has called `fun` at its end, as explicit ones without a series do.

    One that writes into y, or that may have changed since, is called again.
    """
    if loop.step.stiffness or not 0 <= loop.row < MAX_METHODS - 1:
        return False
    if loop.step.arrays is not None or loop.row == 0:
        return loop.step.arrays is not None and loop.step.arrays.continues
    with gil:
        return not (loop.step.function.on_write and loop.step.function.on_write.needs_call)


cdef class StepLoop:
    cdef void restart(self, double t, const double* y) noexcept nogil:
        self.t = self.step.start.t = t
        memcpy(self.step.start.y, y, self.step.size * sizeof(double))
        memcpy(self.y, self.step.start.y, self.step.size * sizeof(double))
        self.pending = self.complete = False
        self.ended, self.halted = STEPPED, self.halts_at_switches and not (
            self.step.traced and self.step.program.plan.n_switches == 0)
        if self.halted:
            self.step.end.t = t
            memcpy(self.step.end.y, self.y, self.step.size * sizeof(double))
        self.switches.reset()
        self.stall.reset()
        self.selector.forget()
        if self.constraints is not None:
            self.constraints.is_settled = False

    cdef int advance(self) except -1 nogil:
        """Find the end of the next step. Crossing a switch at its very start is part of it."""
        cdef int outcome
        if self.tally.steps >= self.max_steps:
            return TOO_MANY_STEPS
        self.complete = False
        if self.ended != STEPPED:
            return self.ended
        while True:
            if self.move_on():
                return CROSSED
            outcome = self.find_step(self.max_step)
            if self.settles_on_zero(outcome):
                if self.must_halt():
                    return CROSSED
                # The shortest of steps, so that an event at zero is found where it is.
                outcome = self.find_step(2 * self.step.shortest())
            if outcome == STEPPED:
                outcome = self.note_end()
            if outcome != STEPPED or not self.step.end.switched or (
                    self.step.end.t == self.step.t_bound or fabs(self.step.end.t - self.t) > max(
                        INSTANT * self.controller.planned, 4 * self.step.resolution())):
                return outcome
            self.pending = True

    cdef int find_step(self, double room) except -1 nogil:
        """By the selector's choice of method, or if that finds none, by its next choice."""
        cdef int outcome = self.begin(), row = NONE
        if outcome != STEPPED:
            return outcome
        if self.step.traced and self.constraints is None and (
                self.non_lipschitz.needs_regularising()):
            return NON_LIPSCHITZ
        room = min(fabs(self.step.t_bound - self.step.start.t), room)
        if self.step.is_too_short(room):
            return TOO_SMALL
        while not self.result.accepted:
            row = self.selector.candidate(row)
            if row == NONE:
                outcome = NOT_FINITE if self.result.not_finite else TOO_SMALL
                break
            self.step_by(row, room)
        if outcome == STEPPED and self.controller.planned < self.min_step and (
                self.step.end.t != self.step.t_bound):
            outcome = BELOW_MIN_STEP
        if outcome != STEPPED:
            self.step.return_to_start()
            row = self.selector.rescuer(max(self.min_step, self.step.shortest()))
        if outcome != STEPPED and row != NONE:
            self.controller.planned = max(self.min_step, self.step.shortest())
            if self.step_by(row, room):
                outcome = STEPPED
            else:
                self.selector.end_trial()
        self.tally.rejections += self.result.rejections
        return outcome

    cdef bint step_by(self, int row, double room) except -1 nogil:
        """Try ever shorter steps of one method, until it and the limiters accept one."""
        cdef void* method = self.selector.rows[row]
        cdef StepResult* result = &self.result
        cdef Request request = Request(
            min(self.controller.planned, room), self.controller.longest,
            max(self.min_step, self.step.shortest()), room, self.controller.fixed)
        cdef double length, tried
        cdef int retries = 0
        result[0] = StepResult(False, False, False, False, False, 0, result.rejections, -1)
        (<Method>method).attempt(&request, &self.selector.history, result)
        while not (result.accepted and self.limiters.admits()):
            length, tried = result.next_length, min(fabs(self.step.h), request.length)
            if result.accepted:
                tried = fabs(self.step.end.t - self.step.start.t)
                length = after_refusal(tried)
            result.rejections += result.accepted or length > 0
            result.accepted, result.next_length, result.switch = False, 0, -1
            if not 0 < length < INFINITY or length < tried <= self.step.shortest():
                self.step.return_to_start()
                return False
            if retries >= GENTLE_RETRIES and length < tried:
                length = min(length, HARSH * tried)
            request.length, retries = max(length, self.step.shortest()), retries + 1
            (<Method>method).retry(&request, &self.selector.history, result)
        self.row, length = row, fabs(self.step.end.t - self.step.start.t)
        if (<Method>method).implicit:
            self.step.stiffness = 1 + fabs(self.step.h) * self.selector.history.radius
            length = fabs(self.step.h)
        plan_next(&self.controller, length, result.next_length,
                  result.interrupted or self.step.end.t == self.step.t_bound, self.min_step)
        return True

    cdef bint move_on(self) except -1 nogil:
        """Make the last end the start. Return whether that crosses a switch to be reported."""
        cdef Point spare = self.step.start
        self.has_rates = self.pending
        if self.pending:
            self.step.start, self.step.end, self.pending = self.step.end, spare, False
            if self.constraints is not None and (self.step.start.switched or self.step.start.s < 1):
                self.constraints.is_settled = False
        if self.step.start.t == self.t:
            self.step.event_near = False
        self.halted &= self.step.traced
        return self.halted or self.has_rates and self.must_halt()

    cdef bint must_halt(self) except -1 nogil:
        """Whether a switch to be reported lies between the start and the last, now in step.end."""
        cdef Point old = self.step.end, new = self.step.start
        self.halted = self.halts_at_switches and self.step.traced and decided_otherwise(
            self.step.program, old.t, old.y, new.t, new.y)
        # Outside a sliding motion, only a solve for a reverse sweep halts with y alone.
        cdef bint differentiates = self.step.size > self.step.base or (
            self.halts_at_switches and not self.step.blended)
        if differentiates and self.step.traced and not self.halted and (
                self.step.program.plan.n_indicators > self.step.program.plan.n_switches):
            self.halted = hidden_jump(self.step, &old, &new, self.non_lipschitz.probe()) >= 0
        return self.halted

    cdef int begin(self) except -1 nogil:
        """The rates and the switches at the start, and the choices that rest on them."""
        cdef Point* start = &self.step.start
        cdef Controller* controller = &self.controller
        cdef int outcome
        if self.constraints is not None and not self.constraints.is_settled:
            self.has_rates, outcome = False, outcome_of(self.selector.radau.make_consistent())
            if outcome != STEPPED:
                return outcome
        if self.step.traced:
            self.step.program.evaluate(start.t, start.y, start.f, False)
            if not self.step.program.on_branch():
                return OFF_BRANCH
            self.step.program.keep_values()
        elif not (self.has_rates and (self.selector.insisted != NONE or has_called_end(self))):
            self.step.call(start, False)
        self.has_rates = False
        self.step.set_weights()
        if self.switches.may_slide(controller.planned) and not self.halts_at_switches:
            self.halted = True
            return CROSSED
        note_signs(self.step)
        if self.constraints is None:
            controller.planned *= self.selector.review(min(controller.planned, self.max_step))
        cdef bint in_run = self.switches.just_switched and self.switches.was_short
        cdef bint at_kink = self.switches.crossed_close_kink(controller.planned)
        self.selector.choose_location(at_kink and not self.halts_at_switches, in_run)
        if controller.planned == 0:
            controller[0] = first_plan(self.step, self.first_step * (self.tally.steps == 0),
                                       self.min_step)
        self.step.h, self.step.stiffness = 1, 0
        self.result = StepResult(False, False, False, False, False, 0, 0, -1)
        if not self.step.traced and self.selector.insisted == NONE and (
                self.stall.chatters(&self.selector.history)):
            return CHATTERING
        return NEEDS_TAPE if self.selector.needs_tape else STEPPED

    cdef bint settles_on_zero(self, int outcome) except -1 nogil:
        """Whether the steps have come to nothing short of a zero, and the start is now on it."""
        cdef double length = fabs(self.step.end.t - self.step.start.t)
        if self.constraints is not None:
            return False
        if outcome == TOO_SMALL or outcome == NOT_FINITE:
            return self.non_lipschitz.settle_on_zero(0)
        if outcome != STEPPED or not self.step.traced or self.switches.jumps:
            return False
        if self.limiters.kink_stops() and 0 < length < OVERSHOT * self.controller.planned:
            return self.non_lipschitz.settle_on_zero(length)
        return length < CRAWLING * fabs(self.t) and self.non_lipschitz.settle_on_zero(0)

    cdef int note_end(self) except -1 nogil:
        """Book the step that has been found, and look for a lack of progress."""
        cdef double length = fabs(self.step.end.t - self.step.start.t), ratio = 1
        if self.step.end.switched:
            self.tally.switches += 1
            self.step.event_near = self.step.program.graph.n_events > 0
            ratio = self.selector.passing_ratio()
        if self.step.stiffness:
            self.tally.stiff_time += length
        self.switches.note_end(self.result.switch, self.controller.planned, ratio)
        self.selector.note_end(self.row, &self.result)
        cdef bint stalled = self.stall.has_stalled(length > 0.5 * self.max_step or (
            self.selector.history.stability_limited and not self.selector.may_go_implicit()))
        if self.switches.gentle:
            stalled |= self.selector.leaves_staircase(self.switches.gentle, self.switches.stairs)
        return CHATTERING if self.switches.chatters() else STALLED if stalled else STEPPED

    cdef void commit(self) noexcept nogil:
        """Report the step. Its end becomes the next start."""
        memcpy(self.y_old, self.y, self.step.size * sizeof(double))
        memcpy(self.y, self.step.end.y, self.step.size * sizeof(double))
        self.t_old, self.t = self.t, self.step.end.t
        self.tally.steps += 1
        self.tally.by_row[self.row] += 1
        self.tally.implicit_steps += self.step.stiffness > 0
        self.pending = self.complete = True
