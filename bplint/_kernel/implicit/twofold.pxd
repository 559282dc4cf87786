# Numbers of 32 digits, each the unevaluated sum of two doubles (Dekker, 1971). The error of a sum
# is small beside its operands, though not always beside its result.

from libc.math cimport fma


cdef struct Twofold:
    double high
    double low


cdef inline Twofold twofold(double x) noexcept nogil:
    return Twofold(x, 0)


cdef inline Twofold negated(Twofold a) noexcept nogil:
    return Twofold(-a.high, -a.low)


cdef inline Twofold exact_sum(double a, double b) noexcept nogil:
    cdef double total = a + b, part = total - a
    return Twofold(total, (a - (total - part)) + (b - part))


cdef inline Twofold plus(Twofold a, Twofold b) noexcept nogil:
    cdef Twofold total = exact_sum(a.high, b.high)
    return exact_sum(total.high, total.low + (a.low + b.low))


cdef inline Twofold minus(Twofold a, Twofold b) noexcept nogil:
    return plus(a, negated(b))


cdef inline Twofold product(Twofold a, Twofold b) noexcept nogil:
    cdef double high = a.high * b.high
    return Twofold(high, fma(a.high, b.high, -high) + (a.high * b.low + a.low * b.high))


cdef inline Twofold plus_multiple(Twofold total, double weight, Twofold a) noexcept nogil:
    return plus(total, product(twofold(weight), a))


cdef inline Twofold quotient(Twofold a, Twofold b) noexcept nogil:
    cdef double first = a.high / b.high
    return exact_sum(first, plus_multiple(a, -first, b).high / b.high)
