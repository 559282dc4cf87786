"""The user's function of an event or a jump: its value, its roots, and what counts as zero."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, nextafter

from ..memory cimport as_sized, doubles

import numpy as np

cnp.import_array()

cdef double ROUNDING = 1e-14  # of a state that an action has computed, relative to its size


cdef class Crossing:
    """`function(t, y, *args)`, which must return one real number. Errors use `name`."""

    def __init__(self, function, tuple args not None, str name not None):
        self.function, self.args, self.name = function, args, name

    def value(self, double t, y):
        return self.call(t, y)

    def sign(self, double t, y):
        """1 or -1, and 0 for zero and for NaN."""
        return sign_of(self.call(t, y))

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

    def is_at_root(self, double t, cnp.ndarray y not None, double dt, dy):
        """Whether the sign at (t, y) is not the same throughout ±(dt, dy) and the rounding of y."""
        cdef int kind = cnp.NPY_CDOUBLE if cnp.PyArray_ISCOMPLEX(y) else cnp.NPY_DOUBLE
        cdef Py_ssize_t n = cnp.PyArray_SIZE(y), i
        cdef cnp.ndarray centre = as_sized(y, n, kind), shift = as_sized(dy, n, kind), probe
        cdef int here = 0, k
        cdef double way, weight
        for k in range(5):
            probe, way = cnp.PyArray_Copy(centre), 1 if k % 2 else -1
            for i in range(n * (2 if kind == cnp.NPY_CDOUBLE else 1)):
                if k > 2:
                    # Uneven weights, so that the changes do not cancel in a sum or a difference.
                    weight = (1 + i * 0.618 % 1) * (1 if i % 2 else -1)
                    doubles(probe)[i] *= 1 + way * weight * ROUNDING
                elif k:
                    doubles(probe)[i] += way * doubles(shift)[i]
            way = sign_of(self.call(t + way * dt if 0 < k < 3 else t, probe))
            if way == 0 or k and way != here:
                return True
            here = <int>way
        return False

    cdef double call(self, double t, y) except? -1:
        value = self.function(t, y, *self.args) if self.args else self.function(t, y)
        if isinstance(value, (float, int)):
            return value
        if value is None or np.size(value) != 1 or np.iscomplexobj(value):
            raise ValueError(f"{self.name} must return one real number, not {value!r} at t={t!r}.")
        return float(np.ravel(value)[0])


cdef inline int sign_of(double value) noexcept:
    return (value > 0) - (value < 0)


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
