"""The user's function of an event or a jump: its value, its roots, and what counts as zero."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, isfinite, nextafter
from libc.string cimport memcmp

from ..limiters.curves cimport Curve, keeps_clear, load, may_vanish, rough
from ..memory cimport as_doubles, as_sized, doubles, new_vector
from ..series.program cimport Program
from ..step.step cimport EVERY_SWITCH, Step
from .stepper cimport Stepper

import reprlib

import numpy as np

cnp.import_array()

cdef double ROUNDING = 1e-14  # of a state that an action has computed, relative to its size
cdef double DEEP = 1e-3       # of the largest value in a step: a dip below this may reach zero


cdef class EventFunction:
    """`function(t, y, *args)`, which must always return as many real numbers. Errors use `name`.

    It may read a table that ends with the `span`, so a probe beyond that gets the time of its end.
    """

    def __init__(self, function, tuple args not None, str name not None, tuple span not None):
        self.function, self.args, self.name, self.size = function, args, name, -1
        self.earliest, self.latest, self.kept_after = min(span), max(span), -1

    def keep(self, double t, y, Py_ssize_t jumps):
        """Its values at the start or after a jump. One that reads a clock cannot be asked later."""
        self.kept, self.kept_after = self.values(t, y.copy()), jumps
        return self.kept

    def direction(self):
        """The sign of its attribute of that name, which an action may have changed."""
        given = getattr(getattr(self.function, "unshaped", self.function), "direction", None)
        try:
            return sign_of(0 if given is None else given)
        except TypeError:
            raise ValueError(
                f"{self.name} must have one real number as its `direction`, not {given!r}. For "
                "two directions, pass two functions.") from None

    cpdef cnp.ndarray values(self, double t, y):
        """All the elements, as a new vector."""
        return cnp.PyArray_Copy(self.checked(self.function(t, y, *self.args), t))

    cdef double call(self, double t, y, Py_ssize_t index) except? -1:
        t = min(max(t, self.earliest), self.latest)
        value = self.function(t, y, *self.args) if self.args else self.function(t, y)
        if self.size == 1 and isinstance(value, (float, int)):
            return value
        cdef cnp.ndarray array = self.checked(value, t)
        return doubles(array)[index]

    cdef cnp.ndarray checked(self, value, double t):
        cdef cnp.ndarray array
        try:
            array = np.asarray(value)
            if value is None or cnp.PyArray_ISCOMPLEX(array) or cnp.PyArray_ISSTRING(array):
                raise TypeError
            array = as_doubles(cnp.PyArray_Cast(array, cnp.NPY_DOUBLE)
                               if cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE else array)
        except (TypeError, ValueError):
            raise ValueError(f"{self.name} must return one real number or an array of them, not "
                             f"{reprlib.repr(value)} at t={t!r}.") from None
        if self.size < 0:
            self.size = cnp.PyArray_SIZE(array)
        if cnp.PyArray_SIZE(array) != self.size:
            raise ValueError(
                f"{self.name} has changed its length from {self.size} to {array.size} at t={t!r}. "
                "Keep the length, and return 1 for an element that is not in use.")
        return array if cnp.PyArray_NDIM(array) == 1 else array.ravel()


cdef class Crossing:
    """One element of such a function."""

    def __init__(self, EventFunction function not None, Py_ssize_t index):
        if not 0 <= index < function.size:
            raise IndexError(f"There is no element {index} among {function.size}.")
        self.function, self.index = function, index

    def value(self, double t, y):
        return self.call(t, y)

    def sign(self, double t, y):
        """1 or -1, and 0 for zero and for NaN."""
        return sign_of(self.call(t, y))

    def along(self, dense, list points not None):
        """The values at these times, and the indices of those that lie in a deep dip towards 0."""
        cdef list values = [self.call(t, dense(t)) for t in points], dips = []
        cdef Py_ssize_t last = len(values) - 1, i
        cdef double largest = 0, x, left, right, sign
        for x in values:
            largest = max(largest, fabs(x))
        for i in range(last + 1):
            left, x, right = values[max(i - 1, 0)], values[i], values[min(i + 1, last)]
            sign = copysign(1, left + right)
            if fabs(x) < DEEP * largest and 0 <= sign * x <= min(sign * left, sign * right):
                dips.append(i)
        return values, dips

    def root(self, dense, double a, double b, double at_b, int side, bint strict=False):
        """The first time from a to b at which the function has left `side` along `dense(t)`.

        Zero counts as having left, unless `strict`. This is Chandrupatla's method, taken on to
        neighbouring floats, so that the root of t - 2 is 2 and a state at a root has reached it.
        """
        cdef double floor = 1e-4 * DBL_EPSILON * fabs(b - a) + 1e-300, stride = 0, gap, share
        cdef double at_a = side * self.call(a, dense(a)), x, at_x, older, at_older
        at_b *= side
        if has_left(at_a, strict):
            return a
        share = at_a / (at_a - at_b)
        while fabs(b - a) > floor and nextafter(a, b) != b:
            x = a + (share if 0 <= share <= 1 else 0.5) * (b - a)
            if at_a == 0 or at_b == 0:
                # Zeros have no slope. Most runs of them are only as long as rounding makes them.
                gap = fabs(nextafter(a, b) - a) if at_a == 0 else fabs(nextafter(b, a) - b)
                stride = min(max(8 * stride, gap, floor), 0.5 * fabs(b - a))
                x = a + copysign(stride, b - a) if at_a == 0 else b - copysign(stride, b - a)
            x = inside(x, a, b, 0.5 * floor)
            at_x = side * self.call(x, dense(x))
            if has_left(at_x, strict):
                older, at_older, b, at_b = b, at_b, x, at_x
                share = 1 - next_share(b, at_b, a, at_a, older, at_older)
            else:
                older, at_older, a, at_a = a, at_a, x, at_x
                share = next_share(a, at_a, b, at_b, older, at_older)
        return b

    def noise(self, double t, y):
        """How much the rounding of y can change the value."""
        cdef cnp.ndarray moved = np.array(y, complex if np.iscomplexobj(y) else float, order="C")
        cdef Py_ssize_t i
        for i in range(cnp.PyArray_NBYTES(moved) // sizeof(double)):
            doubles(moved)[i] *= 1 + rounding(i)
        return fabs(self.call(t, moved) - self.call(t, y))

    def is_at_root(self, double t, cnp.ndarray y not None, double dt, dy):
        """Whether the sign at (t, y) is not the same throughout ±(dt, dy) and the rounding of y.

        `dy` may be None, for no change.
        """
        cdef int kind = cnp.NPY_CDOUBLE if cnp.PyArray_ISCOMPLEX(y) else cnp.NPY_DOUBLE
        cdef Py_ssize_t n = cnp.PyArray_SIZE(y), i
        cdef cnp.ndarray centre = as_sized(y, n, kind), probe
        cdef cnp.ndarray shift = None if dy is None else as_sized(dy, n, kind)
        cdef int here = 0, k
        cdef double way
        for k in range(5):
            if 0 < k < 3 and shift is None and not dt:
                continue
            probe, way = cnp.PyArray_Copy(centre), 1 if k % 2 else -1
            for i in range(n * (2 if kind == cnp.NPY_CDOUBLE else 1)):
                if k > 2:
                    doubles(probe)[i] *= 1 + way * rounding(i)
                elif k and shift is not None:
                    doubles(probe)[i] += way * doubles(shift)[i]
            way = sign_of(self.call(t + way * dt if 0 < k < 3 else t, probe))
            if way == 0 or k and way != here:
                return True
            here = <int>way
        return False

    cdef double call(self, double t, y) except? -1:
        return self.function.call(t, y, self.index)


def all_values(functions, double t, cnp.ndarray y not None):
    """The elements of functions whose sizes are known, one after the other."""
    cdef EventFunction function
    cdef cnp.ndarray values
    cdef Py_ssize_t count = 0
    functions = tuple(functions)
    for function in functions:
        if function is None or function.size < 0:
            raise ValueError("Each function must have been called before.")
        count += function.size
    values, count = new_vector(count, cnp.NPY_DOUBLE), 0
    for function in functions:
        if function.size == 1:
            doubles(values)[count] = function.call(t, cnp.PyArray_Copy(y), 0)
        else:
            values[count:count + function.size] = function.values(t, cnp.PyArray_Copy(y))
        count += function.size
    return values


def events_near(Stepper stepper not None, list functions not None, int count):
    """Which of the `count` elements on the tape may have a root in the last step, if it can tell.

    The series shows that within the step. At its ends a switch may have made an element jump.
    """
    cdef Step step = stepper.step
    if not (stepper.complete and step.traced and step.program.plan.complete
            and step.location == EVERY_SWITCH and step.program.graph.n_events == count):
        return None
    cdef cnp.ndarray last = values_at(stepper, functions, stepper.t, stepper.y), first = last
    cdef Curve curve
    cdef double x, travel
    cdef int i
    # The step may have begun by crossing a switch, or by settling on a zero.
    if stepper.tally.switches or memcmp(stepper.y_old, step.start.y, step.size * sizeof(double)):
        first = values_at(stepper, functions, stepper.t_old, stepper.y_old)
    near = []
    for i in range(count):
        load(&curve, step.program, step.program.plan.n_switches + i, step.end.s)
        x, travel = curve.p[0], curve.fall + curve.rise
        if (not isfinite(x + travel) or has_fallen(x, doubles(last)[i], travel)
                or has_fallen(x, doubles(first)[i], travel)
                or travel and not keeps_clear(&curve) and may_vanish(&curve)):
            near.append(i)
    return near


cdef cnp.ndarray values_at(Stepper stepper, list functions, double t, const double* y):
    """All the elements by the tape, or by the real functions if the point is on another branch."""
    cdef Program program = stepper.step.program
    cdef cnp.ndarray values = new_vector(program.graph.n_events, cnp.NPY_DOUBLE)
    cdef int i
    program.evaluate(t, y, stepper.confirmation.probe().f, False)
    if not program.on_branch():
        values = all_values(functions, t, stepper.step.to_array(y))
        return as_sized(values, program.graph.n_events, cnp.NPY_DOUBLE)
    for i in range(program.graph.n_events):
        doubles(values)[i] = program.values[program.graph.outputs[program.size + i]]
    return values


cdef inline bint has_fallen(double x, double value, double travel) noexcept:
    """Whether a value at one end of the step is past zero, or all but zero, as seen from x."""
    return value != x and not sign_of(x) * value > rough() * (fabs(x) + travel)


cdef inline double rounding(Py_ssize_t i) noexcept:
    """That of one component. It is uneven, so that it does not cancel in a sum or a difference."""
    return (1 + i * 0.618 % 1) * (1 if i % 2 else -1) * ROUNDING


cdef inline bint has_left(double value, bint strict) noexcept:
    return not (value >= 0 if strict else value > 0)


cdef double inside(double x, double a, double b, double margin) noexcept:
    """x, moved to lie strictly between a and b, and no nearer to either than the margin."""
    cdef double low = min(a, b), high = max(a, b)
    return min(max(x, low + margin, nextafter(low, high)), high - margin, nextafter(high, low))


cdef double next_share(double a, double fa, double b, double fb, double c, double fc) noexcept:
    """How far from the newest point a towards b to look: by a parabola where it is monotonic."""
    cdef double xi = (a - b) / (c - b), phi = (fa - fb) / (fc - fb)
    if not (phi * phi < xi and (1 - phi) * (1 - phi) < 1 - xi):
        return 0.5
    return fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
