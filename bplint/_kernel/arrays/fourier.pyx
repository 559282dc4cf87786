"""The FFT of one short vector, for which the call of a library would cost more than the work.

It is Stockham's algorithm, on separate real and imaginary parts. A real vector of n numbers is
transformed as a complex one of n / 2.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport M_PI, cos, sin
from libc.stdlib cimport free

from ..memory cimport doubles, zeroed
from ..wide cimport wide

cnp.import_array()

cdef enum:
    CHUNK = 16  # butterflies, whose results are gathered so that they are computed in vectors

cdef int LONGEST = 8192  # numbers, beyond which the library's call is no longer felt

cdef extern from *:
    """
    #define BPLINT_RESTRICTED double* __restrict
    """
    ctypedef double* Own "BPLINT_RESTRICTED"  # numbers that no other pointer reaches


def is_short_and_smooth(n):
    """Whether `Fourier` serves this length: an even one with no prime factor beyond 5."""
    if not (4 <= n <= LONGEST and n % 2 == 0):
        return False
    for prime in (2, 3, 5):
        while n % prime == 0:
            n //= prime
    return n == 1


@cython.final
cdef class Fourier:
    """NumPy's fft, ifft, rfft or irfft with the length n, which cuts or pads the operand."""

    cdef Py_ssize_t n, count  # the second is the length of the complex transform
    cdef bint inverse, real, takes_complex
    cdef double* cosines      # of 2 π k / n, for k < n
    cdef double* sines
    cdef double* work         # two vectors of n + 2 numbers, each with its imaginary part after it

    def __cinit__(self, Py_ssize_t n, bint inverse, bint real, bint takes_complex):
        if not is_short_and_smooth(n) or real and takes_complex and not inverse:
            raise ValueError(f"There is no such transform of length {n}.")
        self.n, self.count = n, n // 2 if real else n
        self.inverse, self.real, self.takes_complex = inverse, real, takes_complex
        self.cosines = <double*>zeroed(6 * n + 8, sizeof(double))
        self.sines, self.work = self.cosines + n, self.cosines + 2 * n
        cdef Py_ssize_t k, half = n // 2
        for k in range(half):
            self.cosines[k], self.sines[k] = cos(M_PI * k / half), sin(M_PI * k / half)
            self.cosines[k + half], self.sines[k + half] = -self.cosines[k], -self.sines[k]

    def __dealloc__(self):
        free(self.cosines)

    def apply(self, cnp.ndarray numbers not None, cnp.ndarray out not None):
        """Both are contiguous real numbers, with the parts of complex ones side by side."""
        cdef Py_ssize_t n = self.n, size = 2 * n if not self.real else n if self.inverse else n + 2
        if not (cnp.PyArray_ISCARRAY_RO(numbers) and cnp.PyArray_ISCARRAY(out)
                and cnp.PyArray_TYPE(numbers) == cnp.PyArray_TYPE(out) == cnp.NPY_DOUBLE
                and cnp.PyArray_SIZE(out) == size):
            raise ValueError(f"The transform needs contiguous floats, and room for {size}.")
        cdef double* x = self.work
        cdef double* y = self.work + 2 * n + 4
        cdef const double* given = doubles(numbers)
        cdef Py_ssize_t length = cnp.PyArray_SIZE(numbers)
        if not self.real:
            unzip(x, n + 2, n, given, length, self.takes_complex)
        elif self.inverse:
            unzip(y, n + 2, self.count + 1, given, length, self.takes_complex)
            y[n + 2] = y[n + 2 + self.count] = 0  # these two modes are real
            untangle(self, x, y, -1, 1)
        else:
            unzip(x, n + 2, self.count, given, length, True)
        # Exchanging the real and imaginary parts, before and after, inverts the transform.
        cdef Py_ssize_t re = (n + 2) * self.inverse, im = n + 2 - re
        cdef Py_ssize_t left = self.count, radix
        while left > 1:
            radix = 4 if left % 4 == 0 else 2 if left % 2 == 0 else 3 if left % 3 == 0 else 5
            butterflies(self, radix, left // radix, self.count // left, x + re, x + im, y + re,
                        y + im)
            x, y, left = y, x, left // radix
        if self.real and not self.inverse:
            x[self.count], x[n + 2 + self.count] = x[0], x[n + 2]
            untangle(self, y, x, 1, 0.5)
            x = y
        zip_up(doubles(out), x, x + n + 2, size // 2, 1.0 / n if self.inverse else 1)


cdef wide unzip(double* x, Py_ssize_t gap, Py_ssize_t count, const double* given,
                Py_ssize_t length, bint in_pairs) noexcept nogil:
    cdef Py_ssize_t k, whole = min(length // 2 if in_pairs else length, count)
    if in_pairs:
        for k in range(whole):
            x[k], x[gap + k] = given[2 * k], given[2 * k + 1]
    else:
        for k in range(whole):
            x[k], x[gap + k] = given[k], 0
    for k in range(whole, count):
        x[k] = x[gap + k] = 0
    if in_pairs and length % 2 and whole < count:
        x[whole] = given[length - 1]
    return 0


cdef wide zip_up(double* out, const double* re, const double* im, Py_ssize_t count,
                 double scale) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        out[2 * k], out[2 * k + 1] = scale * re[k], scale * im[k]
    return 0


cdef wide untangle(Fourier plan, Own y, Own x, double sign, double scale) noexcept nogil:
    """Between the modes of a real vector and those of its even and odd numbers, as one."""
    cdef Py_ssize_t k, half = plan.count, gap = plan.n + 2
    cdef double a, b, c, s
    for k in range(half + 1):
        a, b = x[k] - x[half - k], x[gap + k] + x[gap + half - k]
        c, s = sign * plan.cosines[k], plan.sines[k]
        y[k] = scale * (x[k] + x[half - k] + c * b - s * a)
        y[gap + k] = scale * (x[gap + k] - x[gap + half - k] - c * a - s * b)
    return 0


cdef wide butterflies(Fourier plan, Py_ssize_t radix, Py_ssize_t groups, Py_ssize_t run,
                      Own a, Own b, Own c, Own d) noexcept nogil:
    """One pass from a + ib to c + id. Constant sizes let the compiler unroll and vectorise."""
    if radix == 4 and run == 1:
        by_fours(plan, groups, 1, a, b, c, d)
    elif radix == 4 and run == 4:
        by_fours(plan, groups, 4, a, b, c, d)
    elif radix == 4:
        by_fours(plan, groups, run, a, b, c, d)
    else:
        by_primes(plan, radix, groups, run, a, b, c, d)
    return 0


cdef inline void by_fours(Fourier plan, Py_ssize_t groups, Py_ssize_t run, Own a, Own b, Own c,
                          Own d) noexcept nogil:
    cdef Py_ssize_t p, q, i, j, far = groups * run, turn = run * (plan.n // plan.count)
    cdef double c1, c2, c3, s1, s2, s3, ar, ai, br, bi, cr, ci, dr, di
    cdef double[4][2][CHUNK] results
    cdef Py_ssize_t first, width, k
    for p in range(groups):
        c1, c2, c3 = plan.cosines[p * turn], plan.cosines[2 * p * turn], plan.cosines[3 * p * turn]
        s1, s2, s3 = plan.sines[p * turn], plan.sines[2 * p * turn], plan.sines[3 * p * turn]
        first = 0
        while first < run:
            width = min(CHUNK, run - first)
            for q in range(width):
                i = run * p + first + q
                ar, ai = a[i] + a[i + 2 * far], b[i] + b[i + 2 * far]
                br, bi = a[i] - a[i + 2 * far], b[i] - b[i + 2 * far]
                cr, ci = a[i + far] + a[i + 3 * far], b[i + far] + b[i + 3 * far]
                dr, di = b[i + far] - b[i + 3 * far], a[i + 3 * far] - a[i + far]
                results[0][0][q], results[0][1][q] = ar + cr, ai + ci
                results[1][0][q] = c1 * (br + dr) + s1 * (bi + di)
                results[1][1][q] = c1 * (bi + di) - s1 * (br + dr)
                results[2][0][q] = c2 * (ar - cr) + s2 * (ai - ci)
                results[2][1][q] = c2 * (ai - ci) - s2 * (ar - cr)
                results[3][0][q] = c3 * (br - dr) + s3 * (bi - di)
                results[3][1][q] = c3 * (bi - di) - s3 * (br - dr)
            for k in range(4):
                j = run * (4 * p + k) + first
                for q in range(width):
                    c[j + q], d[j + q] = results[k][0][q], results[k][1][q]
            first += CHUNK


cdef inline void by_primes(Fourier plan, Py_ssize_t radix, Py_ssize_t groups, Py_ssize_t run,
                           Own a, Own b, Own c, Own d) noexcept nogil:
    """By the definition, with the twiddle factor merged into each root of unity."""
    cdef Py_ssize_t p, q, j, k, source, target, angle, turn = run * (plan.n // plan.count)
    cdef double cosine, sine
    for p in range(groups):
        for k in range(radix):
            target = run * (radix * p + k)
            for q in range(run):
                c[target + q] = d[target + q] = 0
            for j in range(radix):
                source = run * (p + j * groups)
                angle = k * (p + j * groups) * turn % plan.n
                cosine, sine = plan.cosines[angle], plan.sines[angle]
                for q in range(run):
                    c[target + q] += cosine * a[source + q] + sine * b[source + q]
                    d[target + q] += cosine * b[source + q] - sine * a[source + q]
