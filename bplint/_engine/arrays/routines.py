"""From a recording to the routines that the kernel runs, and the choice of their method."""

import math

import numpy as np

from ..._kernel.arrays.machine import Code
from ..._kernel.arrays.nodes import KINKS, STATE, Kind, Nodes
from ..._kernel.arrays.plan import Plan, has_series
from ..._kernel.arrays.rates import Routine, TapeRates
from ..._kernel.series.program import Program
from ..._tracing.arrays.graph import NeedsScalars
from ..._tracing.arrays.record import ArrayRecording
from ..settings import Settings, digits

LEAST_WORK = 8000  # numbers that `fun` computes; for fewer, the scalar tape is as fast
MAX_TABLE_BYTES = 2**32
SATURATING = frozenset({"exp", "expm1", "tanh", "expit", "erf", "erfc", "cosh", "sinh", "arctan"})
SCALAR_NODE = 400  # nanoseconds to record and schedule one, and to find its place in the Jacobian
# Of a step, in nanoseconds for each real number of the state, apart from the tape's own work.
PAIR_OVERHEAD, SERIES_OVERHEAD, TERM_OVERHEAD = 17, 12, 1.5
HIGH_ORDER_DIGITS = 6  # as a natural logarithm; for less accuracy, order 5 is enough


def compiled(recording: ArrayRecording, clock: Program, settings: Settings) -> TapeRates:
    """The rates with their default method, or else NeedsScalars."""
    nodes = recording.nodes
    plan = Plan(nodes, recording.rates, 0)
    used = [nodes[i] for i in plan.needed]
    size = sum(x.payload.terms if x.code == Kind.CALL else x.length * (x.code > 1) for x in used)
    if size < LEAST_WORK:
        raise NeedsScalars("too little work")
    if any(x.code in (Code.LESS, Code.LESS_EQUAL) and len({*x.operands}) > 1 for x in used):
        raise NeedsScalars("a comparison of the state")
    if plan.table_bytes > MAX_TABLE_BYTES:
        raise NeedsScalars("its size")
    watched = _saturating_arguments(nodes, plan.needed)
    watch = None if watched is None else _routine(recording, Plan(nodes, watched, 0))
    rates = TapeRates(clock, _routine(recording, plan), watch, plan.cost)
    rates.tape_cost = SCALAR_NODE * size
    rates.has_kinks = any(x.code == Code.FUNCTION and x.payload in KINKS for x in used)
    rates.may_choose = settings.summation.automatic and settings.stiff_method is not None

    accuracy = digits(settings.limits.rtol, None)
    rates.order = 5 if rates.has_kinks or accuracy < HIGH_ORDER_DIGITS else 8
    if clock.has_series and has_series(nodes, plan.needed):
        series = Plan(nodes, recording.rates, settings.summation.order)
        is_wanted = not rates.may_choose or _series_pays(plan, series, accuracy)
        if is_wanted and series.table_bytes <= MAX_TABLE_BYTES:
            rates.use_series(_routine(recording, series), series.cost)
    if rates.order and not rates.may_choose:
        raise NeedsScalars("no series")
    return rates


def _series_pays(values: Plan, series: Plan, accuracy: float) -> bool:
    """Against DOP853, by the steps of both on an oscillation of frequency 1.

    The series of a nonlinear problem has a finite radius of convergence, and gains about half that.
    """
    order, size = series.depth, values.nodes[STATE].length
    tolerance = math.exp(-accuracy)
    length = (tolerance * math.factorial(order)) ** (1 / order) / (1 if series.is_linear else 2)
    work = series.cost + 3 * values.cost + size * (SERIES_OVERHEAD + TERM_OVERHEAD * order)
    return work / length < (12 * values.cost + size * PAIR_OVERHEAD) / (5.5 * tolerance**0.125)


def _routine(recording: ArrayRecording, plan: Plan) -> Routine:
    inputs = [np.zeros((0, 2), np.intp)]
    for i in plan.inputs:
        events = recording.inputs.searchsorted(plan.nodes[i].payload)
        inputs.append(np.column_stack([plan.slot(i) + np.arange(len(events)), events]))
    return Routine(plan.machine(), plan.nodes[STATE].length, np.concatenate(inputs))


def _saturating_arguments(nodes: Nodes, needed: list[int]) -> int | None:
    """One node with the arguments of all the functions that can lie dormant."""
    runs = []
    for node in map(nodes.__getitem__, needed):
        if node.code == Code.FUNCTION and node.payload.__name__ in SATURATING:
            runs.append(nodes.runs(node.operands[0]))
    return nodes.view(np.concatenate(runs)) if runs else None
