"""What Radau's steps need for algebraic equations, which are the rows of zeros in M.

That is a consistent start, and tolerances that suit the index of each variable. Consistent values
of index 1 are found here, and all others by Python. See Hairer and Wanner, "Solving ordinary
differential equations II", chapters VI and VII.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, isfinite
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..memory cimport as_doubles, as_sized, doubles, new_vector, zeroed
from ..series cimport recurrences
from ..series.program cimport Program
from ..step.step cimport Step
from .factors cimport SINGULAR, STABLE
from .octets cimport IMAGINARY, OCTET, fill

cnp.import_array()

# Of the terms of a sum: what is left of them is zero, in an exact Jacobian and in differences.
TRACED_CANCELLATION, SAMPLED_CANCELLATION = 1e-12, 1e-6
cdef double[2] CANCELLATION = [SAMPLED_CANCELLATION, TRACED_CANCELLATION]
cdef int MAX_ITERATIONS = 800   # each descends an exponential by a factor of e
cdef double LEAST_DAMPING = 1e-12
cdef double CONVERGED = 1e-3    # of the tolerance
# Tolerances: the error of a step that is cut at a switch. Mending it might undo the crossing.
cdef double CUT_ERROR = 4
cdef double TIME_SCALE = 8      # longest steps: the time in which the solution changes wholly
# On that, for a second try: the first may have failed by an error that the last step has left.
cdef double INHERITED = 3
# An error that is the same at any length would shrink the steps without end, were this power 1.
cdef double STEEPER = 1.2
cdef double NOISE_MARGIN = 300  # so that Newton's iteration can get well within the tolerance
cdef double DERIVATIVE = 8      # how much more than the real shift a polynomial's slope magnifies


@cython.final
cdef class Constraints(Part):
    def __cinit__(self, Step step not None, Mass mass not None):
        cdef Py_ssize_t size = step.size, i
        if mass.size != step.base:
            raise ValueError(f"The matrix has {mass.size} rows for {step.base} numbers.")
        self.step, self.mass, self.is_guess, self.highest = step, mass, True, 1
        self.index = <int*>zeroed(step.base, sizeof(int))
        self.x = <double*>zeroed((OCTET + 5) * size, sizeof(double))
        self.rtol, self.atol = self.x + OCTET * size, self.x + (OCTET + 1) * size
        self.spans, self.guess = self.atol + size, self.atol + 2 * size
        self.change = self.atol + 3 * size
        # Positivity reads the sign of y_i' from f_i.
        for i in range(step.base):
            step.was_negative[i] |= not (
                mass.starts[i + 1] == mass.starts[i] + 1 and mass.diagonal(i) > 0)

    def __dealloc__(self):
        free(self.index)
        free(self.x)

    # For Python's search. Every state is in real numbers, and at the time of the step's start.

    def decide(self, y):
        """Decide the switches at y. Return their values, or None if the tape does not hold."""
        cdef Program program = self.step.program
        cdef cnp.ndarray state = as_sized(y, self.step.size, cnp.NPY_DOUBLE)
        if self.step.traced:
            program.evaluate(self.step.start.t, doubles(state), self.probe().f, False)
        return self.decisions() if not self.step.traced or program.on_branch() else None

    @property
    def peak(self):
        """The largest that any component has been."""
        return self.step.peak

    def decisions(self):
        cdef Program program = self.step.program
        cdef int i
        return [program.values[program.plan.indicators[i].node]
                for i in range(program.plan.n_switches if self.step.traced else 0)]

    def rates(self, double t, y):
        """f(t, y), with the switches as last decided."""
        cdef Point* point = self.probe()
        cdef cnp.ndarray state = as_sized(y, self.step.size, cnp.NPY_DOUBLE)
        cdef cnp.ndarray f = new_vector(self.step.size, cnp.NPY_DOUBLE)
        point.t = t
        memcpy(point.y, doubles(state), cnp.PyArray_NBYTES(f))
        self.step.rates(point)
        memcpy(doubles(f), point.f, cnp.PyArray_NBYTES(f))
        return f

    def coefficient(self, polynomial):
        """The last Taylor coefficient of f along a polynomial, or None if the tape has no series.

        The polynomial has a row for each power of the time since the start.
        """
        cdef Program program = self.step.program
        cdef Py_ssize_t count = len(polynomial), size = self.step.size, k
        cdef cnp.ndarray u = as_sized(polynomial, count * size, cnp.NPY_DOUBLE)
        cdef cnp.ndarray f = as_doubles(self.rates(self.step.start.t, u[0]))
        cdef double* row
        if count == 1:
            return f
        if not (self.step.traced and program.plan.complete and count <= program.depth + 1):
            return None
        program.keep_values()
        for k in range(1, count):
            row = program.table.rows + k * program.table.stride
            memcpy(row, doubles(u) + k * size, size * sizeof(double))
            row[size] = k == 1
        recurrences.follow(program.plan, program.table, count, doubles(f))
        return f

    def tolerances(self, y):
        cdef cnp.ndarray state = as_sized(y, self.step.size, cnp.NPY_DOUBLE)
        cdef cnp.ndarray result = new_vector(self.step.size, cnp.NPY_DOUBLE)
        cdef Py_ssize_t i
        for i in range(self.step.size):
            doubles(result)[i] = min(self.step.tolerance(i, doubles(state)), 1e100)
        return result

    def move_start(self, y, index=None):
        """Start the step from y. That is consistent if the index of each variable is given."""
        cdef cnp.ndarray state = as_sized(y, self.step.size, cnp.NPY_DOUBLE), given
        cdef Py_ssize_t i
        memcpy(self.step.start.y, doubles(state), cnp.PyArray_NBYTES(state))
        if index is None:
            return
        given = as_sized(index, self.step.base, cnp.NPY_INT)
        memcpy(self.index, cnp.PyArray_DATA(given), cnp.PyArray_NBYTES(given))
        self.highest, self.orientation, self.iterations = given.max(), 0, 0
        self.is_settled, self.is_guess = True, False
        for i in range(self.step.base if self.highest > 1 else 0):
            self.step.was_negative[i] = True

    cdef int settle(self, System system) except -1 nogil:
        """Solve the algebraic equations at step.start, with M y fixed. Return the Consistency.

        The start must have just been evaluated, and it is so again if it is consistent.
        """
        cdef Point* start = &self.step.start
        cdef Py_ssize_t i, size = self.step.size
        cdef double own, whole, before = INFINITY
        if self.iterations == 0:
            memcpy(self.guess, start.y, size * sizeof(double))
        self.step.set_weights()
        for i in range(self.step.base):
            self.step.peak = max(self.step.peak, fabs(start.y[i]))
        self.step.h = 1e-300  # which gives differences no part of a step to go by
        # Dense factors do not tell a pivot from the rounding of a zero.
        while self.iterations < MAX_ITERATIONS and system.factors.order != NULL:
            system.linearise(start)
            if not self.orient(system, 0, CANCELLATION[self.step.traced]):
                break
            whole = self.correction(system, start, size)
            for i in range(size):
                self.change[i] = self.x[OCTET * i]
            own = whole if size == self.step.base else (
                self.correction(system, start, self.step.base))
            if not isfinite(whole):
                break
            if whole == 0 or whole < CUT_ERROR and not (self.is_guess or self.iterations) or (
                    own < 1 and (before < CONVERGED or whole > 0.5 * before)):
                self.highest, self.iterations, self.is_settled, self.is_guess = 1, 0, True, False
                self.evaluate(start)
                return CONSISTENT
            self.iterations, before = self.iterations + 1, whole if own < 1 else INFINITY
            if not self.descend(system, own):
                break
            if not self.evaluate(start):
                return OTHER_BRANCH
        memcpy(start.y, self.guess, size * sizeof(double))
        self.iterations = 0
        return UNKNOWN

    cdef int evaluate(self, Point* point) except -1 nogil:
        """With the switches decided anew. Return whether the tape, if there is one, holds there."""
        if self.step.traced:
            self.step.program.evaluate(point.t, point.y, point.f, False)
            self.step.program.keep_values()
            if self.step.program.on_branch():
                return True
        self.step.call(point, True)
        return not self.step.traced

    cdef double correction(self, System system, const Point* point,
                           Py_ssize_t count) noexcept nogil:
        """Put Newton's correction of the first `count` numbers into x, and give its size."""
        cdef double sign = copysign(1, self.step.t_bound - point.t), worst = 0, poison = 0
        cdef Py_ssize_t i
        for i in range(count):
            fill(self.x + OCTET * i, 0)
            if self.mass.is_algebraic(i % self.step.base):
                self.x[OCTET * i] = sign * point.f[i]
        for i in range(count // self.step.base):
            system.factors.solve(self.x + OCTET * i * self.step.base, 1)
        if point == &self.step.start:
            for i in range(count):
                self.step.end.y[i] = point.y[i] + self.x[OCTET * i]
        for i in range(count):
            worst = max(worst, fabs(self.x[OCTET * i]) / self.step.tolerance(i, self.step.end.y))
            poison += 0 * self.x[OCTET * i]
        return worst + poison

    cdef bint descend(self, System system, double size) except -1 nogil:
        """Move the start by as much of `change` as makes the next correction smaller."""
        cdef Point* trial = self.probe()
        cdef double share = 1
        cdef Py_ssize_t i
        trial.t = self.step.start.t
        while share > LEAST_DAMPING:
            for i in range(self.step.size):
                trial.y[i] = self.step.start.y[i] + share * self.change[i]
            self.evaluate(trial)
            if self.correction(system, trial, self.step.base) < max((1 - 0.25 * share) * size, 1):
                memcpy(self.step.start.y, trial.y, self.step.size * sizeof(double))
                return True
            share *= 0.5
        return False

    cdef int orient(self, System system, double length, double cancellation) except -1 nogil:
        """Factorise for a step of this length, even 0, and keep the sign. False if it is singular.

        The algebraic rows are divided by the length. The Jacobian is overwritten.
        """
        cdef const int* starts = system.pattern.starts
        cdef double[OCTET] shifts = [1, 1, 1, 1, 0, 0, 0, 0]
        cdef Py_ssize_t i, entry
        for i in range(self.step.base):
            if not self.mass.is_algebraic(i):
                for entry in range(starts[i], starts[i + 1]):
                    system.jacobian[entry] *= length
        system.factors.orientation, system.factors.cancellation = 1, cancellation
        cdef int condition = system.factors.factorise(
            system.jacobian, copysign(1, self.step.t_bound - self.step.start.t), shifts, 1)
        system.factors.cancellation, self.orientation = 0, 1 if condition == STABLE else -1
        return condition != SINGULAR

    cdef void keep_tolerances(self) noexcept nogil:
        memcpy(self.rtol, self.step.tolerances.rtol, self.step.size * sizeof(double))
        memcpy(self.atol, self.step.tolerances.atol, self.step.size * sizeof(double))

    cdef void widen_tolerances(self, System system) noexcept nogil:
        """For step.h, whose factors are ready.

        A variable of index k follows from k - 1 derivatives of a constraint, so a shorter step
        magnifies its errors by 1 / h^(k - 1). Nor can any variable be more accurate than the
        rounding of the algebraic equations leaves it. Two patterns of signs measure that.
        """
        cdef const int* starts = system.pattern.starts
        cdef Py_ssize_t base = self.step.base, block, i, row, entry
        cdef double length = fabs(self.step.h), turn = 0, terms, factor, noise
        cdef double ratio = TIME_SCALE * max(self.longest / length, 1) ** STEEPER * (
            INHERITED if self.rejections else 1)
        for block in range(self.step.size // base):
            for row in range(base):
                i, terms = block * base + row, 0
                fill(self.x + OCTET * i, 0)
                if self.mass.is_algebraic(row):
                    for entry in range(starts[row], starts[row + 1]):
                        terms += fabs(system.jacobian[entry] * self.step.start.y[
                            block * base + system.pattern.columns[entry]])
                    turn = turn + 0.618034 - (turn > 0.381966)
                    self.x[OCTET * i] = DBL_EPSILON * length * terms
                    self.x[OCTET * i + IMAGINARY] = copysign(self.x[OCTET * i], turn - 0.5)
            system.factors.solve(self.x + OCTET * block * base, 1)
            for row in range(base):
                i, factor = block * base + row, 1
                noise = max(fabs(self.x[OCTET * i]), fabs(self.x[OCTET * i + IMAGINARY]))
                for _ in range(self.index[row] - 1 if self.highest > 1 else 0):
                    factor, noise = factor * ratio, noise * DERIVATIVE
                self.step.tolerances.rtol[i] = factor * self.rtol[i]
                self.step.tolerances.atol[i] = factor * self.atol[i] + (
                    NOISE_MARGIN * noise if isfinite(noise) else 0)
        self.step.set_weights()

    cdef void restore_tolerances(self) noexcept nogil:
        memcpy(self.step.tolerances.rtol, self.rtol, self.step.size * sizeof(double))
        memcpy(self.step.tolerances.atol, self.atol, self.step.size * sizeof(double))
        self.step.set_weights()

    cdef void note_step(self, System system) noexcept nogil:
        """An equation may be in any units, so its `spans` tell what is a small change of f."""
        cdef const int* starts = system.pattern.starts
        cdef double length = fabs(self.step.h), allowed
        cdef Py_ssize_t i, entry
        self.longest = max(self.longest, length)
        for i in range(self.step.base):
            self.change[i] = min(self.step.tolerance(i, self.step.end.y), 1e100)
        for i in range(self.step.base):
            allowed = 0
            for entry in range(starts[i], starts[i + 1]):
                allowed += self.change[system.pattern.columns[entry]] * (
                    fabs(system.pattern.mass[entry]) / length + fabs(system.jacobian[entry]))
            self.spans[i] = self.change[i] / allowed if allowed else length
