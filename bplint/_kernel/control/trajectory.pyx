"""The loop of `solve`: runs of steps without the interpreter, and the record of their results."""

cimport cython
cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..summation.dense cimport Header, record_size, sum_many
from ..summation.laplace cimport sum_at
from ..memory cimport as_doubles, doubles, new_matrix, reserve, zeroed
from ..series.program cimport Program
from ..step.step cimport EVERY_SWITCH, Step
from .crossing cimport EventFunction
from .loop cimport MISMATCH, STEPPED, Counts
from .step_size cimport Controller
from .stepper cimport Stepper

cnp.import_array()

cdef enum:
    # The real fun confirms the tape at least this often. A call costs about as much as three steps.
    CHECKS_IN_SPAN = 32
    LONGEST_UNCHECKED = 128  # steps, and at most a quarter of those so far
    REMEMBERED_PIECES = 64   # combinations of branches and table pieces that it has confirmed
    EVENTS_CHECKED = 8       # at a time, or N conditions that each act once would cost N² calls

cdef double OVERSHOOT = 4  # the longest step after a jump at a root, in intervals between jumps
cdef double AT_ONCE = 1e-11  # of a step: a root this early belongs to the instant of the last jump


cdef struct Buffer:
    double* data
    Py_ssize_t size
    Py_ssize_t room


cdef struct Marks:
    # How much of each kind of result there is.
    Py_ssize_t times
    Py_ssize_t states
    Py_ssize_t records
    Py_ssize_t offsets


cdef struct Entry:
    # What `odeint` reports of the step that reached an output time.
    double length
    double end
    double last_change  # of the kind of step
    double steps
    double calls
    double jacobians
    double order
    double kind         # 1 for an explicit step, 2 for an implicit one


cdef int make_room(Buffer* buffer, Py_ssize_t count) except -1 nogil:
    if buffer.size + count > buffer.room:
        with gil:
            reserve(&buffer.data, &buffer.room, buffer.size + count, sizeof(double))
    return 0


cdef double* extend(Buffer* buffer, Py_ssize_t count) except NULL nogil:
    make_room(buffer, count)
    buffer.size += count
    return buffer.data + buffer.size - count


cdef void free_block(object capsule) noexcept:
    free(PyCapsule_GetPointer(capsule, NULL))


cdef cnp.ndarray contents(Buffer* buffer, Py_ssize_t rows, int dtype):
    """A matrix of this many rows. If there is no room for a copy, it takes the buffer's memory."""
    cdef cnp.npy_intp[2] shape = [
        rows, buffer.size // max(rows, 1) // (2 if dtype == cnp.NPY_CDOUBLE else 1)]
    cdef cnp.ndarray array
    try:
        array = new_matrix(shape[0], shape[1], dtype)
    except MemoryError:
        array = cnp.PyArray_SimpleNewFromData(2, shape, dtype, buffer.data)
        cnp.set_array_base(array, PyCapsule_New(buffer.data, NULL, free_block))
        buffer[0] = Buffer(NULL, 0, 0)
    if buffer.size:
        memcpy(doubles(array), buffer.data, buffer.size * sizeof(double))
    return array


@cython.final
cdef class Trajectory:
    """Keeps the end of each step, or else the solution at `t_eval`, and the sums if `dense`.

    `span` is the length of the whole solve. A tape is `proven` if another solve has checked it.
    `events` are the real functions of those on the tape. The list is emptied if one disagrees.
    """

    cdef Stepper stepper
    cdef bint dense, sampled
    cdef int dtype
    cdef Buffer times, states, records, offsets
    cdef cnp.ndarray t_eval, values
    cdef const double* wanted
    cdef double* output
    cdef Py_ssize_t n_wanted
    cdef double restarted_at
    cdef Entry* entries  # one for each time of `t_eval`, if they are followed
    cdef Entry entry
    cdef double allowance  # of steps between two of those times

    cdef public bint careful  # whether every step is confirmed, as under solve_ivp
    cdef public list events
    cdef Py_ssize_t event_checks
    cdef bint proven
    cdef double longest_unchecked
    cdef uint64_t[REMEMBERED_PIECES] pieces

    # The last point that the real fun confirmed.
    cdef Marks marks
    cdef Controller controller
    cdef Counts tally
    cdef double t
    cdef double* y

    def __cinit__(self, Stepper stepper not None, t_eval, bint dense, double span, bint proven,
                  events):
        cdef Step step = stepper.step
        self.stepper, self.dense, self.sampled = stepper, dense, t_eval is not None
        self.dtype = cnp.NPY_CDOUBLE if step.paired else cnp.NPY_DOUBLE
        self.proven, self.events, self.restarted_at = proven, list(events), stepper.t
        self.longest_unchecked = INFINITY if proven else span / CHECKS_IN_SPAN
        self.y = <double*>zeroed(step.size, sizeof(double))
        if self.sampled:
            self.t_eval = as_doubles(t_eval)
            self.wanted, self.n_wanted = doubles(self.t_eval), cnp.PyArray_SIZE(self.t_eval)
            self.values = new_matrix(self.n_wanted, step.size // (1 + step.paired), self.dtype)
            self.output = doubles(self.values)
        self.keep_point()
        if dense:
            extend(&self.offsets, 1)[0] = 0

    def __dealloc__(self):
        free(self.y)
        free(self.entries)
        free(self.times.data)
        free(self.states.data)
        free(self.records.data)
        free(self.offsets.data)

    def follow_outputs(self, double allowance):
        """Keep the `log`. Unless it is 0, allow so many steps from one output time to the next."""
        if self.entries == NULL:
            self.entries = <Entry*>zeroed(self.n_wanted, sizeof(Entry))
        self.allowance, self.entry.last_change, self.entry.kind = allowance, self.stepper.t, 1

    def log(self):
        """An Entry for each time of `t_eval`. Those not reached have that of the last step."""
        cdef cnp.ndarray rows = new_matrix(self.n_wanted, sizeof(Entry) // sizeof(double),
                                           cnp.NPY_DOUBLE)
        cdef Py_ssize_t i
        for i in range(self.n_wanted):
            (<Entry*>doubles(rows))[i] = (
                self.entries[i] if self.entries != NULL and i < self.times.size else self.entry)
        return rows

    def run(self, double work):
        """Take steps on the tape for about so many nanoseconds, and return the last Outcome.

        The run ends early where Python has something to do. What it keeps has been confirmed.
        """
        cdef int outcome
        if not self.stepper.step.traced or self.stepper.t == self.stepper.t_bound:
            raise ValueError("A run needs a tape and somewhere to go.")
        self.mark()
        try:
            with nogil:
                outcome = self.march(self.stepper.step.work + work)
            if outcome != STEPPED and self.is_ahead() and not (
                    outcome != MISMATCH and self.confirms_start()):
                # Find the first step that is wrong, as solve_ivp would have.
                self.undo()
                self.careful = True
                return self.run(work)
        except BaseException:
            if self.is_ahead():
                self.undo()
            raise
        return outcome

    def keep(self):
        """Record the step that the stepper has just taken by itself."""
        self.check_step()
        try:
            self.keep_step()
        except MemoryError:
            self.stepper.restart(self.stepper.t_old, self.stepper.y_old)
            raise

    def at(self, double t):
        """The state at a time of the last step."""
        cdef Stepper stepper = self.stepper
        cdef Step step = stepper.step
        self.check_step()
        cdef cnp.ndarray y = step.to_array(stepper.y_old if t == stepper.t_old else stepper.y)
        if t != stepper.t and t != stepper.t_old:
            step.finish_curve()
            sum_at(&step.series, (t - step.start.t) / step.h, doubles(y), NULL)
        return y

    def cut(self, double t):
        """End the last step at t, which may be its start."""
        cdef Stepper stepper = self.stepper
        cdef Py_ssize_t size = stepper.step.size
        cdef cnp.ndarray y = self.at(t)
        cdef double way = stepper.t - stepper.t_old, reach
        cdef bint whole = t == stepper.t_old
        cdef double* record
        if t == stepper.t:
            return
        if self.dense and self.offsets.size > 1:
            record = self.records.data + <Py_ssize_t>self.offsets.data[self.offsets.size - 2]
            (<Header*>record).t_new = t
            memcpy(record + sizeof(Header) // sizeof(double) + size, doubles(y),
                   size * sizeof(double))
            if whole:
                self.records.size, self.offsets.size = record - self.records.data, (
                    self.offsets.size - 1)
        if self.sampled:
            while self.times.size and (self.wanted[self.times.size - 1] > t) == (way > 0) and (
                    self.wanted[self.times.size - 1] != t):
                self.times.size -= 1
        elif self.times.size > 1:
            self.times.size, self.states.size = self.times.size - 1, self.states.size - size
        stepper.restart(t, doubles(y))
        if not whole:
            self.keep_point()
        if fabs(t - stepper.t_old) <= AT_ONCE * fabs(way) + 100 * stepper.step.resolution():
            return
        # Steps that always end at a root would otherwise grow without bound.
        reach = max(OVERSHOOT * fabs(t - self.restarted_at), 0.1 * fabs(way),
                    100 * stepper.step.resolution(), stepper.min_step)
        stepper.controller.planned = min(stepper.controller.planned, reach)
        stepper.controller.longest = min(stepper.controller.longest, reach)

    def restart(self, y):
        """Go on from another state at the present time."""
        cdef Stepper stepper = self.stepper
        cdef cnp.ndarray state = stepper.state(y)
        stepper.restart(stepper.t, doubles(state))
        self.restarted_at = stepper.t
        while self.sampled and self.times.size and self.wanted[self.times.size - 1] == stepper.t:
            self.times.size -= 1
        self.keep_point()

    def amend(self):
        """The stepper has changed the state of the restart, which is recorded anew."""
        if not self.sampled:
            self.times.size -= 1
            self.states.size -= self.stepper.step.size
        while self.sampled and self.times.size and (
                self.wanted[self.times.size - 1] == self.stepper.t):
            self.times.size -= 1
        self.keep_point()

    def points(self):
        """The times and the states, a row each."""
        cdef Py_ssize_t count = self.times.size
        if not self.sampled:
            return (contents(&self.times, 1, cnp.NPY_DOUBLE)[0],
                    contents(&self.states, count, self.dtype))
        if count == self.n_wanted:
            return self.t_eval, self.values
        return self.t_eval[:count], self.values[:count]

    def sums(self):
        """The records of all steps, and where each starts and the last ends."""
        return (contents(&self.records, 1, cnp.NPY_DOUBLE)[0],
                contents(&self.offsets, 1, cnp.NPY_DOUBLE)[0])

    cdef int march(self, double last_work) except -1 nogil:
        cdef int outcome
        cdef bint stops = False, checks
        while not stops:
            outcome = self.stepper.advance()
            if outcome != STEPPED:
                return outcome
            stops = self.stepper.step.work >= last_work or self.needs_python()
            checks = self.is_check_due() or stops
            if checks:
                with gil:
                    if not (self.stepper.confirmation.confirms_step() and self.events_agree()):
                        return MISMATCH
            self.stepper.commit()
            self.keep_step()
            if checks:
                self.mark()
        return STEPPED

    cdef bint needs_python(self) noexcept nogil:
        return (self.stepper.step.end.t == self.stepper.step.t_bound
                or self.stepper.step.location != EVERY_SWITCH
                or self.stepper.step.event_near or self.stepper.selector.needs_python
                or self.stepper.step.end.switched and (
                    self.careful or self.stepper.step.program.graph.n_trace_guards))

    cdef bint is_check_due(self) noexcept nogil:
        """On a new piece of the function, and at bounded intervals of steps and of time."""
        cdef long long steps = self.stepper.tally.steps, unchecked = steps - self.tally.steps
        cdef uint64_t piece
        if self.stepper.step.program.plan.n_switches:
            piece = fingerprint(self.stepper.step.program)
            if self.pieces[piece % REMEMBERED_PIECES] != piece:
                self.pieces[piece % REMEMBERED_PIECES] = piece
                return True
        return self.careful or not self.proven and (
            unchecked >= min(steps // 4, LONGEST_UNCHECKED)
            or fabs(self.stepper.step.end.t - self.t) >= self.longest_unchecked)

    cdef bint events_agree(self) except -1:
        """Whether the real event functions confirm the tape at the end of the step just found.

        Many functions take turns, except at the first, second, fourth, eighth... of these checks.
        """
        cdef Step step = self.stepper.step
        cdef Program program = step.program
        cdef EventFunction event
        cdef cnp.ndarray values
        cdef double size = 0
        cdef Py_ssize_t i, offset = 0, stride = 1
        if not (self.events and program.graph.n_events) or step.end.switched or (
                step.location != EVERY_SWITCH):
            return True
        program.evaluate(step.end.t, step.end.y, self.stepper.confirmation.probe().f, False)
        if not program.on_branch():
            return True
        for i in range(step.size):
            size = max(size, fabs(step.end.y[i]))
        self.event_checks += 1
        if self.event_checks & (self.event_checks - 1):
            stride += (len(self.events) - 1) // EVENTS_CHECKED
        for i, event in enumerate(self.events):
            if (i + self.event_checks) % stride == 0:
                values = event.values(step.end.t, step.to_array(step.end.y))
                if not matches(program, offset, doubles(values), event.size, size):
                    self.events = []
                    self.undo()
                    return False
            offset += event.size
        return True

    cdef bint confirms_start(self) except -1:
        """Only the start is left of a step that could not be taken."""
        cdef Step step = self.stepper.step
        return self.stepper.switches.just_switched or not step.program.on_branch() or (
            self.stepper.confirmation.agrees(&step.start, self.stepper.controller.planned))

    cdef bint is_ahead(self) noexcept:
        return self.stepper.tally.steps > self.tally.steps

    cdef int check_step(self) except -1:
        if not self.stepper.complete:
            raise RuntimeError("The stepper holds no step.")
        return 0

    cdef void mark(self) noexcept nogil:
        self.marks = Marks(self.times.size, self.states.size, self.records.size, self.offsets.size)
        self.controller, self.tally = self.stepper.controller, self.stepper.tally
        self.t = self.stepper.t
        memcpy(self.y, self.stepper.y, self.stepper.step.size * sizeof(double))

    cdef void undo(self) noexcept:
        """Go back to the last point that was confirmed."""
        self.times.size, self.states.size = self.marks.times, self.marks.states
        self.records.size, self.offsets.size = self.marks.records, self.marks.offsets
        self.stepper.restart(self.t, self.y)
        self.stepper.controller, self.stepper.tally = self.controller, self.tally

    cdef int keep_point(self) except -1 nogil:
        """Record where the stepper stands, as often as that time is wanted."""
        cdef Py_ssize_t size = self.stepper.step.size
        if not self.sampled:
            extend(&self.times, 1)[0] = self.stepper.t
            memcpy(extend(&self.states, size), self.stepper.y, size * sizeof(double))
        while self.times.size < self.n_wanted and self.wanted[self.times.size] == self.stepper.t:
            memcpy(self.output + self.times.size * size, self.stepper.y, size * sizeof(double))
            self.times.size += 1
        return 0

    cdef int keep_step(self) except -1 nogil:
        cdef double t, h = self.stepper.step.h
        cdef Py_ssize_t served = self.times.size
        # A step is kept whole, or if memory runs out, not at all.
        if not self.sampled:
            make_room(&self.times, 1)
            make_room(&self.states, self.stepper.step.size)
        if self.dense:
            make_room(&self.offsets, 1)
            self.stepper.step.finish_curve()
            self.stepper.write_sum(extend(&self.records, record_size(&self.stepper.step.series)))
            extend(&self.offsets, 1)[0] = self.records.size
        while self.times.size < self.n_wanted:
            t = self.wanted[self.times.size]
            if t == self.stepper.t or (t > self.stepper.t) == (h > 0):
                break
            self.times.size += 1
        if self.times.size > served:
            self.stepper.step.finish_curve()
            sum_many(&self.stepper.step.series, self.stepper.step.start.t, h, self.wanted + served,
                     self.times.size - served, self.output + served * self.stepper.step.size)
        self.keep_point()
        if self.entries != NULL and self.sampled:
            self.note_outputs(served)
        return 0

    cdef void note_outputs(self, Py_ssize_t first) noexcept nogil:
        cdef double kind = 1 + (self.stepper.step.stiffness > 0)
        cdef Py_ssize_t i
        self.entry = Entry(
            self.stepper.t - self.stepper.t_old, self.stepper.t,
            self.entry.last_change if kind == self.entry.kind else self.stepper.t_old,
            self.stepper.tally.steps, self.stepper.step.function.nfev, 0,
            self.stepper.step.series.order, kind)
        if self.stepper.selector.radau is not None:
            self.entry.jacobians = self.stepper.selector.radau.njev
        for i in range(first, self.times.size):
            self.entries[i] = self.entry
        if self.allowance and self.times.size > first:
            self.stepper.max_steps = self.stepper.tally.steps + self.allowance
        elif self.allowance:
            # LSODA steps over switches, so a limit that suits it has no room for them.
            self.stepper.max_steps += self.stepper.step.end.switched


cdef bint matches(Program program, Py_ssize_t offset, const double* values, Py_ssize_t count,
                  double size) noexcept:
    """Whether the tape has these values as its events from `offset` on, for a state of `size`."""
    cdef double first
    cdef Py_ssize_t i
    if offset + count > program.graph.n_events:
        return False
    for i in range(offset, offset + count):
        # Near a root the value is rounding noise, so that at the start gives the scale.
        first = program.table.rows[program.plan.indicators[program.plan.n_switches + i].slot]
        if fabs(values[i - offset] - program.values[program.graph.outputs[program.size + i]]) > (
                1e-6 * (fabs(values[i - offset]) + fabs(first)) + 1e-12 * size):
            return False
    return True


cdef uint64_t fingerprint(Program program) noexcept nogil:
    """A hash of the way that every switch has been decided."""
    cdef uint64_t total = program.graph.size, bits
    cdef int switch
    for switch in range(program.plan.n_switches):
        memcpy(&bits, program.values + program.plan.indicators[switch].node, sizeof(bits))
        total = (total ^ bits ^ bits >> 32) * 0x9E3779B97F4A7C15ULL
        total ^= total >> 29
    return total
