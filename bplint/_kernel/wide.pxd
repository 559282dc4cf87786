# Vector instructions, from a portable build.
#
# A function that returns `wide` is compiled once per instruction set, and the loader picks the best
# that the processor has. Elsewhere than on GCC with glibc it is an ordinary function.
#
# The operations on LANES numbers are written with vector types where the compiler has them: left to
# itself, it vectorises the loop around them instead, at twice the cost.

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
    #define BPLINT_WIDE __attribute__((flatten, \\
        target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
    #else
    #define BPLINT_WIDE
    #endif

    #if defined(__GNUC__)
    typedef double bplint_part __attribute__((vector_size(32), aligned(8), may_alias));
    #define BPLINT_EACH(statement) {{ enum { part = 0 }; statement; } { enum { part = 1 }; statement; }}
    #define BPLINT_AT(x) ((bplint_part*)(x))[part]
    #define BPLINT_PREFETCH(address) __builtin_prefetch(address)
    #else
    #define BPLINT_EACH(statement) for (int lane = 0; lane < 8; lane++) statement
    #define BPLINT_AT(x) (x)[lane]
    #define BPLINT_PREFETCH(address)
    #endif

    #define BPLINT_CLEAR(t) memset(t, 0, 8 * sizeof(double))
    #define BPLINT_SCALE(t, w, x) BPLINT_EACH(BPLINT_AT(t) = (w) * BPLINT_AT(x))
    #define BPLINT_ADD(t, w, x) BPLINT_EACH(BPLINT_AT(t) += (w) * BPLINT_AT(x))
    #define BPLINT_PRODUCT(t, w, x, y) BPLINT_EACH(BPLINT_AT(t) += (w) * BPLINT_AT(x) * BPLINT_AT(y))
    #define BPLINT_HORNER(t, x, c) BPLINT_EACH(BPLINT_AT(t) = BPLINT_AT(t) * BPLINT_AT(x) + (c))
    """
    ctypedef int wide "BPLINT_WIDE int"
    void prefetch "BPLINT_PREFETCH" (const void* address) noexcept nogil
    void clear "BPLINT_CLEAR" (double* totals) noexcept nogil
    void set_multiple "BPLINT_SCALE" (double* totals, double weight, const double* x) noexcept nogil
    void add_multiple "BPLINT_ADD" (double* totals, double weight, const double* x) noexcept nogil
    void add_product "BPLINT_PRODUCT" (double* totals, double weight, const double* x,
                                       const double* y) noexcept nogil
    void horner_step "BPLINT_HORNER" (double* totals, const double* x, double c) noexcept nogil

cdef enum:
    LANES = 8
    AHEAD = 64  # numbers; the processor cannot foresee a walk along many rows at once
