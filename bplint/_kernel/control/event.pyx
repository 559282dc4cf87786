"""One element of an event along the solution: which side of zero it is on, and its roots.

Between two turning points a function has at most one root. The turning points come from the
tape's series or from samples; the signs and the roots always come from the user's own function.
"""

from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from ..memory cimport doubles
from .crossing cimport Crossing, EventFunction, sign_of

import math

import numpy as np

from .instant import Instant
from .touches import with_touches

cdef double AT_ONCE = 1e-7  # of a step: a function that leaves zero this soon has not stayed there
cdef double SMALL = 1e-9    # of the state, or of 1: a larger value that changes sign is a step


cdef class Event(Crossing):
    """It is followed only through the steps in which it comes near zero, and catches up between.

    `rates(t, y)` is the right-hand side, if the state can jump.
    """

    cdef object rates
    cdef public int direction
    cdef public int side       # the sign last seen, or 0 at a root
    cdef public int came_from  # the sign before the last root
    cdef public double last_root
    cdef public bint at_start
    cdef public bint pushed    # whether the first root of the last step was one that it owed
    # While it is at zero:
    cdef public object blur    # how far rounding alone may take it
    cdef public bint owed      # whether it may have a root once it leaves
    cdef public int behind     # the side that it still counts as being on, if any
    cdef public object origin  # the jump at its own root, until another jump follows
    # All that is true at the time `reached`, after so many `jumps`.
    cdef double reached
    cdef public Py_ssize_t jumps
    # A jump may cut the step short, so keep what held at its start, and the signs since.
    cdef int first_side
    cdef object first_blur
    cdef bint first_owed
    cdef list signs

    def __init__(self, EventFunction function not None, Py_ssize_t index, rates):
        super().__init__(function, index)
        self.rates, self.last_root, self.reached, self.signs = rates, INFINITY, NAN, []

    def roots(self, dense, list points not None, double most, last):
        """The roots from the first point to the last, up to `most`. `last` is the latest jump."""
        cdef double start = points[0], a = start, b, value
        cdef list found = [], values, dips, touches = []
        cdef Py_ssize_t i
        cdef int side
        if self.reached != start or self.jumps != last.number:
            self.catch_up(start, dense(start), last)
        self.begin_step()
        self.reached, self.pushed = points[len(points) - 1], False
        values, dips = self.along(dense, points)
        if self.at_start:
            # As in solve_ivp, a root at the very start counts, by the way the function leaves it.
            leaving = [x for x in values if abs(x) > 0] or [0]
            found += [a] * (leaving[0] * self.direction >= 0)
            self.at_start = False
        if dips and not (self.side or dips[0]):
            del dips[0]  # it sets out from zero
        if dips:
            points, values, touches = with_touches(
                self, dense, points, values, dips, self.last_root)
        for i in range(len(points)):
            b, value = points[i], values[i]
            side = sign_of(value)
            if len(found) >= most:
                break
            if self.blur is not None:
                if b == start or self.is_at_root(b, dense(b), *self.blur):
                    a = b
                    continue
                self.blur = None
                if not self.owed:
                    a = self.depart(dense, start, a, b, side)
            if self.side and b in touches:
                found.append(b)
                self.came_from = side = self.side
            elif self.side and side != self.side and not isnan(value):
                self.owed, self.behind = self.direction == self.side and not side, 0
                if self.direction != self.side:
                    found.append(self.root(dense, a, b, value, self.side))
                    self.came_from = self.side
            elif self.owed and side:
                if self.counts(side, start):
                    found.append(self.exit(dense, start, a, b, value))
                    self.came_from, self.pushed = -side, len(found) == 1
                self.owed = False
            a, self.side = b, side
            if side:
                self.signs.append((b, side))
        return found

    def counts(self, int side, double start):
        """Whether it has a root in leaving zero to this side, in the step from `start`."""
        return side != self.behind and side == (self.direction or -self.behind)

    def depart(self, dense, double start, double a, double b, int side):
        """At b it is clear of the root that it was on at a. Return where to search on from."""
        return a

    def leave_root(self, jump):
        """Go on after a jump at this function's own root, which does not count a second time."""
        self.blur = jump.blur if self.is_at_root(jump.t, jump.y, *jump.blur) else None
        self.side = 0 if self.blur else sign_of(self.call(jump.t, jump.y.copy()))
        self.owed, self.origin = False, jump
        self.reached, self.jumps, self.direction = jump.t, jump.number, self.function.direction()

    def restart(self, jump):
        """Go on after any other jump. If it is at zero then, the jump may push it through."""
        t, y, blur = jump.t, jump.y, self.first_blur
        self.reached, self.jumps, self.direction = t, jump.number, self.function.direction()
        cdef double value = self.call(t, y.copy())
        if not (blur and self.is_at_root(t, y, *blur)):
            blur = jump.blur if is_small(value, y) and self.is_at_root(t, y, *jump.blur) else None
        if blur:
            self.behind = self.side_before(jump, blur)
        self.side = 0 if blur else sign_of(value)
        self.blur, self.owed, self.origin = blur, blur is not None, None

    def slope(self, jump, double h):
        """The sign of the change along the tangent after a jump, over h at most."""
        cdef double t = jump.t, dt, change
        y = jump.y
        with np.errstate(all="ignore"):
            f = self.rates(t, y.copy())
            for dt in (1e-9 * h, 1e-6 * h, 1e-3 * h, h):
                dy = dt * f
                change = self.call(t + dt, y + dy) - self.call(t - dt, y - dy)
                if change and not self.is_at_root(t + dt, y + dy, 4 * math.ulp(t), None):
                    return 1 if change > 0 else -1
        return 0

    cdef void begin_step(self) noexcept:
        self.first_side, self.first_blur, self.first_owed = self.side, self.blur, self.owed
        self.signs = []

    cdef int catch_up(self, double t, y, last) except -1:
        """At the start of a step, after others in which it kept clear of zero or did not move."""
        cdef double then = 0  # its value after the last jump, or at the start
        if self.function.kept_after == last.number:
            then = doubles(self.function.kept)[self.index]
        if self.jumps == last.number:
            if isnan(self.reached):
                self.side = sign_of(then)
            if not (self.side or self.blur and self.is_at_root(t, y, *self.blur)):
                self.blur, self.side = None, sign_of(self.call(t, y))
                self.owed = self.owed and not self.side
        elif last.t != t and not is_small(then, last.y):
            self.side, self.blur, self.owed, self.origin = sign_of(then), None, False, None
        else:
            self.begin_step()
            self.restart(last if last.t == t else Instant(last.number, t, y, y, (0, None), last.h))
        self.jumps, self.direction = last.number, self.function.direction()
        return 0

    cdef int side_before(self, jump, blur) except -2:
        """The side that it was on, or had last been on, when the jump came. 0 if there is none."""
        if not self.is_at_root(jump.t, jump.before, *blur):
            return sign_of(self.call(jump.t, jump.before.copy()))
        for t, side in reversed(self.signs):
            if (jump.t - t) * jump.h > 0:
                return side
        if self.first_side:
            return self.first_side
        if self.first_owed and (self.behind or self.direction):
            return self.behind
        if self.signs:
            return self.signs[0][1]  # where it was going
        return (self.origin and self.slope(self.origin, self.origin.h)) or self.came_from

    cdef double exit(self, dense, double start, double a, double b, double at_b) except? -1:
        """When it leaves zero between a and b. That is the step's `start` if it does so at once."""
        cdef int side = sign_of(at_b)
        cdef double root = self.root(dense, a, b, at_b, -side, True), t
        for t in (start, a):
            if fabs(root - t) <= AT_ONCE * fabs(b - start) and self.sign(t, dense(t)) != -side:
                return t
        return root


cdef bint is_small(double value, y) except -1:
    return fabs(value) <= SMALL * sqrt(1 + np.vdot(y, y).real)
