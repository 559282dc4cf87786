"""Finds a stiff diagonal part L in f(t, y) = L y + N(t, y), from values of f alone.

So it does not matter how `fun` spells it. Any L gives a right method, as N takes up the rest. It is
a good one if the Jacobian of N has a far smaller spectral radius than that of f.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from ..memory cimport zeroed
from .step cimport Point, Step, euclidean_norm

cdef double DOMINANT = 0.2    # the largest share of the spectral radius that N may keep
cdef double AT_ZERO = 1e-10   # of the state's size: an increment at which products vanish
cdef double AT_STATE = 1e-7   # the same for a difference, which has rounding to fear
cdef int ROUNDS = 3           # of the power iteration


@cython.final
cdef class Diagonal(Part):
    def __cinit__(self, Step step not None):
        self.step = step
        self.places = <int*>zeroed(step.size, sizeof(int))
        self.linear = <double complex*>zeroed(step.size, sizeof(double complex))

    def __dealloc__(self):
        free(self.places)
        free(self.linear)

    cdef bint find(self, double radius, bint is_dense) except -1 nogil:
        """Whether there is one at step.start, where the Jacobian has this spectral radius.

        Products of states vanish at zero, and leave L exactly. But f need not exist there.
        Unless the Jacobian `is_dense`, as an FFT makes it, there is little hope and only one try.
        """
        cdef int trial
        cdef int layout
        self.remainder = INFINITY
        cdef int first = 0 if is_dense else 3 + self.step.paired
        for trial in range(first, 6 if is_dense else first + 1):
            layout, self.at_zero = trial % 3, trial < 3
            if self.step.paired and layout != INTERLEAVED or self.step.base % 2 and layout != REAL:
                continue
            self.arrange(<Layout>layout)
            if 0.5 * radius < self.measure() < 4 * radius:
                self.remainder = self.remaining_radius(DOMINANT * radius)
                if self.remainder < DOMINANT * radius:
                    break
        self.step.return_to_start()
        return self.remainder < DOMINANT * radius

    cdef void arrange(self, Layout layout) noexcept nogil:
        cdef Py_ssize_t m, half = self.step.base // 2
        self.count = self.step.size // (1 if layout == REAL else 2)
        self.gap = 0 if layout == REAL else 1 if layout == INTERLEAVED else half
        for m in range(self.count):
            self.places[m] = m + (
                0 if layout == REAL else m if layout == INTERLEAVED else m // half * half)

    cdef double measure(self) except -1 nogil:
        """Set L from one increment of all the modes at once, and return its largest entry."""
        cdef Point* probe = self.probe()
        cdef double* calm = self.step.inner.f
        cdef Py_ssize_t m, size = self.step.size, own = self.count // (size // self.step.base)
        cdef double increment = (self.step.peak or 1) * (AT_ZERO if self.at_zero else AT_STATE)
        cdef double largest = 0, extent
        probe.t = self.step.start.t
        memcpy(probe.y, self.step.start.y, size * sizeof(double))
        if self.at_zero:
            memset(probe.y, 0, size * sizeof(double))
        self.step.rates(probe)
        memcpy(calm, probe.f, size * sizeof(double))
        for m in range(own):
            probe.y[self.places[m]] += increment * sign_of(m)
        self.step.rates(probe)
        for m in range(own):
            self.linear[m] = (mode_of(self, probe.f, m) - mode_of(self, calm, m)) * (
                sign_of(m) / increment)
            extent = max(fabs(self.linear[m].real), fabs(self.linear[m].imag))
            if not isfinite(self.linear[m].real + self.linear[m].imag):
                self.linear[m], extent = 0, 0
            largest = max(largest, extent)
        # Derivatives of the solution obey the linearised equation, which has the same L.
        for m in range(own, self.count):
            self.linear[m] = self.linear[m - own]
        return largest

    cdef double remaining_radius(self, double limit) except -1 nogil:
        """By a power iteration on differences of N, which stops once it is past the limit."""
        cdef const Point* start = &self.step.start
        cdef Point* probe = self.probe()
        cdef double* direction = self.step.slope
        cdef Py_ssize_t i, n = self.step.base, own = self.count // (self.step.size // n)
        cdef double length = AT_STATE * (euclidean_norm(start.y, n) or 1), radius = 0, scale
        cdef int _
        memcpy(probe.y, start.y, self.step.size * sizeof(double))
        for i in range(n):
            direction[i] = sign_of(3 * i + 1) * (1 + i % 7)
        for _ in range(ROUNDS):
            scale = 1 / radius if radius else length / (4 * sqrt(n))
            for i in range(n):
                direction[i] *= scale
                probe.y[i] = start.y[i] + direction[i]
            self.step.rates(probe)
            for i in range(own):
                set_mode(self, direction, i,
                         mode_of(self, probe.f, i) - mode_of(self, start.f, i)
                         - self.linear[i] * mode_of(self, direction, i))
            radius = euclidean_norm(direction, n) / length if all_finite(direction, n) else INFINITY
            if not 0 < radius < limit:
                break
        return radius


cdef bint all_finite(const double* v, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        if not isfinite(v[i]):
            return False
    return True


cdef inline double sign_of(Py_ssize_t m) noexcept nogil:
    """Scrambled. Equal increments of Fourier modes would add up to a spike in space."""
    cdef unsigned int bits = <unsigned int>m * 2654435761U
    return 1 if (bits ^ bits >> 15) * 2246822519U >> 31 & 1 else -1
