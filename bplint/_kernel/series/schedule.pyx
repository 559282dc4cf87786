"""Arrange a tape so that its Taylor coefficients can be computed in vector loops.

Sums and constant factors are folded into sparse linear maps. What remains is sorted by depth
into stages of like operations, each with its operands and results in consecutive slots.
Constant factors are taken out of products, so (a x) y and (b x) y share one convolution.
Only coefficients 1 and up come from here: constants vanish from them, and the values keep the
user's own order of arithmetic in the graph.
"""

cimport cython
from libc.stdlib cimport free

from ..tape cimport operations as ops
from ..tape.blocks cimport FORCING, SOLVE, VALUES, Block, workspace
from ..tape.graph cimport FIRST_STATE, JUMPS, ON_PARAMETER, ON_STATE, TIME, VARIES, ZERO, Node
from ..memory cimport reserve, zeroed
from ..wide cimport PACK

cdef enum:
    NARROW = 3    # so few like operations are done one by one, which saves gathering their operands
    MEMO = 64     # products remembered
    SMALL = 1000  # nodes; in the arrays of a larger tape, a stray match would only break up runs


@cython.final
cdef class Schedule:
    """The stages for a graph whose constants and parameters have the given values."""

    def __dealloc__(self):
        free(self.stages)
        free(self.runs)
        free(self.terms)
        free(self.indicators)
        free(self.sources)
        free(self.used)


cdef struct Note:
    Recurrence recurrence
    int uses
    int depth
    int length    # how many terms it stands for, when folded
    int slot      # where its series is, or -1
    int home      # where sums read it. That of a product lacks its constant factor
    int twin      # of a product: the first with the same varying factors
    int position  # its place among the terms of the row being written, plus one


cdef Schedule make_schedule(Graph graph, const double* values, bint side_by_side=False):
    """With `side_by_side`, it holds for any parameters and gathers as little as it can."""
    cdef Scheduler scheduler = Scheduler.__new__(Scheduler, graph)
    scheduler.plan.values = values
    scheduler.unsteady = VARIES | JUMPS | (ON_PARAMETER if side_by_side else 0)
    scheduler.narrow = graph.size if side_by_side else NARROW
    scheduler.count_uses()
    scheduler.classify()
    scheduler.write_stages()
    scheduler.write_indicators()
    scheduler.write_rates()
    return scheduler.plan


@cython.final
cdef class Scheduler:
    cdef Graph graph
    cdef Schedule plan
    cdef Note* notes
    cdef Term* stack
    cdef int* order        # the nodes of all stages, stage by stage
    cdef int* operands
    cdef int[MEMO] products
    cdef int unsteady      # the flags of a node that cannot be a weight
    cdef int narrow
    cdef int n_stacked, n_ordered, deepest, open_run
    cdef Py_ssize_t stack_room

    def __cinit__(self, Graph graph not None):
        self.graph = graph
        self.plan = Schedule.__new__(Schedule)
        self.plan.used = <char*>zeroed(graph.size, sizeof(char))
        self.plan.graph = graph
        self.plan.complete = self.plan.on_state_alone = True
        self.notes = <Note*>zeroed(graph.size, sizeof(Note))
        self.order = <int*>zeroed(graph.size, sizeof(int))
        self.operands = <int*>zeroed(max(graph.size, graph.work_size), sizeof(int))

    def __dealloc__(self):
        free(self.notes)
        free(self.stack)
        free(self.order)
        free(self.operands)

    cdef int push(self, int node, double weight) except -1:
        reserve(&self.stack, &self.stack_room, self.n_stacked + 1, sizeof(Term))
        self.stack[self.n_stacked] = Term(node, weight)
        self.n_stacked += 1
        return 0

    cdef int count_uses(self) except -1:
        cdef int i, index
        for i in range(self.graph.n_states + self.graph.n_events):
            self.push(self.graph.outputs[i], 1)
        for i in range(self.graph.n_trace_guards):
            self.push(self.graph.trace_guards[i].index, 1)
        while self.n_stacked:
            self.n_stacked -= 1
            index = self.stack[self.n_stacked].index
            self.notes[index].uses += 1
            if self.notes[index].uses == 1:
                self.plan.used[index] = True
                self.push_operands(index)
        return 0

    cdef int push_operands(self, int index) except -1:
        cdef Node node = self.graph.nodes[index]
        cdef int i, first = node.a, count = node.b
        if node.op == ops.SUM or node.op == ops.BLOCK:
            if node.op == ops.BLOCK:
                first = self.graph.blocks[node.a].first_input
                count = self.graph.blocks[node.a].n_inputs
            for i in range(first, first + count):
                self.push(self.graph.terms[i].index, self.graph.terms[i].weight)
        elif node.op > ops.INPUT:
            self.push(node.a, 1)
            if node.op != ops.SEARCH and node.op != ops.LOOKUP:
                self.push(node.b, 1)
                self.push(node.c, 1)
        return 0

    cdef bint steady(self, int index) noexcept:
        return not self.graph.nodes[index].flags & self.unsteady

    cdef bint varies(self, int index) noexcept:
        return self.graph.nodes[index].flags & VARIES

    cdef Recurrence recurrence_of(self, int index) noexcept:
        cdef Node node = self.graph.nodes[index]
        if not node.flags & VARIES or node.op == ops.ARCTAN2 or node.op == ops.LOOKUP:
            return NO_SERIES
        if node.op == ops.INPUT:
            return GIVEN
        if node.op == ops.RESULT:
            return GIVEN if self.notes[node.a].recurrence == WHOLE_BLOCK else NO_SERIES
        if node.op == ops.BLOCK:
            if self.graph.blocks[node.a].kind == FORCING:
                self.plan.complete = False
            elif self.graph.blocks[node.a].kind != VALUES:
                return WHOLE_BLOCK
            return NO_SERIES
        if node.op == ops.MULTIPLY and not (self.steady(node.a) or self.steady(node.b)):
            if self.varies(node.a) and self.varies(node.b):
                return self.product_recurrence(index)
            return SCALE
        if node.op == ops.DIVIDE and not self.steady(node.b):
            return QUOTIENT if self.varies(node.b) else RATIO
        if node.op == ops.POWER or node.op == ops.SQRT:
            return REAL_POWER
        if node.op == ops.SELECT:
            return CHOICE
        if node.op == ops.INTEGRAL or ops.is_elementary(node.op):
            return CHAIN
        return FOLDED

    cdef int core(self, int index, double* factor) noexcept:
        """The node of which this one is a constant multiple. That constant goes into `factor`."""
        cdef Node node
        while self.notes[index].recurrence == FOLDED:
            node = self.graph.nodes[index]
            if node.op == ops.MULTIPLY:
                index = node.b if self.steady(node.a) else node.a
                factor[0] *= self.plan.values[node.a + node.b - index]
            elif node.op == ops.DIVIDE:
                index = node.a
                factor[0] /= self.plan.values[node.b]
            elif node.op == ops.SUBTRACT and node.a == ZERO:
                index = node.b
                factor[0] = -factor[0]
            else:
                break
        return index

    cdef Node bare(self, int index, double* factor) noexcept:
        """A product without the constant factors of its operands."""
        cdef Node node = self.graph.nodes[index]
        node.a, node.b = self.core(node.a, factor), self.core(node.b, factor)
        return node

    cdef Recurrence product_recurrence(self, int index) noexcept:
        cdef double factor = 1
        cdef Node node = self.bare(index, &factor), old
        cdef int* known = &self.products[(node.a ^ node.b ^ (node.a + node.b) << 2) % MEMO]
        if known[0] and self.graph.size <= SMALL:
            old = self.bare(known[0], &factor)
            if (old.a == node.a and old.b == node.b) or (old.a == node.b and old.b == node.a):
                self.notes[index].twin = known[0]
                return REPEATED
        known[0] = self.notes[index].twin = index
        return SQUARE if node.a == node.b else PRODUCT

    cdef int push_terms(self, int index, double weight) except -1:
        """Push the weighted operands of a linear node."""
        cdef Node node = self.graph.nodes[index]
        cdef int i
        if node.op == ops.SUM:
            for i in range(node.a + node.b - 1, node.a - 1, -1):
                self.push(self.graph.terms[i].index, weight * self.graph.terms[i].weight)
        elif node.op == ops.ADD or node.op == ops.SUBTRACT:
            self.push(node.b, weight if node.op == ops.ADD else -weight)
            self.push(node.a, weight)
        elif node.op == ops.MULTIPLY and self.steady(node.a):
            self.push(node.b, weight * self.plan.values[node.a])
        elif node.op == ops.MULTIPLY:
            self.push(node.a, weight * self.plan.values[node.b])
        elif node.op == ops.DIVIDE:
            self.push(node.a, weight / self.plan.values[node.b])
        else:
            self.push(node.b if node.op == ops.ALIAS else node.a, weight)
        return 0

    cdef int classify(self) except -1:
        """Give each node that is used its recurrence and its depth."""
        cdef Note* note
        cdef Note* operand
        cdef int index
        for index in range(self.graph.size):
            note = &self.notes[index]
            note.slot = note.home = -1
            if note.uses:
                note.recurrence = self.recurrence_of(index)
            if note.recurrence == NO_SERIES:
                continue
            if note.recurrence == FOLDED:
                self.push_terms(index, 1)
            elif note.recurrence == REPEATED:
                self.push(note.twin, 1)
            elif note.recurrence == CHAIN:
                # Coefficient k needs the derivative only up to k - 1, so that may come later.
                self.push(self.graph.nodes[index].a, 1)
            else:
                self.push_operands(index)
            while self.n_stacked:
                self.n_stacked -= 1
                operand = &self.notes[self.stack[self.n_stacked].index]
                note.depth = max(note.depth, operand.depth)
                note.length = min(note.length + operand.length, 3)
            if note.recurrence == FOLDED and note.uses > 1 and note.length > 2:
                note.recurrence = GATHER
            if note.recurrence != FOLDED:
                note.length = 1
            if note.recurrence > GIVEN:
                note.depth += 1
                self.deepest = max(self.deepest, note.depth)
        return 0

    cdef Py_ssize_t key(self, int index) noexcept:
        return <Py_ssize_t>self.notes[index].depth * N_RECURRENCES + self.notes[index].recurrence

    cdef int sort(self) except -1:
        """A counting sort, which keeps the elements of an array in their order."""
        cdef Py_ssize_t n_keys = <Py_ssize_t>(self.deepest + 1) * N_RECURRENCES, key
        cdef int* starts = <int*>zeroed(n_keys + 1, sizeof(int))
        cdef int index
        for index in range(self.graph.size):
            if self.notes[index].recurrence > GIVEN:
                starts[self.key(index) + 1] += 1
        for key in range(n_keys):
            starts[key + 1] += starts[key]
        self.n_ordered = starts[n_keys]
        for index in range(self.graph.size):
            if self.notes[index].recurrence > GIVEN:
                self.order[starts[self.key(index)]] = index
                starts[self.key(index)] += 1
        free(starts)
        return 0

    cdef int new_slot(self, int index) except -1:
        reserve(&self.plan.sources, &self.plan.slot_room, self.plan.n_slots + 1, sizeof(int))
        self.plan.sources[self.plan.n_slots] = index
        if self.notes[index].slot < 0:
            self.notes[index].slot = self.plan.n_slots
        if self.notes[index].home < 0:
            self.notes[index].home = self.plan.n_slots
        self.plan.n_slots += 1
        return self.plan.n_slots - 1

    cdef int write_row(self, int target, int index) except -1:
        """Write the terms whose sum is the series of a node, as the next row of a run."""
        cdef Schedule plan = self.plan
        cdef int first = plan.n_terms, i
        cdef Term term
        cdef Note* note
        if self.notes[index].recurrence == GATHER and self.notes[index].slot == target:
            self.push_terms(index, 1)
        else:
            self.push(index, 1)
        while self.n_stacked:
            self.n_stacked -= 1
            term = self.stack[self.n_stacked]
            if self.notes[term.index].twin:
                self.bare(term.index, &term.weight)
                term.index = self.notes[term.index].twin
            note = &self.notes[term.index]
            if note.recurrence == FOLDED:
                self.push_terms(term.index, term.weight)
            elif note.position:
                plan.terms[note.position - 1].weight += term.weight
            elif note.recurrence != NO_SERIES:
                reserve(&plan.terms, &plan.term_room, plan.n_terms + 1, sizeof(Term))
                plan.terms[plan.n_terms] = term
                plan.n_terms += 1
                note.position = plan.n_terms
        for i in range(first, plan.n_terms):
            note = &self.notes[plan.terms[i].index]
            note.position = 0
            plan.terms[i].index = note.home
        plan.linear_work += plan.n_terms - first + 1
        if plan.n_runs > self.open_run and continues(plan, target, first):
            plan.runs[plan.n_runs - 1].count += 1
            plan.n_terms = first
        else:
            reserve(&plan.runs, &plan.run_room, plan.n_runs + 1, sizeof(Run))
            plan.runs[plan.n_runs] = Run(target, 1, first, plan.n_terms - first)
            plan.n_runs += 1
        return 0

    cdef int gather(self, int width) except -1:
        """The first of `width` consecutive slots that hold the series of self.operands."""
        cdef int first = self.notes[self.operands[0]].slot, i, slot
        if first >= 0:
            for i in range(width):
                if self.notes[self.operands[i]].slot != first + i:
                    break
            else:
                return first
        first = self.plan.n_slots
        for i in range(width):
            slot = self.new_slot(self.operands[i])
            if self.notes[self.operands[i]].recurrence != NO_SERIES:
                self.write_row(slot, self.operands[i])
        return first

    cdef int gather_operand(self, const int* members, int width, int which) except -1:
        cdef Node node
        cdef double factor = 1
        cdef int i
        for i in range(width):
            node = self.graph.nodes[members[i]]
            if self.notes[members[i]].twin:
                node = self.bare(members[i], &factor)
            elif self.notes[members[i]].recurrence == SCALE and not self.varies(node.a):
                node.a, node.b = node.b, node.a
            self.operands[i] = node.a if which == 0 else node.b if which == 1 else node.c
        return self.gather(width)

    cdef Stage* open_stage(self, Recurrence recurrence, int width) except NULL:
        cdef Schedule plan = self.plan
        reserve(&plan.stages, &plan.stage_room, plan.n_stages + 1, sizeof(Stage))
        plan.stages[plan.n_stages] = Stage(recurrence, width, 0, 0, 0, 0, plan.n_runs, 0, 0, 0)
        plan.n_stages += 1
        self.open_run = plan.n_runs
        return &plan.stages[plan.n_stages - 1]

    cdef int write_stages(self) except -1:
        cdef int i, start = 0, end
        cdef Stage* stage
        for i in range(self.graph.n_states):
            self.new_slot(FIRST_STATE + i)
        self.new_slot(TIME)
        self.sort()
        while start < self.n_ordered:
            end = start + 1
            if self.notes[self.order[start]].recurrence == WHOLE_BLOCK:
                self.write_block(self.order[start])
            else:
                while end < self.n_ordered and (
                        self.key(self.order[end]) == self.key(self.order[start])):
                    end += 1
                if end - start > self.narrow:
                    self.write_stage(self.order + start, end - start)
                else:
                    for i in range(start, end):
                        self.write_stage(self.order + i, 1)
            start = end
        # A last stage gathers the series that no other stage needs: derivatives and indicators.
        self.open_stage(GATHER, 0)
        for i in range(self.plan.n_stages):
            stage = &self.plan.stages[i]
            if stage.recurrence == CHAIN:
                for end in range(stage.width):
                    self.order[end] = self.plan.sources[stage.out + end]
                stage.b = self.gather_operand(self.order, stage.width, 1)
        return 0

    cdef int write_stage(self, const int* members, int width) except -1:
        cdef Recurrence recurrence = self.notes[members[0]].recurrence
        cdef Stage* stage = self.open_stage(recurrence, width)
        cdef double factor
        cdef int i, slot
        if recurrence != GATHER:
            stage.a = self.gather_operand(members, width, 0)
        if recurrence in (PRODUCT, QUOTIENT, REAL_POWER, SCALE, RATIO, CHOICE):
            stage.b = self.gather_operand(members, width, 1)
        if recurrence == CHOICE:
            stage.c = self.gather_operand(members, width, 2)
        if PRODUCT <= recurrence <= CHAIN:
            self.plan.convolutions += width
        stage.out = self.plan.n_slots
        for i in range(width):
            slot = self.new_slot(members[i])
            if recurrence == GATHER:
                self.write_row(slot, members[i])
            elif recurrence == PRODUCT or recurrence == SQUARE:
                factor = 1
                self.bare(members[i], &factor)
                self.notes[members[i]].slot = slot if factor == 1 else -1
        while width > 1 and (self.plan.n_slots - stage.out) % PACK:
            self.new_slot(TIME)
        stage.end_run = self.plan.n_runs
        return 0

    cdef int write_block(self, int index) except -1:
        cdef const Block* block = &self.graph.blocks[self.graph.nodes[index].a]
        cdef Stage* stage = self.open_stage(WHOLE_BLOCK, block.n_outputs)
        cdef int i
        for i in range(block.n_inputs):
            self.operands[i] = self.graph.terms[block.first_input + i].index
        stage.block = self.graph.nodes[index].a
        stage.a = self.gather(block.n_inputs)
        stage.out = self.plan.n_slots
        for i in range(block.n_outputs):
            self.new_slot(index + 1 + i)
        stage.end_run = self.plan.n_runs
        if block.kind == SOLVE:
            stage.factors = self.plan.factor_size
            self.plan.factor_size += workspace(block)
        self.plan.linear_work += min(0.2 * block.n_inputs * block.n_outputs / block.lines,
                                     2e4 + 0.1 * block.n_inputs * block.n_outputs ** 0.5)
        return 0

    cdef int add_indicator(self, IndicatorKind kind, int node, int operand) except -1:
        cdef Schedule plan = self.plan
        if not self.varies(operand) and kind != EVENT:
            return 0
        if kind == EVENT or not self.graph.nodes[operand].flags & ON_STATE:
            plan.on_state_alone = False
        self.operands[0] = operand
        reserve(&plan.indicators, &plan.indicator_room, plan.n_indicators + 1, sizeof(Indicator))
        plan.indicators[plan.n_indicators] = Indicator(kind, self.gather(1), node)
        plan.n_indicators += 1
        return 0

    cdef int write_indicators(self) except -1:
        """List the switching functions, then the events, then the places where series mislead."""
        cdef Node node
        cdef int i
        for i in range(self.graph.size):
            if self.notes[i].uses and ops.is_switch(self.graph.nodes[i].op):
                self.add_indicator(SWITCH, i, self.graph.nodes[i].a)
        self.plan.n_switches = self.plan.n_indicators
        for i in range(self.graph.n_states, self.graph.n_states + self.graph.n_events):
            self.add_indicator(EVENT, self.graph.outputs[i], self.graph.outputs[i])
        for i in range(self.graph.size):
            node = self.graph.nodes[i]
            if not self.notes[i].uses:
                continue
            if ops.saturates(node.op):
                self.add_indicator(SATURATION, i, node.a)
            elif node.op == ops.DIVIDE:
                self.add_indicator(POLE, i, node.b)
            elif node.op == ops.SQRT or node.op == ops.POWER:
                self.add_indicator(POLE if self.plan.values[node.b] < 0 else KINK, i, node.a)
            elif node.op == ops.LOG:
                self.add_indicator(KINK, i, node.a)
            elif node.op == ops.HIGH_POWER:
                self.add_indicator(PEAK, i, node.b)
        self.plan.stages[self.plan.n_stages - 1].end_run = self.plan.n_runs
        return 0

    cdef int write_rates(self) except -1:
        cdef int i
        self.open_run = self.plan.first_rate_run = self.plan.n_runs
        for i in range(self.graph.n_states):
            self.write_row(i, self.graph.outputs[i])
        return 0


cdef bint continues(Schedule plan, int target, int first) noexcept:
    """Whether the row whose terms start at `first` extends the last run."""
    cdef Run run = plan.runs[plan.n_runs - 1]
    cdef Term old
    cdef int i
    if run.target + run.count != target or run.n_terms != plan.n_terms - first:
        return False
    for i in range(run.n_terms):
        old = plan.terms[run.first_term + i]
        if (plan.terms[first + i].index != old.index + run.count
                or plan.terms[first + i].weight != old.weight):
            return False
    return True
