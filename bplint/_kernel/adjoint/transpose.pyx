"""The reverse pass through a tape: vᵀ f_y and vᵀ f_p, at eight points at once."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from ..implicit.octets cimport OCTET, accumulate, add, affine, copy, divide, fill, multiply
from ..memory cimport as_doubles, as_sized, doubles, new_vector, zeroed
from ..tape cimport operations as ops
from ..tape.blocks cimport Block, apply_block
from ..tape.graph cimport FIRST_STATE, TIME, Node, Term
from ..tape.values cimport angle, value_of
from ..wide cimport wide
from .listing cimport Edge, Edges, Job, Jobs
from .partials cimport power, slope_of

import numpy as np

cnp.import_array()


@cython.final
cdef class Transpose:
    """Differentiates the nodes `roots` of a finished tape, with the switches as `hold` has them.

    Raises NotDifferentiable, here or in `hold`, if the tape does not show that derivative.
    """

    def __cinit__(self, Graph graph not None, roots, bint by_time=False):
        cdef cnp.ndarray given = as_doubles(roots)
        cdef int i
        self.graph, self.listing = graph, Listing(graph, by_time)
        self.n_roots = cnp.PyArray_SIZE(given)
        self.roots = <int*>zeroed(self.n_roots, sizeof(int))
        for i in range(self.n_roots):
            self.roots[i] = graph.check(doubles(given)[i])
        # An inverse takes a block's workspace three times over.
        self.scalars = <double*>zeroed(2 * <Py_ssize_t>graph.size + 4 * graph.work_size,
                                       sizeof(double))
        self.totals, self.work = self.scalars + graph.size, self.scalars + 2 * graph.size
        memcpy(self.scalars, graph.values, graph.size * sizeof(double))

    def __dealloc__(self):
        free(self.roots)
        free(self.scalars)

    def values_at(self, double t, y, nodes, bint frozen):
        """Of some nodes at (t, y). Unless `frozen`, the switches are decided there."""
        cdef cnp.ndarray state = as_sized(y, self.graph.n_states, cnp.NPY_DOUBLE)
        cdef cnp.ndarray given = as_doubles(nodes)
        cdef cnp.ndarray result = new_vector(cnp.PyArray_SIZE(given), cnp.NPY_DOUBLE)
        cdef Py_ssize_t i
        self.scalars[TIME] = t
        memcpy(self.scalars + FIRST_STATE, doubles(state), self.graph.n_states * sizeof(double))
        self.graph.evaluate(self.scalars, self.work, frozen)
        for i in range(cnp.PyArray_SIZE(given)):
            doubles(result)[i] = self.scalars[self.graph.check(doubles(given)[i])]
        return result

    def assign(self, nodes, values):
        """Give parameters or switches other values, for `values_at`."""
        for node, value in zip(nodes, values, strict=True):
            self.scalars[self.graph.check(node)] = value

    def hold(self, double t, y):
        """Keep the switches as they are at (t, y), until the next call of this or `values_at`."""
        cdef Listing listing = self.listing
        cdef Py_ssize_t i, length
        self.values = NULL
        self.values_at(t, y, (), False)
        listing.make(self.scalars, self.roots, self.n_roots)
        length = OCTET * <Py_ssize_t>listing.n_slots
        self.storage = np.zeros(2 * length + OCTET)
        self.values = <double*>((<size_t>doubles(self.storage) | 63) + 1)
        self.adjoints = self.values + length
        for i in range(listing.constants.count):
            fill(octet(self.values, listing.constants.first[i]),
                 self.scalars[listing.constants.first[i]])
        memset(self.totals, 0, self.graph.size * sizeof(double))
        run(self, &listing.held_jobs)

    def pull(self, times, states, weights):
        """The gradient of the weighted sum of the roots, summed over the points.

        It is by the time, then the state, and then the parameters.
        """
        cdef cnp.ndarray t = as_doubles(times)
        cdef Py_ssize_t count = cnp.PyArray_SIZE(t), n = self.graph.n_states, first, i, j, point
        cdef cnp.ndarray y = as_sized(states, count * n, cnp.NPY_DOUBLE)
        cdef cnp.ndarray given = as_sized(weights, self.n_roots, cnp.NPY_DOUBLE)
        cdef cnp.ndarray seeds = np.repeat(given, OCTET)
        cdef cnp.ndarray result = np.zeros(1 + n + self.graph.n_parameters)
        cdef int lane
        if self.values == NULL:
            raise ValueError("The switches of this tape are not held.")
        for first in range(0, count, OCTET):
            for lane in range(OCTET):
                point = min(first + lane, count - 1)
                octet(self.values, TIME)[lane] = doubles(t)[point]
                for i in range(n):
                    octet(self.values, FIRST_STATE + i)[lane] = doubles(y)[point * n + i]
            self.evaluate()
            self.seed(doubles(seeds), True)
            self.to_state(-1)
            self.to_sinks()
            for lane in range(min(<Py_ssize_t>OCTET, count - first)):
                for i in range(1 + n):
                    doubles(result)[i] += octet(self.adjoints, TIME + i)[lane]
                for i in range(self.listing.sinks.count):
                    j = self.listing.sinks.first[i]
                    self.totals[j] += octet(self.adjoints, j)[lane]
        self.collect(doubles(result) + 1 + n)
        return result

    cdef int evaluate(self) except -1 nogil:
        """The values and the partial derivatives, from the octets of the time and the state."""
        return run(self, &self.listing.jobs)

    cdef void seed(self, const double* seeds, bint for_sinks) noexcept nogil:
        """Begin a pass, with an octet for each root. Only one `for_sinks` may go on to those."""
        begin(self, seeds, for_sinks)

    cdef void to_state(self, int lane) noexcept nogil:
        """Find the adjoints of the state. With a `lane`, all eight are for the point in that."""
        if self.is_singular or lane >= 0:
            follow_with_care(&self.listing.inner, self.values, self.adjoints, lane)
        else:
            follow(&self.listing.inner, self.values, self.adjoints)

    cdef void to_sinks(self) noexcept nogil:
        """Go on to the time and to the held nodes. A root that is held is left to `seed`."""
        if self.is_singular:
            follow_with_care(&self.listing.outer, self.values, self.adjoints, -1)
        else:
            follow(&self.listing.outer, self.values, self.adjoints)

    cdef void collect(self, double* by_parameters) noexcept nogil:
        """Take the totals on to the parameters, add those, and clear them."""
        cdef Py_ssize_t first = FIRST_STATE + self.graph.n_states, i
        cdef const Edge* edges = self.listing.held.first
        cdef Py_ssize_t count = self.listing.held.count, node
        for i in range(count):
            fill(octet(self.adjoints, edges[i].source), 0)
            fill(octet(self.adjoints, edges[i].target), 0)
        for i in range(self.listing.sinks.count):
            node = self.listing.sinks.first[i]
            fill(octet(self.adjoints, node), self.totals[node])
            self.totals[node] = 0
        follow_with_care(&self.listing.held, self.values, self.adjoints, 0)
        for i in range(self.graph.n_parameters):
            by_parameters[i] += octet(self.adjoints, first + i)[0]


cdef inline double* octet(double* slots, Py_ssize_t slot) noexcept nogil:
    return slots + OCTET * slot


cdef wide begin(Transpose self, const double* seeds, bint for_sinks) noexcept nogil:
    cdef Py_ssize_t i
    cdef double* adjoint
    for i in range(self.listing.varying.count):
        fill(octet(self.adjoints, self.listing.varying.first[i]), 0)
    for i in range(self.listing.sinks.count if for_sinks else 0):
        fill(octet(self.adjoints, self.listing.sinks.first[i]), 0)
    for i in range(self.n_roots):
        if self.listing.moves[self.roots[i]] & self.listing.wanted:
            adjoint = octet(self.adjoints, self.roots[i])
            add(adjoint, adjoint, seeds + OCTET * i)
    return 0


cdef wide follow(const Edges* edges, double* values, double* adjoints) noexcept nogil:
    cdef const Edge* edge
    cdef double[OCTET] product
    cdef Py_ssize_t i
    for i in range(edges.count):
        edge = edges.first + i
        if edge.factor < 0:
            accumulate(octet(adjoints, edge.target), edge.weight, octet(adjoints, edge.source))
        else:
            multiply(product, octet(values, edge.factor), octet(adjoints, edge.source))
            accumulate(octet(adjoints, edge.target), edge.weight, product)
    return 0


cdef wide follow_with_care(const Edges* edges, double* values, double* adjoints,
                           int lane) noexcept nogil:
    """The same with the partial derivatives of one lane, if given, and with 0 × ∞ = 0.

    That is the limit where the exponential in a sigmoid overflows, or a norm is taken of zero.
    """
    cdef const Edge* edge
    cdef double* source
    cdef double factor
    cdef Py_ssize_t i
    cdef int k
    for i in range(edges.count):
        edge = edges.first + i
        source, factor = octet(adjoints, edge.source), edge.weight
        if edge.factor >= 0:
            factor *= octet(values, edge.factor)[max(lane, 0)]
        if edge.factor < 0 or lane >= 0 and 0 < fabs(factor) < INFINITY:
            accumulate(octet(adjoints, edge.target), factor, source)
            continue
        for k in range(OCTET):
            if lane < 0:
                factor = edge.weight * octet(values, edge.factor)[k]
            if source[k] != 0 and factor != 0:
                octet(adjoints, edge.target)[k] += factor * source[k]
    return 0


cdef wide run(Transpose self, const Jobs* jobs) except -1 nogil:
    cdef double* values = self.values
    cdef const Term* terms = self.listing.terms
    cdef double[OCTET] total = [0] * 8  # or GCC takes filling half of it for reading the rest
    cdef double[OCTET] poison = [0] * 8
    cdef double* result
    cdef const Job* job
    cdef Node node
    cdef Py_ssize_t i, j
    for i in range(jobs.count - 1, -1, -1):
        job = jobs.first + i
        node, result = self.graph.nodes[job.node], octet(values, job.node)
        if job.op == ops.SUM:
            fill(total, job.constant)
            for j in range(job.first, job.first + job.count):
                accumulate(total, terms[j].weight, octet(values, terms[j].index))
            copy(result, total)
        elif job.op == ops.MULTIPLY:
            multiply(result, octet(values, node.a), octet(values, node.b))
        elif job.op == ops.DIVIDE:
            fill(total, 1)
            divide(total, total, octet(values, node.b))
            divide(result, octet(values, node.a), octet(values, node.b))
            copy(octet(values, job.first), total)
            multiply(total, total, result)
            affine(octet(values, job.first + 1), -1, total, 0)
            accumulate(poison, 0, total)
        elif job.op == ops.BLOCK:
            run_block(self, job)
        else:
            run_singly(self, job, node)
            if job.count:
                accumulate(poison, 0, octet(values, job.first))
        accumulate(poison, 0, result)
    self.is_singular = False
    for i in range(OCTET):
        self.is_singular |= poison[i] != 0
    return 0


cdef void run_singly(Transpose self, const Job* job, Node node) noexcept nogil:
    cdef double* result = octet(self.values, job.node)
    cdef double* slopes = octet(self.values, job.first)
    cdef const double* a = octet(self.values, node.a)
    cdef Node local = Node(0, node.b, node.c, node.op, node.flags)
    cdef int lane
    for lane in range(OCTET):
        if ops.is_elementary(job.op):
            result[lane] = ops.elementary(job.op, a[lane])
            slopes[lane] = slope_of(job.op, a[lane], result[lane])
        elif job.op == ops.POWER or job.op == ops.SQRT:
            result[lane] = power(a[lane], octet(self.values, node.b)[lane], slopes + lane,
                                 slopes + OCTET + lane if job.count == 2 else NULL)
        elif job.op == ops.ARCTAN2:
            result[lane] = angle(a[lane], octet(self.values, node.b)[lane],
                                 self.scalars[node.c] != 0)
        else:
            result[lane] = value_of(&local, a + lane, NULL, self.graph.tables)


cdef int run_block(Transpose self, const Job* job) except -1 nogil:
    """Its results. A solve gives its inverse too, by columns, if the job has slots for that."""
    cdef Block block = self.graph.blocks[self.graph.nodes[job.node].a]
    cdef int size = block.n_outputs // block.lines, lane
    cdef Block inverse = block
    cdef const Term* operands = self.graph.terms + block.first_input
    cdef double* outputs = self.work + 3 * self.graph.work_size
    cdef Py_ssize_t i
    if job.count:
        inverse.lines, inverse.n_outputs, inverse.n_inputs = size, size * size, 2 * size * size
    for lane in range(OCTET):
        for i in range(block.n_inputs):
            self.work[i] = octet(self.values, operands[i].index)[lane]
        apply_block(&block, self.work, outputs)
        for i in range(block.n_outputs):
            octet(self.values, job.node + 1 + i)[lane] = outputs[i]
        if job.count:
            for i in range(inverse.n_outputs):
                self.work[i] = octet(self.values, operands[i].index)[lane]
                self.work[inverse.n_outputs + i] = i % (size + 1) == 0
            apply_block(&inverse, self.work, outputs)
            for i in range(inverse.n_outputs):
                octet(self.values, job.first + i)[lane] = outputs[i]
    return 0
