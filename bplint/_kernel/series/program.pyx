"""A finished tape with the storage to run it: values, series and derivatives."""

cimport cython
cimport numpy as cnp
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from . cimport instructions, recurrences
from ..tape.graph cimport FIRST_STATE, ON_PARAMETER, TIME, Node
from ..tape.operations cimport is_switch
from ..summation.laplace cimport MAX_ORDER
from ..memory cimport as_doubles, as_sized, doubles, new_matrix, new_vector, zeroed
from .schedule cimport make_schedule
from .tiles cimport make_tiles
from ..wide cimport LANES

from ..tape.graph import TapeTooLarge

cnp.import_array()

MAX_TABLE_BYTES = 2**31


@cython.final
cdef class Program:
    """Runs `graph` up to coefficient `order`, with other `parameters` than it was recorded with.

    One that is `for_any` parameters does not fold them into its schedule.
    Programs only read their graph, so threads may share one.
    """

    def __cinit__(self, Graph graph not None, int order, parameters=None, bint for_any=False):
        cdef cnp.ndarray given
        if graph.outputs == NULL or not 1 <= order <= MAX_ORDER:
            raise ValueError(f"A program needs a finished tape and a valid order, not {order}.")
        self.graph, self.size = graph, graph.n_states
        self.values = <double*>zeroed(graph.size + graph.work_size + 2 * self.size,
                                      sizeof(double))
        self.work = self.values + graph.size
        self.rates = self.work + graph.work_size + self.size
        memcpy(self.values, graph.values, graph.size * sizeof(double))
        if parameters is not None:
            given = as_sized(parameters, graph.n_parameters, cnp.NPY_DOUBLE)
            memcpy(self.values + FIRST_STATE + self.size, doubles(given),
                   graph.n_parameters * sizeof(double))
            graph.evaluate(self.values, self.work, False)
        self.plan = make_schedule(graph, self.values, for_any)
        instructions.translate(&self.code, self.plan)
        self.depth = max(order, <int>MIN_INDICATOR_ORDER) if self.plan.n_indicators else order
        self.cost = 4.0 * graph.size + self.depth * (
            0.5 * self.plan.linear_work + 4 * self.plan.n_stages
            + 0.1 * self.depth * self.plan.convolutions)

        # An odd number of cache lines a row keeps the rows from evicting each other.
        self.table.stride = ((self.plan.n_slots + LANES - 1) // LANES | 1) * LANES
        cdef Py_ssize_t count = self.table.stride * (self.depth + 1) + LANES
        if count * sizeof(double) > MAX_TABLE_BYTES:
            raise TapeTooLarge(f"its series need more than {MAX_TABLE_BYTES >> 30} GiB")
        # NumPy asks for huge pages, which a walk down the columns of a large table needs.
        cdef cnp.npy_intp total = count + LANES + self.plan.factor_size
        self.allocation = cnp.PyArray_ZEROS(1, &total, cnp.NPY_DOUBLE, 0)
        self.table.rows = <double*>((<size_t>doubles(self.allocation) | 63) + 1)
        self.table.factors = self.table.rows + count
        self.tiles = make_tiles(self.plan, self.depth)

    def __dealloc__(self):
        free(self.values)
        free(self.code.first)

    @property
    def has_switches(self):
        return self.plan.n_switches > 0

    @property
    def has_series(self):
        return self.plan.complete

    def ties(self):
        """The switches of the parameters alone whose operand is exactly zero."""
        cdef const Node* nodes = self.graph.nodes
        cdef int i
        return [i for i in range(self.graph.size)
                if self.plan.used[i] and is_switch(nodes[i].op) and nodes[i].flags == ON_PARAMETER
                and self.values[nodes[i].a] == 0]

    def fits(self, double t, y):
        """Decide the switches at (t, y), and tell whether that is the recorded branch."""
        cdef cnp.ndarray state = as_sized(y, self.size, cnp.NPY_DOUBLE)
        self.evaluate(t, doubles(state), self.rates, False)
        return self.on_branch()

    def outputs(self, double t, y):
        """The rates and then the events at (t, y), with the switches as last decided."""
        cdef cnp.ndarray state = as_sized(y, self.size, cnp.NPY_DOUBLE)
        cdef cnp.ndarray result = new_vector(self.size + self.graph.n_events, cnp.NPY_DOUBLE)
        cdef int i
        self.evaluate(t, doubles(state), doubles(result), True)
        for i in range(self.size, self.size + self.graph.n_events):
            doubles(result)[i] = self.values[self.graph.outputs[i]]
        return result

    def series(self, double t, y, double h):
        """The coefficients u_k h^k of the solution through (t, y), one a row."""
        cdef cnp.ndarray result = new_matrix(self.depth + 1, self.size, cnp.NPY_DOUBLE)
        cdef Py_ssize_t k
        self.fits(t, y)
        self.keep_values()
        self.expand(h)
        for k in range(self.depth + 1):
            memcpy(doubles(result) + k * self.size, self.table.rows + k * self.table.stride,
                   self.size * sizeof(double))
        return result

    def derivatives(self, double t, y, directions):
        """The exact Jacobian at (t, y) times each row of `directions`."""
        cdef cnp.ndarray seeds = as_doubles(directions)
        cdef Py_ssize_t count = cnp.PyArray_SIZE(seeds) // max(self.size, 1), i
        cdef cnp.ndarray result = new_matrix(count, self.size, cnp.NPY_DOUBLE)
        self.outputs(t, y)
        self.keep_values()
        for i in range(count):
            self.differentiate(doubles(seeds) + i * self.size, doubles(result) + i * self.size)
        return result

    cdef int evaluate(self, double t, const double* y, double* f, bint frozen) except -1 nogil:
        cdef int i
        self.values[TIME] = t
        for i in range(self.size):
            self.values[FIRST_STATE + i] = y[i]
        instructions.run(self.code.first, self.code.first + self.code.n_values, self.graph,
                         self.values, self.work, frozen)
        for i in range(self.size):
            f[i] = self.values[self.graph.outputs[i]]
        return 0

    cdef bint on_branch(self) noexcept nogil:
        cdef int i
        for i in range(self.graph.n_trace_guards):
            if self.values[self.graph.trace_guards[i].index] != self.graph.trace_guards[i].weight:
                return False
        return True

    cdef bint an_event_changed_sign(self) noexcept nogil:
        """Between the origin of the series and the point last evaluated."""
        cdef int i
        cdef double before, now
        for i in range(self.plan.n_switches, self.plan.n_switches + self.graph.n_events):
            before = self.table.rows[self.plan.indicators[i].slot]
            now = self.values[self.plan.indicators[i].node]
            if not (before > 0 and now > 0 or before < 0 and now < 0):
                return True
        return False

    cdef void keep_values(self) noexcept nogil:
        """Make the point last evaluated the origin of the series."""
        cdef int i
        if self.code.count > self.code.n_values:
            # No block is among these, so nothing can be raised.
            instructions.run(self.code.first + self.code.n_values,
                             self.code.first + self.code.count, self.graph, self.values, NULL, True)
        for i in range(self.plan.n_slots):
            self.table.rows[i] = self.values[self.plan.sources[i]]
        for i in range(self.size):
            self.rates[i] = self.values[self.graph.outputs[i]]

    cdef int differentiate(self, const double* direction, double* change) except -1 nogil:
        """The Jacobian at the origin of the series, times a vector."""
        cdef double* row = self.table.rows + self.table.stride
        memcpy(row, direction, self.size * sizeof(double))
        row[self.size] = 0
        return recurrences.follow(self.plan, self.table, 2, change)

    cdef int expand(self, double h) except -1 nogil:
        """Fill the table with the series of the solution, in time scaled by h."""
        cdef double* row = self.table.rows + self.table.stride
        cdef int i
        for i in range(self.size):
            row[i] = h * self.rates[i]
        row[self.size] = h
        if self.tiles is not None:
            return self.tiles.expand(self.table, self.depth, h)
        return recurrences.expand(self.plan, self.table, self.depth, h)

    cdef int follow(self, double h, const double* u, int degree) except -1 nogil:
        """Fill the table along the polynomial u, whose origin is that of the series."""
        cdef Py_ssize_t k
        cdef double* row
        for k in range(1, self.depth + 1):
            row = self.table.rows + k * self.table.stride
            if k <= degree:
                memcpy(row, u + k * self.size, self.size * sizeof(double))
            else:
                memset(row, 0, self.size * sizeof(double))
        self.table.rows[self.table.stride + self.size] = h
        return recurrences.follow(self.plan, self.table, self.depth, self.work)
