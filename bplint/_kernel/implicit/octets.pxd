# Arithmetic on 8 numbers at once: the stages of a step, or four complex numbers as their real
# parts and then their imaginary ones. A result may overwrite an operand.

cdef extern from *:
    """
    #include <math.h>
    #if defined(__GNUC__)
    typedef double bplint_quad __attribute__((vector_size(32), aligned(8), may_alias));
    #define BPLINT_QUADS(...) { enum { lane = 0 }; typedef bplint_quad quad; __VA_ARGS__ }
    #else
    #define BPLINT_QUADS(...) for (int lane = 0; lane < 4; lane++) { \\
        typedef double quad; __VA_ARGS__ }
    #endif
    #define BPLINT_LOW(x) (*(quad*)((x) + lane))
    #define BPLINT_HIGH(x) (*(quad*)((x) + lane + 4))
    #define BPLINT_SET(x, low, high) quad l = low, h = high; BPLINT_LOW(x) = l; BPLINT_HIGH(x) = h;
    #define BPLINT_LANEWISE(name, op) \\
        static inline void name(double* x, const double* a, const double* b) { BPLINT_QUADS( \\
            BPLINT_SET(x, BPLINT_LOW(a) op BPLINT_LOW(b), BPLINT_HIGH(a) op BPLINT_HIGH(b))) }
    #define BPLINT_RE(a, b) (BPLINT_LOW(a) * BPLINT_LOW(b) - BPLINT_HIGH(a) * BPLINT_HIGH(b))
    #define BPLINT_IM(a, b) (BPLINT_LOW(a) * BPLINT_HIGH(b) + BPLINT_HIGH(a) * BPLINT_LOW(b))

    BPLINT_LANEWISE(bplint_add, +)
    BPLINT_LANEWISE(bplint_subtract, -)
    BPLINT_LANEWISE(bplint_multiply, *)
    BPLINT_LANEWISE(bplint_divide, /)
    static inline void bplint_fill(double* x, double c) {
        BPLINT_QUADS(quad zero = {0}; BPLINT_SET(x, c - zero, c - zero))
    }
    static inline void bplint_copy(double* x, const double* a) {
        BPLINT_QUADS(BPLINT_SET(x, BPLINT_LOW(a), BPLINT_HIGH(a)))
    }
    static inline void bplint_affine(double* x, double w, const double* a, double c) {
        BPLINT_QUADS(BPLINT_SET(x, w * BPLINT_LOW(a) + c, w * BPLINT_HIGH(a) + c))
    }
    static inline void bplint_accumulate(double* x, double w, const double* a) {
        BPLINT_QUADS(BPLINT_SET(x, BPLINT_LOW(x) + w * BPLINT_LOW(a),
                                BPLINT_HIGH(x) + w * BPLINT_HIGH(a)))
    }
    static inline void bplint_add_real(double* x, double c) {
        BPLINT_QUADS(BPLINT_LOW(x) += c;)
    }
    static inline void bplint_times(double* x, const double* a, const double* b) {
        BPLINT_QUADS(BPLINT_SET(x, BPLINT_RE(a, b), BPLINT_IM(a, b)))
    }
    static inline void bplint_deduct(double* x, const double* a, const double* b) {
        BPLINT_QUADS(BPLINT_SET(x, BPLINT_LOW(x) - BPLINT_RE(a, b),
                                BPLINT_HIGH(x) - BPLINT_IM(a, b)))
    }
    static inline void bplint_invert(double* x, const double* a, double scale) {
        BPLINT_QUADS(quad re = scale * BPLINT_LOW(a), im = scale * BPLINT_HIGH(a);
                     quad factor = scale / (re * re + im * im);
                     BPLINT_SET(x, re * factor, -im * factor))
    }
    static inline void bplint_transform(double* x, const double* rows, const double* a, int n) {
        double total[8] = {0};
        bplint_affine(total, a[0], rows, 0);
        for (int j = 1; j < n; j++) bplint_accumulate(total, a[j], rows + 8 * j);
        bplint_copy(x, total);
    }
    """
    void add "bplint_add" (double* x, const double* a, const double* b) noexcept nogil
    void subtract "bplint_subtract" (double* x, const double* a, const double* b) noexcept nogil
    void multiply "bplint_multiply" (double* x, const double* a, const double* b) noexcept nogil
    void divide "bplint_divide" (double* x, const double* a, const double* b) noexcept nogil
    void fill "bplint_fill" (double* x, double c) noexcept nogil
    void copy "bplint_copy" (double* x, const double* a) noexcept nogil
    # x = w a + c, and x += w a.
    void affine "bplint_affine" (double* x, double w, const double* a, double c) noexcept nogil
    void accumulate "bplint_accumulate" (double* x, double w, const double* a) noexcept nogil
    # x = Σ a[j] rows[j] for j < n.
    void transform "bplint_transform" (double* x, const double* rows, const double* a,
                                       int n) noexcept nogil
    # In complex numbers: x += c, x = a b, x -= a b, and x = 1 / a, where `scale` a is near 1.
    void add_real "bplint_add_real" (double* x, double c) noexcept nogil
    void times "bplint_times" (double* x, const double* a, const double* b) noexcept nogil
    void deduct "bplint_deduct" (double* x, const double* a, const double* b) noexcept nogil
    void invert "bplint_invert" (double* x, const double* a, double scale) noexcept nogil

cdef enum:
    OCTET = 8
    IMAGINARY = 4  # the lane of the first imaginary part
