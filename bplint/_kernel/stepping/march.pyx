"""The loop of `solve`: runs of steps without the interpreter, and the record of their results."""

cimport cython
cimport numpy as cnp
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..control.confirmation cimport agrees, confirmed
from ..summation.dense cimport record_size
from ..summation.laplace cimport sum_at
from ..memory cimport as_doubles, doubles, new_matrix, new_vector, reserve, zeroed
from ..control.step cimport Step
from .stepper cimport MISMATCH, STEPPED, Pace, Stepper

cnp.import_array()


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


cdef double* extend(Buffer* buffer, Py_ssize_t count) except NULL nogil:
    if buffer.size + count > buffer.room:
        with gil:
            reserve(&buffer.data, &buffer.room, buffer.size + count, sizeof(double))
    buffer.size += count
    return buffer.data + buffer.size - count


cdef cnp.ndarray contents(const Buffer* buffer):
    cdef cnp.ndarray array = new_vector(buffer.size, cnp.NPY_DOUBLE)
    if buffer.size:
        memcpy(doubles(array), buffer.data, buffer.size * sizeof(double))
    return array


@cython.final
cdef class Trajectory:
    """Keeps the end of each step, or else the solution at `t_eval`, and the sums if `dense`."""

    cdef Stepper stepper
    cdef bint dense, sampled
    cdef Buffer times, states, records, offsets
    cdef cnp.ndarray t_eval, values
    cdef const double* wanted
    cdef double* output
    cdef Py_ssize_t n_wanted

    # The last point that the real fun confirmed.
    cdef Marks marks
    cdef Pace pace
    cdef double t
    cdef double* y

    def __cinit__(self, Stepper stepper not None, t_eval, bint dense):
        cdef Step step = stepper.step
        self.stepper, self.dense, self.sampled = stepper, dense, t_eval is not None
        self.y = <double*>zeroed(step.size, sizeof(double))
        if self.sampled:
            self.t_eval = as_doubles(t_eval).copy()
            self.wanted, self.n_wanted = doubles(self.t_eval), cnp.PyArray_SIZE(self.t_eval)
            self.values = new_matrix(self.n_wanted, step.size, cnp.NPY_DOUBLE)
            self.output = doubles(self.values)
        if not self.sampled or self.n_wanted and self.wanted[0] == stepper.t:
            self.keep_point()
        if dense:
            extend(&self.offsets, 1)[0] = 0
        self.mark()

    def __dealloc__(self):
        free(self.y)
        free(self.times.data)
        free(self.states.data)
        free(self.records.data)
        free(self.offsets.data)

    def run(self, Py_ssize_t count):
        """Take up to `count` steps on the tape, and return the Outcome of the last.

        The run ends early where Python has something to do. If the real fun does not confirm
        it, it is undone.
        """
        cdef Stepper stepper = self.stepper
        cdef Step step = stepper.step
        cdef int outcome = STEPPED
        if not step.traced or stepper.t == step.t_bound:
            raise ValueError("A run needs a tape and somewhere to go.")
        self.mark()
        with nogil:
            while stepper.pace.steps < self.pace.steps + count:
                outcome = stepper.advance()
                if outcome != STEPPED:
                    break
                stepper.commit()
                self.keep_step()
                if stepper.t == step.t_bound or step.event_near or stepper.monitor.stiff or (
                        step.blind or step.end.switched and step.program.graph.n_pins):
                    break
        if stepper.pace.steps > self.pace.steps and not self.is_confirmed(outcome):
            self.undo()
            return <int>MISMATCH
        return outcome

    def keep(self):
        """Record the step that the stepper has just taken by itself."""
        if not self.stepper.complete:
            raise RuntimeError("The stepper holds no step.")
        self.keep_step()

    def undo(self):
        """Go back to where the last run began."""
        self.times.size, self.states.size = self.marks.times, self.marks.states
        self.records.size, self.offsets.size = self.marks.records, self.marks.offsets
        self.stepper.restart(self.t, self.y)
        self.stepper.pace = self.pace

    def points(self):
        """The times and, as real numbers, the states: a row each."""
        if self.sampled:
            return self.t_eval[:self.times.size], self.values[:self.times.size]
        return contents(&self.times), contents(&self.states).reshape(self.times.size, -1)

    def sums(self):
        """The records of all steps, and where each starts and the last ends."""
        return contents(&self.records), contents(&self.offsets)

    cdef bint is_confirmed(self, int outcome) except -1:
        cdef Step step = self.stepper.step
        if outcome == STEPPED:
            return confirmed(step, 1)
        # Only the start is left of a step that could not be taken.
        return self.stepper.monitor.just_switched or not step.program.on_branch() or agrees(
            step, &step.start, self.stepper.pace.unit, 1)

    cdef void mark(self) noexcept:
        self.marks = Marks(self.times.size, self.states.size, self.records.size, self.offsets.size)
        self.pace, self.t = self.stepper.pace, self.stepper.t
        memcpy(self.y, self.stepper.y, self.stepper.step.size * sizeof(double))

    cdef int keep_point(self) except -1 nogil:
        cdef Py_ssize_t size = self.stepper.step.size
        if self.sampled:
            memcpy(self.output + self.times.size * size, self.stepper.y, size * sizeof(double))
            self.times.size += 1
        else:
            extend(&self.times, 1)[0] = self.stepper.t
            memcpy(extend(&self.states, size), self.stepper.y, size * sizeof(double))
        return 0

    cdef int keep_step(self) except -1 nogil:
        cdef double t, h = self.stepper.step.h
        if self.dense:
            self.stepper.write_sum(extend(&self.records, record_size(&self.stepper.step.series)))
            extend(&self.offsets, 1)[0] = self.records.size
        if not self.sampled:
            return self.keep_point()
        while self.times.size < self.n_wanted:
            t = self.wanted[self.times.size]
            if t == self.stepper.t:
                return self.keep_point()
            if (t > self.stepper.t) == (h > 0):
                break
            sum_at(&self.stepper.step.series, (t - self.stepper.step.start.t) / h,
                   self.output + self.times.size * self.stepper.step.size, NULL)
            self.times.size += 1
        return 0
