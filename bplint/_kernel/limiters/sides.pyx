"""A tape on either side of the switches that meet at one point. _engine/sliding decides them."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, nextafter
from libc.string cimport memcpy

from ..memory cimport as_doubles, as_sized, doubles, new_matrix, new_vector
from ..series cimport recurrences
from ..step.clamp cimport clamp_roots
from ..step.switching cimport Bounds, on_state, switch_bounds, switch_slack
from ..tape cimport operations as ops
from ..tape.graph cimport FIRST_STATE, JUMPS, TIME, VARIES, Node
from ..tape.values cimport knots_up_to, value_of

cnp.import_array()


cdef struct Hold:
    # Give a switch this value, if its operand is within `reach` of `bound`.
    double node
    double value
    double bound
    double reach


cdef struct Row:
    double node
    double value
    double operand
    double bound     # the nearest at which the value changes
    double below     # the values on its two sides
    double above
    double rounding  # of the operand
    double on_state
    double at        # the value exactly at the bound


def hold(Program program not None, double t, y, holds):
    """The outputs at (t, y), and whether that is the recorded branch.

    `holds` has a row like `Hold` for some switches, by ascending node. The rest are decided.
    """
    cdef cnp.ndarray state = as_sized(y, program.size, cnp.NPY_DOUBLE), rows = as_doubles(holds)
    cdef cnp.ndarray result = new_vector(program.size + program.graph.n_events, cnp.NPY_DOUBLE)
    cdef const Hold* each = <const Hold*>doubles(rows)
    cdef const Hold* last = each + cnp.PyArray_NBYTES(rows) // sizeof(Hold)
    cdef double* values = program.values
    cdef const Node* node
    cdef double poison = 0
    cdef int i
    program.evaluate(t, doubles(state), doubles(result), False)
    for i in range(FIRST_STATE + program.size, program.graph.size if each < last else 0):
        node = &program.graph.nodes[i]
        while each + 1 < last and each.node < i:
            each += 1
        if not (node.flags & (VARIES | JUMPS) and program.plan.used[i]) or (
                node.op in (ops.INPUT, ops.RESULT)):
            continue
        if node.op == ops.BLOCK:
            program.graph.run_block(i, values, program.work)
        elif each.node == i and is_valid(node, each.value) and not (
                fabs(values[node.a] - each.bound) > each.reach):
            values[i] = each.value
        else:
            values[i] = value_of(node, values, program.graph.terms, program.graph.tables)
    for i in range(program.size + program.graph.n_events):
        doubles(result)[i] = values[program.graph.outputs[i]]
        poison += 0 * doubles(result)[i] if i < program.size else 0
    if poison != 0:
        clamp_roots(program, doubles(result), -1, 0)
    return result, program.on_branch()


cdef inline bint is_valid(const Node* node, double value) noexcept:
    """The value of a search is an index into its knots."""
    return ops.is_switch(node.op) and (node.op != ops.SEARCH or 0 <= value <= node.c)


def switch_table(Program program not None):
    """A `Row` for each switch, at the point last evaluated."""
    cdef cnp.ndarray table = new_matrix(program.plan.n_switches, sizeof(Row) // sizeof(double),
                                        cnp.NPY_DOUBLE)
    cdef const double* knots
    cdef Bounds bounds
    cdef Row* row
    cdef Node node
    cdef int i, index
    for i in range(program.plan.n_switches):
        row, index = <Row*>doubles(table) + i, program.plan.indicators[i].node
        node, bounds = program.graph.nodes[index], switch_bounds(program, i)
        row[0] = Row(index, program.values[index], program.values[node.a], 0, 0, 1,
                     switch_slack(program, i), on_state(program, i), node.op != ops.POSITIVE)
        if node.op == ops.FLOOR or node.op == ops.SEARCH:
            row.bound = bounds.low if row.operand - bounds.low < bounds.high - row.operand else (
                bounds.high)
            row.below, row.above = row.bound - 1, row.bound
        if node.op == ops.SEARCH:
            knots = program.graph.tables + node.b
            row.below = knots_up_to(knots, node.c, nextafter(row.bound, -INFINITY))
            row.above = knots_up_to(knots, node.c, row.bound)
        row.at = row.above if row.at else row.below
    return table


def operand_slopes(Program program not None, directions):
    """The derivatives of the switches' operands at that point, a row for each direction (t, y)."""
    cdef cnp.ndarray given = as_doubles(directions)
    cdef Py_ssize_t width = program.size + 1, count = cnp.PyArray_SIZE(given) // width, j
    cdef cnp.ndarray slopes = new_matrix(count, program.plan.n_switches, cnp.NPY_DOUBLE)
    cdef cnp.ndarray work = new_vector(program.size, cnp.NPY_DOUBLE)
    cdef const double* row
    cdef int i
    if not program.plan.n_switches:
        return slopes
    program.keep_values()
    for j in range(count):
        row = first_order(program, doubles(given)[j * width], doubles(given) + j * width + 1,
                          doubles(work))
        for i in range(program.plan.n_switches):
            doubles(slopes)[j * program.plan.n_switches + i] = row[program.plan.indicators[i].slot]
    return slopes


def frozen_values(Program program not None, double t_old, y_old, double t, y):
    """Of every node at (t, y), with the switches as they are at (t_old, y_old)."""
    cdef cnp.ndarray values = new_vector(program.graph.size, cnp.NPY_DOUBLE), state
    memcpy(doubles(values), program.values, cnp.PyArray_NBYTES(values))
    for time, point, frozen in (t_old, y_old, False), (t, y, True):
        state, doubles(values)[TIME] = as_sized(point, program.size, cnp.NPY_DOUBLE), time
        memcpy(doubles(values) + FIRST_STATE, doubles(state), cnp.PyArray_NBYTES(state))
        program.graph.evaluate(doubles(values), program.work, frozen)
    return values


cdef const double* first_order(Program program, double dt, const double* dy,
                               double* work) except NULL nogil:
    """The derivative of every slot in this direction, at the origin of the series."""
    cdef double* row = program.table.rows + program.table.stride
    memcpy(row, dy, program.size * sizeof(double))
    row[program.size] = dt
    recurrences.follow(program.plan, program.table, 2, work)
    return row


cdef bint flow_meets_switch(Program program, const double* f, double duration,
                            double* work) except -1 nogil:
    """Whether the rates f, from the origin of the series, reach a switch on the state so soon."""
    cdef const double* rates = first_order(program, 1, f, work)
    cdef double x, change
    cdef Bounds bounds
    cdef int i, slot
    for i in range(program.plan.n_switches):
        slot, bounds = program.plan.indicators[i].slot, switch_bounds(program, i)
        x, change = program.table.rows[slot], duration * rates[slot]
        if on_state(program, i) and isfinite(change) and change and fabs(
                (bounds.high if change > 0 else bounds.low) - x) <= (
                    fabs(change) + 4 * switch_slack(program, i)):
            return True
    return False
