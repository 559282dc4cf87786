"""From a recording to the routines that the kernel runs, and the choice of their method."""

import math
from functools import partial

import numpy as np

from ..._kernel.arrays.continuity import comparisons, is_continuous
from ..._kernel.arrays.machine import Code
from ..._kernel.arrays.nodes import KINKS, Kind
from ..._kernel.arrays.plan import Plan, has_series
from ..._kernel.arrays.rates import Routine, TapeRates, Watch
from ..._kernel.series.program import Program
from ..._tracing.arrays.graph import NeedsScalars
from ..._tracing.arrays.record import ArrayRecording
from ..settings import Settings, digits

LEAST_WORK = 8000  # numbers that `fun` computes; for fewer, the scalar tape is as fast
MAX_TABLE_BYTES = 2**32
# A series is not raised to an order at which it takes more memory than both of these.
FREE_TABLE_BYTES, TABLE_STATES = 2**25, 32
HIGHEST_ORDER = 24  # beyond this, the terms of an oscillation cancel by three digits and more
SATURATING = frozenset({"exp", "expm1", "tanh", "expit", "erf", "erfc", "cosh", "sinh", "arctan"})
SCALAR_NODE = 400  # nanoseconds to record and schedule one, and to find its place in the Jacobian
# Of a step, in nanoseconds for each real number of the state, apart from the tape's own work.
PAIR_OVERHEAD, SERIES_OVERHEAD, TERM_OVERHEAD = 17, 12, 1.5


def compiled(
    recording: ArrayRecording, clock: Program, settings: Settings
) -> tuple[TapeRates, int]:
    """The rates with their default method, and the order of their series. Or else NeedsScalars."""
    nodes = recording.nodes
    plan = Plan(nodes, recording.rates)
    used = [nodes[i] for i in plan.needed]
    size = sum(x.payload.terms if x.code == Kind.CALL else x.length * (x.code > 1) for x in used)
    if size < LEAST_WORK:
        raise NeedsScalars("too little work")
    if not is_continuous(nodes, plan.needed):
        raise NeedsScalars("a jump at a condition on the state")
    if plan.table_bytes() > MAX_TABLE_BYTES:
        raise NeedsScalars("its size")
    rates = TapeRates(clock, routine(recording, plan), _watch(recording, plan), plan.cost())
    rates.tape_cost = SCALAR_NODE * size
    rates.has_kinks = any(x.code == Code.FUNCTION and x.payload in KINKS for x in used)
    rates.has_kinks |= bool(comparisons(nodes, plan.needed))
    rates.may_choose = settings.summation.automatic and settings.stiff_method is not None

    accuracy = digits(settings.limits.rtol, None)
    rates.order = 5 if rates.has_kinks else 8
    order = settings.summation.order
    if clock.has_series and has_series(nodes, plan.needed):
        series = Plan(nodes, recording.rates, series=True)
        if settings.summation.automatic and series.is_linear:
            order = _best_order(plan, series, accuracy, order)
        is_wanted = not rates.may_choose or _series_pays(plan, series, accuracy, order)
        if is_wanted and series.table_bytes(order) <= MAX_TABLE_BYTES:
            rates.use_series(routine(recording, series, order), series.cost(order))
    if rates.order and not rates.may_choose:
        raise NeedsScalars("no series")
    return rates, order


def _series_rate(values: Plan, series: Plan, accuracy: float, order: int) -> float:
    """The work for each radian of an oscillation.

    The series of a nonlinear problem has a finite radius of convergence, and gains about half that.
    """
    length = math.exp((math.lgamma(order + 1) - accuracy) / order) / (1 if series.is_linear else 2)
    overhead = values.n_outputs * (SERIES_OVERHEAD + TERM_OVERHEAD * order)
    return (series.cost(order) + 3 * values.cost() + overhead) / length


def _best_order(values: Plan, series: Plan, accuracy: float, least: int) -> int:
    """For a linear problem, whose steps grow in proportion to the order."""
    room = max(FREE_TABLE_BYTES, TABLE_STATES * 8 * values.n_outputs)
    orders = [k for k in range(least + 1, HIGHEST_ORDER + 1) if series.table_bytes(k) <= room]
    return min([least, *orders], key=partial(_series_rate, values, series, accuracy))


def _series_pays(values: Plan, series: Plan, accuracy: float, order: int) -> bool:
    """Against DOP853, on the same oscillation."""
    work = 12 * values.cost() + PAIR_OVERHEAD * values.n_outputs
    return _series_rate(values, series, accuracy, order) < work / (5.5 * math.exp(-accuracy / 8))


def routine(recording: ArrayRecording, plan: Plan, order: int = 0) -> Routine:
    inputs = [np.zeros((0, 2), np.intp)]
    for i in plan.inputs:
        events = recording.inputs.searchsorted(plan.nodes[i].payload)
        inputs.append(np.column_stack([plan.slot(i) + np.arange(len(events)), events]))
    return Routine(plan.machine(order), np.concatenate(inputs))


def _watch(recording: ArrayRecording, plan: Plan) -> Watch | None:
    nodes = plan.nodes
    used = [nodes[i] for i in plan.needed]
    functions = [x for x in used if x.code == Code.FUNCTION]
    arguments = {x.operands[0] for x in functions if x.payload.__name__ in SATURATING}
    denominators = {x.operands[1] for x in used if x.code == Code.QUOTIENT}
    denominators |= {x.operands[0] for x in functions if x.payload is np.power}
    if not (arguments or denominators):
        return None
    runs = [nodes.runs(i) for i in (*sorted(arguments), *sorted(denominators))]
    watched = Plan(nodes, nodes.view(np.concatenate(runs)))
    return Watch(routine(recording, watched), sum(nodes[i].length for i in arguments))
