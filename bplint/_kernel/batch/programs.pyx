"""One tape for LANES members at once, each with its own parameters, time and state.

Every slot of the schedule is widened to LANES slots, so the recurrences are the usual ones.
"""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..memory cimport zeroed
from ..series cimport recurrences
from ..series.instructions cimport Instruction
from ..series.schedule cimport KINK, POLE, Stage, Indicator, make_schedule
from ..tape cimport operations as ops
from ..tape.graph cimport FIRST_STATE, TIME, Graph, Node, Term
from ..tape.values cimport value_of
from ..wide cimport PACK, Vector, add_multiple, clear, load, store, wide_by_hand


@cython.final
cdef class Programs:
    def __cinit__(self, Graph graph not None, int order):
        if graph.n_blocks:
            raise ValueError("A tape with blocks cannot run in lanes.")
        self.lone = Program(graph, order, None, True)
        self.plan = make_schedule(graph, graph.values, True)
        widen(self.plan)
        # An odd number of cache lines a row keeps the rows from evicting each other.
        self.table.stride = (self.plan.n_slots | 1) * LANES
        cdef Py_ssize_t count = self.table.stride * (self.lone.depth + 1)
        self.storage = zeroed(count + (graph.size + graph.n_states + 1) * LANES, sizeof(double))
        self.table.rows = <double*>((<size_t>self.storage | 63) + 1)
        self.values = self.table.rows + count
        self.rates = self.values + graph.size * LANES

    def __dealloc__(self):
        free(self.storage)

    cdef int choose(self, const double* parameters, double t, const double* y) except -1 nogil:
        """Give `lone` these parameters, and decide its switches at (t, y)."""
        cdef double* state = self.lone.values + FIRST_STATE
        self.lone.values[TIME] = t
        memcpy(state, y, self.lone.size * sizeof(double))
        memcpy(state + self.lone.size, parameters, self.lone.graph.n_parameters * sizeof(double))
        return self.lone.graph.evaluate(self.lone.values, NULL, False)

    cdef void enter(self, int lane) noexcept nogil:
        """Put the member that was chosen into a lane."""
        cdef Py_ssize_t i
        for i in range(self.lone.graph.size):
            self.values[i * LANES + lane] = self.lone.values[i]
        self.crossed[lane] = False

    cdef void lend(self, int lane) noexcept nogil:
        """Give `lone` a lane's values, and the series of its state and of all that is watched."""
        cdef Indicator* watch
        cdef Node node
        cdef Py_ssize_t i
        for i in range(self.lone.graph.size):
            self.lone.values[i] = self.values[i * LANES + lane]
        for i in range(self.lone.size):
            copy_series(self, i, lane)
        for i in range(self.plan.n_indicators):
            watch = &self.lone.plan.indicators[i]
            node = self.lone.graph.nodes[watch.node]
            if node.op == ops.POWER and (watch.kind == POLE or watch.kind == KINK):
                watch.kind = POLE if self.lone.values[node.b] < 0 else KINK
            if watch.slot >= self.lone.size:
                copy_series(self, watch.slot, lane)

    cdef void evaluate(self, const double* t, const double* y) noexcept nogil:
        """Set the rates at a point of the step, with the switches as they were."""
        cdef const double* before
        cdef const double* now
        cdef Py_ssize_t i, lane
        run(self, t, y, self.lone.code.n_values)
        for i in range(self.plan.n_switches, self.plan.n_switches + self.lone.graph.n_events):
            before = self.table.rows + self.plan.indicators[i].slot * LANES
            now = self.values + self.plan.indicators[i].node * LANES
            for lane in range(LANES):
                self.crossed[lane] |= not before[lane] * now[lane] > 0

    cdef int expand(self, const double* t, const double* y, const double* h) except -1 nogil:
        """Fill the table with the series of the solutions, each in time scaled by its own h."""
        run(self, t, y, self.lone.code.count)
        begin_series(self, h)
        return recurrences.expand_lanes(self.plan, self.table, self.lone.depth, h)


cdef void widen(Schedule plan) noexcept:
    """Scale what the recurrences read. The watches and the sources keep counting single slots."""
    cdef Stage* stage
    cdef int i
    for i in range(plan.n_stages):
        stage = &plan.stages[i]
        stage.width, stage.out = stage.width * LANES, stage.out * LANES
        stage.a, stage.b, stage.c = stage.a * LANES, stage.b * LANES, stage.c * LANES
    for i in range(plan.n_runs):
        plan.runs[i].target *= LANES
        plan.runs[i].count *= LANES
    for i in range(plan.n_terms):
        plan.terms[i].index *= LANES


cdef inline void copy_series(Programs self, Py_ssize_t slot, int lane) noexcept nogil:
    cdef const double* source = self.table.rows + slot * LANES + lane
    cdef double* target = self.lone.table.rows + slot
    cdef Py_ssize_t k
    for k in range(self.lone.depth + 1):
        target[k * self.lone.table.stride] = source[k * self.table.stride]


cdef inline void copy(double* target, const double* source) noexcept nogil:
    cdef int part
    for part in range(LANES // PACK):
        store(target + part * PACK, load(source + part * PACK))


cdef wide_by_hand begin_series(Programs self, const double* h) noexcept nogil:
    cdef double* first = self.table.rows + self.table.stride
    cdef Py_ssize_t i
    for i in range(self.plan.n_slots):
        copy(self.table.rows + i * LANES, self.values + self.plan.sources[i] * LANES)
    for i in range(self.lone.size * LANES // PACK):
        store(first + i * PACK, load(h + i * PACK % LANES) * load(self.rates + i * PACK))
    copy(first + self.lone.size * LANES, h)
    return 0


cdef wide_by_hand run(Programs self, const double* t, const double* y, int count) noexcept nogil:
    """The first `count` instructions, in the user's own arithmetic."""
    cdef const Instruction* code = self.lone.code.first
    cdef const Node* nodes = self.lone.graph.nodes
    cdef double* values = self.values
    cdef Py_ssize_t i, j
    copy(values + TIME * LANES, t)
    for i in range(self.lone.size):
        copy(values + (FIRST_STATE + i) * LANES, y + i * LANES)
    for j in range(count):
        for i in range(code[j].out, code[j].out + code[j].count):
            if nodes[i].op <= ops.DIVIDE:
                arithmetic(nodes[i], values, values + i * LANES)
            elif nodes[i].op == ops.SUM:
                add_up(self.lone.graph.terms + nodes[i].a, nodes[i].b, values, values + i * LANES)
            else:
                one_by_one(self, nodes[i], values + i * LANES)
    for i in range(self.lone.size):
        copy(self.rates + i * LANES, values + self.lone.graph.outputs[i] * LANES)
    return 0


cdef inline void arithmetic(Node node, const double* values, double* out) noexcept nogil:
    cdef Vector x, y
    cdef int part
    for part in range(LANES // PACK):
        x = load(values + node.a * LANES + part * PACK)
        y = load(values + node.b * LANES + part * PACK)
        if node.op == ops.MULTIPLY:
            store(out + part * PACK, x * y)
        elif node.op == ops.ADD:
            store(out + part * PACK, x + y)
        elif node.op == ops.SUBTRACT:
            store(out + part * PACK, x - y)
        else:
            store(out + part * PACK, x / y)


cdef inline void add_up(const Term* terms, int count, const double* values,
                        double* out) noexcept nogil:
    cdef int i
    clear(out)
    for i in range(count):
        add_multiple(out, terms[i].weight, values + terms[i].index * LANES)


cdef inline void one_by_one(Programs self, Node node, double* out) noexcept nogil:
    """Any other operation. A switch keeps its value, and marks the lanes in which that is wrong."""
    cdef double value
    cdef int lane
    node.a *= LANES
    if node.op != ops.SEARCH and node.op != ops.LOOKUP:
        node.b, node.c = node.b * LANES, node.c * LANES
    for lane in range(LANES):
        value = value_of(&node, self.values + lane, NULL, self.lone.graph.tables)
        if ops.is_switch(node.op):
            self.crossed[lane] |= value != out[lane]
        else:
            out[lane] = value
