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
    RATIO,
    REAL_POWER,
    SCALE,
    SQUARE,
    WHOLE_BLOCK,
    Run,
    Stage,
)
from ..wide cimport LANES, PACK, Number, Vector, load, set_multiple, splat, store, wide_by_hand


cdef int expand(Schedule plan, Table table, int order, double h) except -1 nogil:
    """u_(k+1) = h F_k / (k + 1) for k = 1 .. order - 1, in time scaled by h."""
    return sweep(plan, table, order, h, NULL)


cdef int follow(Schedule plan, Table table, int order, double* rates) except -1 nogil:
    """Expand along a state whose series is given. `rates` gets F_(order - 1)."""
    return sweep(plan, table, order, 0, rates)


cdef wide_by_hand sweep(Schedule plan, Table table, int order, double h,
                        double* rates) except -1 nogil:
    cdef const Stage* end = plan.stages + plan.n_stages
    cdef const Run* runs = plan.runs
    cdef const Term* terms = plan.terms
    cdef const Stage* stage
    cdef double* row = table.rows
    cdef int k
    for k in range(1, order):
        row += table.stride
        stage = plan.stages
        while stage < end:
            combine(runs + stage.first_run, runs + stage.end_run, terms, row, row, 1)
            if stage.recurrence == WHOLE_BLOCK:
                advance_block(&plan.graph.blocks[stage.block], stage, table, k)
            elif stage.recurrence == GATHER:
                pass
            elif stage.width == 1:
                advance(stage, table.rows, table.stride, k, <double>0)
            else:
                advance_all(stage, table, k, 0, stage.width)
            stage += 1
        if rates == NULL:
            combine(runs + plan.first_rate_run, runs + plan.n_runs, terms, row, row + table.stride,
                    h / (k + 1))
    if rates != NULL:
        combine(runs + plan.first_rate_run, runs + plan.n_runs, terms, row, rates, 1)
    return 0


cdef int expand_lanes(Schedule plan, Table table, int order, const double* h) except -1 nogil:
    """`expand` where each slot has been widened to LANES, and each lane has its own h."""
    return sweep_lanes(plan, table, order, h)


cdef wide_by_hand sweep_lanes(Schedule plan, Table table, int order,
                              const double* h) noexcept nogil:
    cdef const Stage* end = plan.stages + plan.n_stages
    cdef const Stage* stage
    cdef double* row = table.rows
    cdef double[LANES] factors
    cdef int k, part
    for k in range(1, order):
        row += table.stride
        stage = plan.stages
        while stage < end:
            combine_lanes(plan, stage.first_run, stage.end_run, row, row, NULL)
            if stage.recurrence != GATHER:
                for part in range(LANES // PACK):
                    advance(stage, table.rows + part * PACK, table.stride, k, splat(0))
            stage += 1
        set_multiple(factors, 1.0 / (k + 1), h)
        combine_lanes(plan, plan.first_rate_run, plan.n_runs, row, row + table.stride, factors)
    return 0


cdef inline void combine_lanes(Schedule plan, int first, int end, const double* source,
                               double* target, const double* factors) noexcept nogil:
    cdef const Run* run
    cdef const Term* terms
    cdef Vector[LANES] totals
    cdef Py_ssize_t i, j, part, slot
    for i in range(first, end):
        run = &plan.runs[i]
        terms, slot = plan.terms + run.first_term, 0
        while slot < run.count:
            for part in range(LANES // PACK):
                totals[part] = splat(0)
            for j in range(run.n_terms):
                for part in range(LANES // PACK):
                    totals[part] += terms[j].weight * load(
                        source + terms[j].index + slot + part * PACK)
            for part in range(LANES // PACK):
                if factors != NULL:
                    totals[part] *= load(factors + part * PACK)
                store(target + run.target + slot + part * PACK, totals[part])
            slot += LANES


cdef inline void combine(const Run* run, const Run* end, const Term* terms, const double* source,
                         double* target, double factor) noexcept nogil:
    """Apply a sparse linear map, given as runs, to one row of coefficients."""
    while run < end:
        if run.count == 1:
            target[run.target] = factor * weighted_sum(terms + run.first_term, run.n_terms, source,
                                                       <double>0)
        else:
            combine_part(run, terms, source, target, factor, 0, run.count)
        run += 1


cdef inline void combine_part(const Run* run, const Term* terms, const double* source,
                              double* target, double factor, Py_ssize_t i,
                              Py_ssize_t end) noexcept nogil:
    terms += run.first_term
    target += run.target
    while i + PACK <= end:
        store(target + i, factor * weighted_sum(terms, run.n_terms, source + i, splat(0)))
        i += PACK
    while i < end:
        target[i] = factor * weighted_sum(terms, run.n_terms, source + i, <double>0)
        i += 1


cdef inline Number weighted_sum(const Term* term, int count, const double* source,
                                Number zero) noexcept nogil:
    cdef Number total
    if count == 0:
        return zero
    total = term[0].weight * at(source + term[0].index, zero)
    if count > 1:
        total += term[1].weight * at(source + term[1].index, zero)
        while count > 2:
            count -= 1
            total += term[count].weight * at(source + term[count].index, zero)
    return total


cdef inline Number at(const double* x, Number zero) noexcept nogil:
    """One number or a vector of them, after the kind of `zero`."""
    return (<const Number*>x)[0]


cdef inline Number convolve(const double* a, const double* b, Py_ssize_t stride, int k,
                            bint weighted, Number zero) noexcept nogil:
    """a_1 b_(k-1) + ... + a_(k-1) b_1, with the j-th term times j if `weighted`.

    Two sums run from the middle outwards, so that only their last terms wait for coefficient k - 1.
    """
    cdef Py_ssize_t down = (k - 1 >> 1) * stride, up = k * stride - down
    cdef double j = k - 1 >> 1 if weighted else 1, mirrored = k - j if weighted else 1
    cdef Number low = zero, high = zero
    if not k & 1:
        low = (j + weighted) * at(a + down + stride, zero) * at(b + down + stride, zero)
    while down:
        low += j * at(a + down, zero) * at(b + up, zero)
        high += mirrored * at(a + up, zero) * at(b + down, zero)
        down, up = down - stride, up + stride
        if weighted:
            j, mirrored = j - 1, mirrored + 1
    return low + high


cdef inline Number half_square(const double* a, Py_ssize_t stride, int k,
                               Number zero) noexcept nogil:
    """Half of a_0 a_k + ... + a_k a_0."""
    cdef Py_ssize_t down = (k - 1 >> 1) * stride, up = k * stride - down
    cdef Number total = zero
    if not k & 1:
        total = 0.5 * at(a + down + stride, zero) * at(a + down + stride, zero)
    while down >= 0:
        total += at(a + down, zero) * at(a + up, zero)
        down, up = down - stride, up + stride
    return total


cdef inline void advance_all(const Stage* stage, Table table, int k, Py_ssize_t i,
                             Py_ssize_t end) noexcept nogil:
    while i < end:
        advance(stage, table.rows + i, table.stride, k, splat(0))
        i += PACK


cdef inline void advance(const Stage* stage, double* rows, Py_ssize_t stride, int k,
                         Number zero) noexcept nogil:
    """Coefficient k of w, for one operation on a and b or for a vector of them."""
    cdef const double* a = rows + stage.a
    cdef const double* b = rows + stage.b
    cdef double* w = rows + stage.out
    cdef Py_ssize_t now = k * stride
    cdef Number* w_k = <Number*>(w + now)
    cdef Number a_k = at(a + now, zero), p
    cdef double order = k
    cdef int i, count = sizeof(Number) // sizeof(double)
    if stage.recurrence == PRODUCT:
        w_k[0] = (convolve(a, b, stride, k, False, zero) + at(a, zero) * at(b + now, zero)
                  + a_k * at(b, zero))
    elif stage.recurrence == SQUARE:
        w_k[0] = 2 * half_square(a, stride, k, zero)
    elif stage.recurrence == CHAIN:
        # w' = b a', where b is the derivative of the function.
        w_k[0] = convolve(a, b, stride, k, True, zero) * (1 / order) + a_k * at(b, zero)
    elif stage.recurrence == QUOTIENT:
        # b w = a. Over a denominator that has overflowed, w stays at zero.
        w_k[0] = (a_k - convolve(b, w, stride, k, False, zero)
                  - at(b + now, zero) * at(w, zero)) * (1 / at(b, zero))
        for i in range(count):
            if fabs(b[i]) == INFINITY:
                w[now + i] = 0
    elif stage.recurrence == REAL_POWER:
        # a w' = p w a'.
        p = at(b, zero)
        w_k[0] = ((p + 1) * convolve(a, w, stride, k, True, zero) + order * (
            p * a_k * at(w, zero) - convolve(a, w, stride, k, False, zero))) * (
                1 / (order * at(a, zero)))
        for i in range(count):
            if w[i] == 0 and (a[i] == 0 or fabs(a[i]) == INFINITY):
                w[now + i] = 0 if a[i] != 0 else power_of_zero(a + i, stride, k, b[i])
    elif stage.recurrence == SCALE:
        w_k[0] = a_k * at(b, zero)
    elif stage.recurrence == RATIO:
        w_k[0] = a_k * (1 / at(b, zero))
    elif stage.recurrence == CHOICE:
        for i in range(count):
            w[now + i] = a[now + i] if rows[stage.c + i] != 0 else b[now + i]


cdef inline double power_of_zero(const double* a, Py_ssize_t stride, int k,
                                 double p) noexcept nogil:
    """Coefficient k of a^p, which vanishes below p times the order of a, and has none beyond."""
    cdef int j
    for j in range(1, k + 1):
        if a[j * stride] != 0:
            return 0 if k < p * j else NAN
    return 0


cdef int advance_block(const Block* block, const Stage* stage, Table table, int k) except -1 nogil:
    cdef double* row = table.rows + k * table.stride
    if block.kind == SOLVE:
        solve_coefficient(block, table.rows + stage.a, table.rows + stage.out, table.stride, k,
                          table.factors + stage.factors)
        return 0
    return apply_block(block, row + stage.a, row + stage.out)
