"""Taylor recurrences: coefficient k of each operation from those of its operands."""

from libc.math cimport INFINITY, NAN, fabs

from ..tape.blocks cimport SOLVE, Block, apply_block, solve_coefficient
from ..tape.graph cimport Term
from .schedule cimport (
    CHAIN,
    CHOICE,
    GATHER,
    PRODUCT,
    QUOTIENT,
    REAL_POWER,
    SCALE,
    SQUARE,
    WHOLE_BLOCK,
    Run,
    Stage,
)
from ..wide cimport AHEAD, LANES, add_multiple, add_product, clear, prefetch, set_multiple, wide

cdef enum:
    NARROW = 2  # a vector load would wait for the scalar stores just before it
    STRIP = 256  # slots handled at a time, so that their partial sums stay in the first cache
    CACHED = 4096  # slots, up to which the table stays in the second


cdef int expand(Schedule plan, Table table, int order, double h) except -1 nogil:
    """u_(k+1) = h F_k / (k + 1) for k = 1 .. order - 1, in time scaled by h."""
    return sweep(plan, table, order, h, NULL)


cdef int follow(Schedule plan, Table table, int order, double* rates) except -1 nogil:
    """Expand along a state whose series is given. `rates` gets F_(order - 1)."""
    return sweep(plan, table, order, 0, rates)


cdef wide sweep(Schedule plan, Table table, int order, double h, double* rates) except -1 nogil:
    cdef const Stage* stage
    cdef double* row
    cdef int k, i, start
    for k in range(1, order):
        row = table.rows + k * table.stride
        for i in range(plan.n_stages):
            stage = &plan.stages[i]
            combine(plan.runs + stage.first_run, plan.runs + stage.end_run, plan.terms, row, row, 1)
            if stage.recurrence == GATHER:
                pass
            elif stage.recurrence == WHOLE_BLOCK:
                advance_block(&plan.graph.blocks[stage.block], stage, table, k)
            elif stage.width <= NARROW:
                for start in range(stage.width):
                    advance(stage, table.rows + start, table.stride, k, 1)
            else:
                start = 0
                while start < stage.width:
                    advance(stage, table.rows + start, table.stride, k,
                            min(stage.width - start, <int>STRIP))
                    start += STRIP
        if rates == NULL:
            combine(plan.runs + plan.first_rate_run, plan.runs + plan.n_runs, plan.terms,
                    row, row + table.stride, h / (k + 1))
        elif k == order - 1:
            combine(plan.runs + plan.first_rate_run, plan.runs + plan.n_runs, plan.terms,
                    row, rates, 1)
    return 0


cdef inline void combine(const Run* run, const Run* end, const Term* terms, const double* source,
                         double* target, double factor) noexcept nogil:
    """Apply a sparse linear map, given as runs, to one row of coefficients."""
    cdef const Term* term
    cdef double[LANES] totals
    cdef double total
    cdef int i, j
    while run < end:
        term = terms + run.first_term
        i = 0
        while i + LANES <= run.count:
            clear(totals)
            for j in range(run.n_terms):
                add_multiple(totals, term[j].weight, source + term[j].index + i)
            set_multiple(target + run.target + i, factor, totals)
            i += LANES
        while i < run.count:
            total = 0
            for j in range(run.n_terms):
                total += term[j].weight * source[term[j].index + i]
            target[run.target + i] = factor * total
            i += 1
        run += 1


cdef inline void convolve(double* sums, const double* a, const double* b, Py_ssize_t stride,
                          int k, int last, int width, bint weighted) noexcept nogil:
    """sums = a_1 b_(k-1) + ... + a_last b_(k-last), with the j-th term times j if `weighted`.

    Two sums run from the middle outwards, so that only their last terms wait for coefficient
    k - 1. The rows are padded, so whole vectors may be read past `width`.
    """
    cdef double[LANES] low
    cdef double[LANES] high
    cdef int i = 0, middle = (last + 1) // 2, j
    if width == 1:
        low[0] = high[0] = 0
        for j in range(middle, 0, -1):
            low[0] += (j if weighted else 1) * a[j * stride] * b[(k - j) * stride]
        for j in range(middle + 1, last + 1):
            high[0] += (j if weighted else 1) * a[j * stride] * b[(k - j) * stride]
        sums[0] = low[0] + high[0]
        return
    while i < width:
        clear(low)
        clear(high)
        for j in range(middle, 0, -1):
            add_term(low, j if weighted else 1, a + j * stride + i, b + (k - j) * stride + i,
                     stride)
        for j in range(middle + 1, last + 1):
            add_term(high, j if weighted else 1, a + j * stride + i, b + (k - j) * stride + i,
                     stride)
        add_multiple(low, 1, high)
        set_multiple(sums + i, 1, low)
        i += LANES


cdef inline void add_term(double* totals, double weight, const double* x, const double* y,
                          Py_ssize_t stride) noexcept nogil:
    if stride > CACHED:
        prefetch(x + AHEAD)
        prefetch(y + AHEAD)
    add_product(totals, weight, x, y)


cdef inline void advance(const Stage* stage, double* rows, Py_ssize_t stride, int k,
                         int width) noexcept nogil:
    """Coefficient k of w for `width` operations on a and b."""
    cdef double[STRIP] plain
    cdef double[STRIP] weighted
    cdef const double* a = rows + stage.a
    cdef const double* b = rows + stage.b
    cdef double* w = rows + stage.out
    cdef const double* a_k = a + k * stride
    cdef const double* b_k = b + k * stride
    cdef double* w_k = w + k * stride
    cdef const double* middle = a + k // 2 * stride
    cdef double p
    cdef int i
    if stage.recurrence == PRODUCT:
        convolve(plain, a, b, stride, k, k - 1, width, False)
        for i in range(width):
            w_k[i] = plain[i] + a[i] * b_k[i] + a_k[i] * b[i]
    elif stage.recurrence == SQUARE:
        convolve(plain, a, a, stride, k, (k - 1) // 2, width, False)
        for i in range(width):
            w_k[i] = 2 * (plain[i] + a[i] * a_k[i]) + (0 if k % 2 else middle[i] * middle[i])
    elif stage.recurrence == CHAIN:
        # w' = b a', where b is the derivative of the function.
        convolve(weighted, a, b, stride, k, k - 1, width, True)
        for i in range(width):
            w_k[i] = weighted[i] * (1.0 / k) + a_k[i] * b[i]
    elif stage.recurrence == QUOTIENT:
        # b w = a. Over a denominator that has overflowed, w stays at zero.
        convolve(plain, b, w, stride, k, k - 1, width, False)
        for i in range(width):
            p = (a_k[i] - plain[i] - b_k[i] * w[i]) * (1 / b[i])
            w_k[i] = 0 if fabs(b[i]) == INFINITY else p
    elif stage.recurrence == REAL_POWER:
        # a w' = p w a'.
        convolve(plain, a, w, stride, k, k - 1, width, False)
        convolve(weighted, a, w, stride, k, k - 1, width, True)
        for i in range(width):
            p = b[i]
            w_k[i] = ((p + 1) * weighted[i] + k * (p * a_k[i] * w[i] - plain[i])) * (1 / (k * a[i]))
        for i in range(width):
            if w[i] == 0 and (a[i] == 0 or fabs(a[i]) == INFINITY):
                # There is a series only for as long as the base stays there.
                w_k[i] = w_k[i - stride] if a_k[i] == 0 or a[i] != 0 else NAN
    elif stage.recurrence == SCALE:
        for i in range(width):
            w_k[i] = a_k[i] * b[i]
    elif stage.recurrence == CHOICE:
        for i in range(width):
            w_k[i] = a_k[i] if rows[stage.c + i] != 0 else b_k[i]


cdef int advance_block(const Block* block, const Stage* stage, Table table, int k) except -1 nogil:
    cdef double* row = table.rows + k * table.stride
    if block.kind == SOLVE:
        solve_coefficient(block, table.rows + stage.a, table.rows + stage.out, table.stride, k,
                          table.factors + stage.factors)
        return 0
    return apply_block(block, row + stage.a, row + stage.out)
