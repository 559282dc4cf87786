"""Lists the work of a reverse pass through a tape, for one way of deciding its switches.

A node is *held* if it does not vary within a step. A product with a held factor is then linear, and
a choice is no choice, so a branch that is not taken cannot put its NaN into a gradient.
"""

cimport cython
cimport numpy as cnp
from libc.stdlib cimport free

from ..memory cimport as_doubles, doubles, reserve, zeroed
from ..tape cimport operations as ops
from ..tape.blocks cimport FORCING, LINEAR, MATRIX, SOLVE, Block
from ..tape.graph cimport FIRST_STATE, TIME, VARIES, Node

import numpy as np

from ..tape.tangent import NotDifferentiable

cnp.import_array()

cdef Py_ssize_t MAX_ENTRIES = 2**24  # of a block's matrix, which takes 40 bytes for each

cdef enum:
    VALUE = 1    # the marks of a node: whether its octet is read,
    ADJOINT = 2  # whether it has an adjoint,
    SINK = 4     # and whether a varying node adds to that


@cython.final
cdef class Listing:
    """Raises NotDifferentiable if the tape does not show a derivative that is wanted."""

    def __cinit__(self, Graph graph not None, bint by_time):
        cdef int i
        if graph.outputs == NULL:
            raise ValueError("This tape is not finished.")
        self.graph, self.matrices = graph, {}
        self.wanted = BY_STATE | BY_PARAMETER | BY_TIME * by_time
        self.moves = <char*>zeroed(2 * <Py_ssize_t>graph.size, 1)
        self.marks = self.moves + graph.size
        for i in range(TIME, graph.size):
            self.moves[i] = what_moves(self, i)
        for i in range(graph.n_trace_guards):
            # That number was passed to code that is not on the tape.
            if self.moves[graph.trace_guards[i].index]:
                raise NotDifferentiable

    def __dealloc__(self):
        free(self.moves)
        free(self.terms)
        free(self.jobs.first)
        free(self.held_jobs.first)
        free(self.inner.first)
        free(self.outer.first)
        free(self.held.first)
        free(self.varying.first)
        free(self.sinks.first)
        free(self.constants.first)

    cdef int make(self, const double* values, const int* roots, int count) except -1:
        """For the derivatives of the roots, where the held nodes have these values."""
        cdef Graph graph = self.graph
        cdef int i
        self.values, self.is_complete = values, False
        for i in range(graph.size):
            self.marks[i] = 0
        for i in range(count):
            self.marks[roots[i]] = VALUE | (ADJOINT | SINK if is_active(self, roots[i]) else 0)
        # An integrand comes after its integral, so it is listed only in the next round.
        while not self.is_complete:
            self.is_complete, self.n_slots, self.n_terms = True, graph.size, 0
            self.jobs.count = self.held_jobs.count = self.varying.count = 0
            self.inner.count = self.outer.count = self.held.count = 0
            for i in range(graph.size - 1, 0, -1):
                if self.marks[i] & ADJOINT or self.marks[i] and varies(self, i):
                    list_node(self, i)
        self.sinks.count = self.constants.count = 0
        for i in range(graph.size):
            if varies(self, i):
                if self.marks[i] & ADJOINT or graph.nodes[i].op == ops.INPUT:
                    add_slot(&self.varying, i)
                continue
            if self.marks[i] & VALUE:
                add_slot(&self.constants, i)
            if self.marks[i] & SINK:
                add_slot(&self.sinks, i)
        return 0


cdef inline bint varies(Listing listing, int i) noexcept:
    return listing.graph.nodes[i].flags & VARIES


cdef inline bint is_active(Listing listing, int i) noexcept:
    return listing.moves[i] & listing.wanted


cdef char what_moves(Listing listing, int i) noexcept:
    cdef Graph graph = listing.graph
    cdef Node node = graph.nodes[i]
    cdef int first = node.a, count = node.b, j
    cdef char moves = 0
    if node.op == ops.INPUT:
        return (BY_TIME if i == TIME else BY_STATE if i < FIRST_STATE + graph.n_states
                else BY_PARAMETER)
    if node.op == ops.CONSTANT or node.op == ops.LOOKUP or ops.is_switch(node.op):
        return 0
    if node.op == ops.SUM or node.op == ops.BLOCK:
        if node.op == ops.BLOCK:
            first, count = graph.blocks[node.a].first_input, graph.blocks[node.a].n_inputs
        for j in range(first, first + count):
            moves |= listing.moves[graph.terms[j].index]
        return moves
    if node.op == ops.ALIAS:
        return listing.moves[node.b]
    if node.op <= ops.POWER or node.op == ops.SELECT or node.op == ops.ARCTAN2:
        return listing.moves[node.a] | listing.moves[node.b]
    return listing.moves[node.a]


cdef inline int add_slot(Slots* slots, int slot) except -1:
    reserve(&slots.first, &slots.room, slots.count + 1, sizeof(int))
    slots.first[slots.count] = slot
    slots.count += 1
    return 0


cdef inline int add_job(Listing listing, Job job) except -1:
    cdef Jobs* jobs = &listing.jobs if varies(listing, job.node) else &listing.held_jobs
    reserve(&jobs.first, &jobs.room, jobs.count + 1, sizeof(Job))
    jobs.first[jobs.count] = job
    jobs.count += 1
    return 0


cdef inline int append(Listing listing, int owner, int toward, Edge edge) except -1:
    """The ends of the edge are, or are inner slots of, the nodes `owner` and `toward`."""
    cdef Edges* edges = (
        &listing.held if not varies(listing, owner)
        else &listing.inner if listing.moves[toward] & BY_STATE else &listing.outer)
    reserve(&edges.first, &edges.room, edges.count + 1, sizeof(Edge))
    edges.first[edges.count] = edge
    edges.count += 1
    return 0


cdef inline int link(Listing listing, int owner, int target, int factor, double weight,
                     int source=-1) except -1:
    """Pass the adjoint of the node `owner`, or of its inner slot `source`, on to an operand."""
    if weight == 0 or not (listing.marks[owner] & ADJOINT and is_active(listing, target)):
        return 0
    listing.marks[target] |= ADJOINT | (SINK if varies(listing, owner) else 0)
    if 0 <= factor < listing.graph.size:
        listing.marks[factor] |= VALUE
    return append(listing, owner, target,
                  Edge(owner if source < 0 else source, target, factor, weight))


cdef inline int new_slots(Listing listing, Py_ssize_t count) except -1:
    if listing.n_slots + count >= 2**31:
        raise MemoryError("The tape has too many partial derivatives.")
    listing.n_slots += count
    return listing.n_slots - count


cdef int list_node(Listing listing, int i) except -1:
    cdef Node node = listing.graph.nodes[i]
    cdef Job job = Job(ops.SUM, i, listing.n_terms, 0, 0)
    cdef int op = node.op, j
    if op == ops.INPUT:
        return 0
    elif op == ops.BLOCK:
        return list_block(listing, i)
    elif op == ops.RESULT:
        if not list_row(listing, &job):
            listing.marks[node.a] |= listing.marks[i] & (VALUE | ADJOINT)
            return 0
    elif op == ops.SUM:
        for j in range(node.a, node.a + node.b):
            add_term(listing, &job, listing.graph.terms[j].index, listing.graph.terms[j].weight)
    elif op == ops.ADD or op == ops.SUBTRACT:
        add_term(listing, &job, node.a, 1)
        add_term(listing, &job, node.b, 1 if op == ops.ADD else -1)
    elif op == ops.SELECT:
        if varies(listing, node.c):
            raise NotDifferentiable
        add_term(listing, &job, node.a if listing.values[node.c] != 0 else node.b, 1)
    elif op == ops.HIGH_POWER:
        add_term(listing, &job, node.a, 1)
    elif is_scaling(listing, node):
        add_term(listing, &job, i, 1)
    else:
        return list_nonlinear(listing, i)
    return add_job(listing, job) if varies(listing, i) else 0


cdef inline bint is_scaling(Listing listing, Node node) noexcept:
    return node.op == ops.MULTIPLY and varies(listing, node.a) != varies(listing, node.b)


cdef inline int add_term(Listing listing, Job* job, int operand, double weight) except -1:
    """A held factor joins the weight, so a layer of a network is one sum for each neuron."""
    cdef Node node = listing.graph.nodes[operand]
    cdef int factor
    if is_scaling(listing, node):
        operand, factor = (node.a, node.b) if varies(listing, node.a) else (node.b, node.a)
        link(listing, job.node, factor, operand, weight)
        weight *= listing.values[factor]
    link(listing, job.node, operand, -1, weight)
    if not varies(listing, operand):
        job.constant += weight * listing.values[operand]
    elif weight != 0:
        reserve(&listing.terms, &listing.term_room, listing.n_terms + 1, sizeof(Term))
        listing.terms[listing.n_terms] = Term(operand, weight)
        listing.marks[operand] |= VALUE
        listing.n_terms += 1
        job.count += 1
    return 0


cdef int list_nonlinear(Listing listing, int i) except -1:
    cdef Node node = listing.graph.nodes[i]
    cdef int op = node.op, first = 0, count = 0
    listing.marks[node.a] |= VALUE
    if op == ops.MULTIPLY:
        link(listing, i, node.a, node.b, 1)
        link(listing, i, node.b, node.a, 1)
    elif op == ops.ALIAS:
        link(listing, i, node.b, -1, 1)
    elif op == ops.INTEGRAL:
        if listing.marks[i] & ADJOINT and not listing.marks[node.b] & VALUE:
            listing.marks[node.b] |= VALUE
            listing.is_complete = False
        link(listing, i, node.a, node.b, 1)
    elif op == ops.ARCTAN2 or op == ops.LOOKUP:
        if listing.marks[i] & ADJOINT:
            raise NotDifferentiable
    else:
        count = 2 if op == ops.DIVIDE or op == ops.POWER and is_active(listing, node.b) else 1
        first = new_slots(listing, count)
        link(listing, i, node.a, first, 1)
        if count == 2:
            link(listing, i, node.b, first + 1, 1)
    if op <= ops.SQRT or op == ops.ARCTAN2:
        listing.marks[node.b] |= VALUE
    return add_job(listing, Job(op, i, first, count, 0))


cdef bint list_row(Listing listing, Job* job) except -1:
    """The terms of one result of a block, if that block is linear."""
    cdef Graph graph = listing.graph
    cdef int head = graph.nodes[job.node].a, place = job.node - head - 1, j
    cdef Block block = graph.blocks[graph.nodes[head].a]
    if block.kind != MATRIX and block.kind != LINEAR:
        return False
    cdef int lines = block.lines if block.kind == MATRIX else 1
    cdef int rows = block.n_outputs // lines, columns = block.n_inputs // lines
    cdef const Term* operands = graph.terms + block.first_input + place // rows * columns
    if <Py_ssize_t>block.n_outputs * columns > MAX_ENTRIES:
        raise MemoryError(f"A linear map has more than {MAX_ENTRIES} entries.")
    cdef const double* row = <double*>block.payload
    if block.kind == LINEAR:
        if head not in listing.matrices:
            images = [np.ravel((<object>block.payload)(unit)) for unit in np.eye(columns)]
            listing.matrices[head] = as_doubles(np.reshape(images, (columns, rows)).T)
        row = doubles(listing.matrices[head])
    row += <Py_ssize_t>(place % rows) * columns
    for j in range(columns):
        if row[j] != 0:
            add_term(listing, job, operands[j].index, row[j])
    return True


cdef int list_block(Listing listing, int head) except -1:
    """For A x = b, the adjoint of b is z = A⁻ᵀ times that of x, and that of A is -z xᵀ."""
    cdef Block block = listing.graph.blocks[listing.graph.nodes[head].a]
    cdef const Term* operands = listing.graph.terms + block.first_input
    cdef int size = block.n_outputs // block.lines, inverse = 0, z, x, row, column, i
    # The user's own function of time might be another by the time of the reverse pass.
    if block.kind == FORCING or block.kind != SOLVE and listing.marks[head] & ADJOINT:
        raise NotDifferentiable
    for i in range(block.n_inputs):
        listing.marks[operands[i].index] |= VALUE
    if listing.marks[head] & ADJOINT:
        if <Py_ssize_t>block.n_outputs * size > MAX_ENTRIES:
            raise MemoryError(f"An inverse has more than {MAX_ENTRIES} entries.")
        inverse = new_slots(listing, <Py_ssize_t>size * size)
        for i in range(block.n_outputs):
            z, row = new_slots(listing, 1), i % size
            x = head + 1 + i - row
            if varies(listing, head):
                add_slot(&listing.varying, z)
            for column in range(size):
                if listing.marks[x + column] & ADJOINT:
                    append(listing, head, head,
                           Edge(x + column, z, inverse + row * size + column, 1))
            link(listing, head, operands[size * size + i].index, -1, 1, z)
            for column in range(size):
                link(listing, head, operands[row * size + column].index, x + column, -1, z)
    return add_job(listing, Job(ops.BLOCK, head, inverse, inverse != 0, 0))
