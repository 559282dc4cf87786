# Vector instructions, from a portable build.
#
# A function that returns `wide` is compiled once per instruction set, and the loader picks the best
# that the processor has. Elsewhere than on GCC with glibc it is an ordinary function.
#
# A `Vector` is PACK numbers under the ordinary operators: four where the compiler has vector types,
# and otherwise one. Left to itself, a compiler vectorises the wrong loop, at twice the cost.

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
    #define BPLINT_WIDE __attribute__((flatten, \\
        target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
    #define BPLINT_BY_HAND __attribute__((optimize("no-tree-vectorize")))
    #else
    #define BPLINT_WIDE
    #define BPLINT_BY_HAND
    #endif

    #if defined(__GNUC__)
    #if !defined(__clang__) || __clang_major__ >= 12
    #pragma GCC diagnostic ignored "-Wpsabi"  /* only inline functions pass vectors */
    #endif
    typedef double bplint_part __attribute__((vector_size(32), aligned(8), may_alias));
    #define BPLINT_PACK 4
    #define BPLINT_SPLAT(x) ((bplint_part){x, x, x, x})
    typedef double bplint_half __attribute__((vector_size(16)));
    #define BPLINT_TOTAL(v) __extension__ ({ \\
        bplint_half h = (bplint_half){(v)[0], (v)[1]} + (bplint_half){(v)[2], (v)[3]}; \\
        h[0] + h[1]; })
    #define BPLINT_EACH(work) {{ enum { part = 0 }; work; } { enum { part = 1 }; work; }}
    #define BPLINT_AT(x) ((bplint_part*)(x))[part]
    #define BPLINT_ZERO (bplint_part){0}
    #define BPLINT_PREFETCH(address) __builtin_prefetch(address)
    typedef long long bplint_bits __attribute__((vector_size(32)));
    #define BPLINT_ABS(v) ((bplint_part)((bplint_bits)(v) & 0x7FFFFFFFFFFFFFFFLL))
    #else
    typedef double bplint_part;
    #define BPLINT_PACK 1
    #define BPLINT_SPLAT(x) (x)
    #define BPLINT_TOTAL(v) (v)
    #define BPLINT_EACH(work) for (int lane = 0; lane < 8; lane++) work
    #define BPLINT_AT(x) (x)[lane]
    #define BPLINT_ZERO 0
    #define BPLINT_PREFETCH(address)
    #define BPLINT_ABS(v) fabs(v)
    #endif

    #define BPLINT_LOAD(x) (*(const bplint_part*)(x))
    #define BPLINT_STORE(x, v) (*(bplint_part*)(x) = (v))
    #define BPLINT_CLEAR(t) BPLINT_EACH(BPLINT_AT(t) = BPLINT_ZERO)
    #define BPLINT_SCALE(t, w, x) BPLINT_EACH(BPLINT_AT(t) = (w) * BPLINT_AT(x))
    #define BPLINT_ADD(t, w, x) BPLINT_EACH(BPLINT_AT(t) += (w) * BPLINT_AT(x))
    #define BPLINT_PRODUCT(t, w, x, y) \\
        BPLINT_EACH(BPLINT_AT(t) += (w) * BPLINT_AT(x) * BPLINT_AT(y))
    #define BPLINT_HORNER(t, x, c) BPLINT_EACH(BPLINT_AT(t) = BPLINT_AT(t) * BPLINT_AT(x) + (c))
    """
    ctypedef int wide "BPLINT_WIDE int"
    # The same, for code whose vectors are written out: its other loops are too short to gain.
    ctypedef int wide_by_hand "BPLINT_WIDE BPLINT_BY_HAND int"
    ctypedef long double Vector "bplint_part"  # Cython needs some arithmetic type other than double
    const int PACK "BPLINT_PACK"
    Vector splat "BPLINT_SPLAT" (double x) noexcept nogil
    Vector load "BPLINT_LOAD" (const double* x) noexcept nogil
    void store "BPLINT_STORE" (double* x, Vector v) noexcept nogil
    double total_of "BPLINT_TOTAL" (Vector v) noexcept nogil
    Vector absolute "BPLINT_ABS" (Vector v) noexcept nogil
    void prefetch "BPLINT_PREFETCH" (const void* address) noexcept nogil
    void clear "BPLINT_CLEAR" (double* totals) noexcept nogil
    void set_multiple "BPLINT_SCALE" (double* totals, double weight, const double* x) noexcept nogil
    void add_multiple "BPLINT_ADD" (double* totals, double weight, const double* x) noexcept nogil
    void add_product "BPLINT_PRODUCT" (double* totals, double weight, const double* x,
                                       const double* y) noexcept nogil
    void horner_step "BPLINT_HORNER" (double* totals, const double* x, double c) noexcept nogil

ctypedef fused Number:
    double
    Vector

cdef enum:
    LANES = 8
    AHEAD = 64  # numbers; the processor cannot foresee a walk along many rows at once
