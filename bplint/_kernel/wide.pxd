# A function that returns `wide` is compiled once per vector instruction set, and the loader picks
# the best that the processor has. Elsewhere than on GCC with glibc it is an ordinary function.

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
    #define BPLINT_WIDE __attribute__((flatten, \\
        target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
    #else
    #define BPLINT_WIDE
    #endif
    #if defined(__GNUC__)
    #define BPLINT_PREFETCH(address) __builtin_prefetch(address)
    #else
    #define BPLINT_PREFETCH(address)
    #endif
    """
    ctypedef int wide "BPLINT_WIDE int"
    void prefetch "BPLINT_PREFETCH" (const void* address) noexcept nogil

cdef enum:
    LANES = 8  # loops of this fixed length become vector instructions
    AHEAD = 64  # numbers; the processor cannot foresee a walk along many rows at once


cdef inline void add_multiple(double* totals, double weight, const double* x) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        totals[lane] += weight * x[lane]


cdef inline void add_product(double* totals, double weight, const double* x,
                             const double* y) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        totals[lane] += weight * x[lane] * y[lane]
