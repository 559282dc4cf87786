"""The check of the tape against the real fun.

This catches swallowed errors, hidden state, and parameters changed between steps.
"""

cimport cython
from libc.math cimport fabs, isnan

from .step cimport EVERY_SWITCH, Step

cdef double JUST_BEFORE = 1e-9  # of the step: clear of a switch at its end
cdef double ROUNDING = 1e-14    # of a term, after the few dozen operations of a typical rate


@cython.final
cdef class Confirmation(Part):
    def __cinit__(self, Step step not None):
        self.step = step

    cdef bint confirms_step(self) except -1:
        """Whether the real fun agrees with the tape in the step just found."""
        cdef Step step = self.step
        cdef Point* point = &step.inner
        cdef double length = fabs(step.end.s * step.h)
        if not step.traced or step.blended:
            return True
        if step.location != EVERY_SWITCH:
            return not step.holds_at(&step.end, self.probe().f) or self.agrees(&step.end, length)
        if not step.end.switched:
            if not self.is_off_branch(&step.end) and self.agrees(&step.end, length):
                return True
            if not step.program.plan.n_switches:
                return False
            # The end may be exactly on a switch, and the real fun already on its other side.
            step.place(point, step.end.s * max(1 - JUST_BEFORE - 4 * step.resolution() / length, 0),
                       NULL)
            step.rates(point)
        if point.switched or point.s == 0 or point.t == step.end.t or self.is_off_branch(point):
            return True
        if self.agrees(point, length):
            return True
        # Within rounding of a switch, the step keeps its branch but the real fun may not.
        step.program.evaluate(point.t, point.y, point.f, False)
        return self.agrees(point, length)

    cdef bint is_off_branch(self, const Point* point) except -1:
        """Whether the real fun would take another branch there, and might set a latch too soon."""
        cdef Step step = self.step
        if not step.program.graph.n_trace_guards:
            return False
        step.program.evaluate(point.t, point.y, self.probe().f, False)
        cdef bint is_off = not step.program.on_branch()
        step.program.evaluate(step.start.t, step.start.y, self.probe().f, False)
        step.program.evaluate(point.t, point.y, self.probe().f, True)
        return is_off

    cdef bint agrees(self, const Point* point, double length) except -1:
        """Whether it gives point.f closely enough for a step of this length."""
        cdef Step step = self.step
        cdef double* real = self.probe().f
        cdef double allowed
        cdef Py_ssize_t i
        step.function.call_on_base(point.t, point.y, real)
        for i in range(step.base):
            if real[i] != point.f[i] and not (isnan(real[i]) and isnan(point.f[i])):
                if self.spans != NULL:
                    length = self.spans[i]
                allowed = min(step.function.leniency * step.tolerance(i, point.y), 1e300)
                allowed += ROUNDING * (
                    (1 + step.stiffness) * fabs(point.y[i]) + length * fabs(point.f[i]))
                if not length * fabs(real[i] - point.f[i]) <= allowed:
                    return False
        return True
