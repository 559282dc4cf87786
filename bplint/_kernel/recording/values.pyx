"""Short cuts for what most models consist of: arithmetic on real numbers and real arrays.

Whatever they decline goes on to the next base of the class, so they only ever save time.
"""

cimport numpy as cnp
from cpython.object cimport Py_EQ, Py_GT, Py_LE, Py_LT, Py_NE

from ..tape cimport operations as ops
from ..tape.graph cimport TIME, ZERO
from ..memory cimport as_doubles, as_sized, doubles, new_vector

import numpy as np

cnp.import_array()

cdef enum Form:
    OTHER
    NUMBER   # plain
    NUMBERS
    SCALAR   # traced
    FLAG
    ARRAY

cdef Py_ssize_t SMALL_MATRIX = 100  # entries, up to which the rule records sums too
cdef object matmul = np.matmul
cdef type float64 = np.float64, int64 = np.int64
cdef tuple COMPARISONS = ("__lt__", "__le__", "__eq__", "__ne__", "__gt__", "__ge__")
# `_tracing` enters these when it is imported.
cdef type Scalar = None, Flag = None, Array = None
cdef dict NATIVE = {}


def enter_classes(type scalar, type flag, type array):
    """Name the classes of the results. Their subclasses take no short cuts."""
    global Scalar, Flag, Array
    if not (issubclass(scalar, Real) and issubclass(flag, Real) and issubclass(array, Reals)):
        raise TypeError("The classes must derive from Real and Reals.")
    Scalar, Flag, Array = scalar, flag, array


def enter_native(ufunc, int op):
    """Say that on real operands a ufunc is one operation of the tape."""
    if not (ops.ADD <= op <= ops.POWER if ufunc.nin == 2 else
            op == ops.SQRT or ops.EXP <= op <= ops.ERFC):
        raise ValueError(f"{op} is not the operation of {ufunc!r}.")
    NATIVE[ufunc] = op, ufunc.nin


def apply_to_scalars(int op, tuple operands not None, bint boolean):
    """The result of an operation on real scalars, of which one is traced. Else None."""
    cdef Recording tape = None
    for x in operands:
        if type(x) is Scalar or type(x) is Flag:
            tape = (<Value>x).tape
    for x in operands:
        if form_of(tape, x) not in (NUMBER, SCALAR, FLAG):
            return None
    if tape is not None:
        return scalar(Flag if boolean else Scalar, tape,
                      tape.graph.apply(op, *[node_of(tape, x) for x in operands]))


cdef class Recording:
    """The base of `Tape`."""

    def __cinit__(self, Graph graph not None, int depth, int object_limit):
        self.graph, self.depth, self.object_limit = graph, depth, object_limit
        self.live, self.switches = True, []

    def run(self, function, tuple args, bint paired, inputs=None):
        """Call `function(t, y, *args)` on the graph's own inputs, or on other nodes for them.

        If it writes into y, `left_in_state` has the nodes that it left there.
        """
        cdef Py_ssize_t size = self.graph.n_states, i
        cdef cnp.ndarray given = None, nodes = new_vector(size, cnp.NPY_DOUBLE)
        if inputs is not None:
            given = as_sized(inputs, size + 1, cnp.NPY_DOUBLE)
        for i in range(size):
            doubles(nodes)[i] = input_node(given, i + 1)
        y = array(self, nodes.view(complex) if paired else nodes)
        result = function(scalar(Scalar, self, self.graph.check(input_node(given, 0))), y, *args)
        self.left_in_state = None
        for i in range(size):
            if doubles(nodes)[i] != input_node(given, i + 1):
                self.left_in_state = nodes
        return result

    def nodes_of_rates(self, result):
        """A new vector of the nodes, if this is plainly a real for each state. Else None."""
        if type(result) is list or type(result) is tuple:
            return self.nodes_of_scalars(result) if len(result) == self.graph.n_states else None
        if form_of(self, result) == ARRAY and (
                cnp.PyArray_SIZE((<Value>result)._nodes) == self.graph.n_states):
            return cnp.PyArray_Flatten((<Value>result)._nodes, cnp.NPY_CORDER)
        return None

    def nodes_of_scalars(self, items, bint any_traced=False):
        """The nodes of a list or a tuple of real scalars, or else None.

        With `any_traced`, also None unless one of them is traced and none is a truth value.
        """
        cdef tuple fixed = tuple(items)
        cdef Form form, highest = NUMBER
        cdef Py_ssize_t i
        for item in fixed:
            form = form_of(self, item)
            if form != NUMBER and form != SCALAR:
                return None
            highest = max(highest, form)
        if any_traced and highest != SCALAR:
            return None
        cdef cnp.ndarray nodes = new_vector(len(fixed), cnp.NPY_DOUBLE)
        for i in range(len(fixed)):
            doubles(nodes)[i] = node_of(self, fixed[i])
        return nodes


cdef class Value:
    """The base of `Traced`. A subclass may leave `nodes` for its `__getattr__` to supply."""

    cdef public Recording tape
    cdef object _nodes
    cdef public bint is_python  # whether it stands for a number of Python's, not one of NumPy's

    def __init__(self, Recording tape not None, nodes):
        self.tape, self._nodes = tape, nodes

    @property
    def nodes(self):
        if self._nodes is None:
            raise AttributeError("nodes")
        return self._nodes

    @nodes.setter
    def nodes(self, nodes):
        self._nodes = nodes


cdef class Real(Value):
    """The operators of traced numbers and arrays."""

    def __add__(self, other):
        return operate(self, ops.ADD, self, other, "__add__")

    def __radd__(self, other):
        return operate(self, ops.ADD, other, self, "__radd__")

    def __sub__(self, other):
        return operate(self, ops.SUBTRACT, self, other, "__sub__")

    def __rsub__(self, other):
        return operate(self, ops.SUBTRACT, other, self, "__rsub__")

    def __mul__(self, other):
        return operate(self, ops.MULTIPLY, self, other, "__mul__")

    def __rmul__(self, other):
        return operate(self, ops.MULTIPLY, other, self, "__rmul__")

    def __truediv__(self, other):
        return operate(self, ops.DIVIDE, self, other, "__truediv__")

    def __rtruediv__(self, other):
        return operate(self, ops.DIVIDE, other, self, "__rtruediv__")

    def __pow__(self, other, modulus):
        return operate(self, ops.POWER, self, other, "__pow__")

    def __rpow__(self, other, modulus):
        return operate(self, ops.POWER, other, self, "__rpow__")

    def __neg__(self):
        result = combined(self.tape, ops.SUBTRACT, 0.0, self)
        return marked(super(Real, self).__neg__() if result is None else result, self.is_python)

    def __richcmp__(self, other, int relation):
        cdef Recording tape = self.tape
        cdef Form form = form_of(tape, other)
        if relation == Py_EQ or relation == Py_NE or form_of(tape, self) != SCALAR or (
                form != NUMBER and form != SCALAR):
            return getattr(super(Real, self), COMPARISONS[relation])(other)
        cdef int low = node_of(tape, other), high = node_of(tape, self)
        if relation == Py_LT or relation == Py_LE:
            low, high = high, low
        cdef int margin = tape.graph.node(ops.SUBTRACT, high, low, 0)
        cdef int op = ops.POSITIVE if relation == Py_LT or relation == Py_GT else ops.NONNEGATIVE
        tape.note_switch()
        return marked(scalar(Flag, tape, tape.graph.node(op, margin, 0, 0)),
                      self.is_python and is_python(other))

    def __bool__(self):
        if form_of(self.tape, self) != FLAG:
            return super(Real, self).__bool__()
        cdef int node = node_of(self.tape, self)
        self.tape.graph.make_room(0, 0)
        self.tape.graph.hold(node)
        return self.tape.graph.values[node] != 0

    def __array_ufunc__(self, ufunc, method, *inputs, **kwargs):
        if not kwargs and method == "__call__":
            result = natively(self.tape, ufunc, inputs)
            if result is not None:
                return result
        return super(Real, self).__array_ufunc__(ufunc, method, *inputs, **kwargs)


cdef class Reals(Real):
    """The base of `Array`, whose `entry`, `set_entry` and `entries` are the general cases."""

    cdef public bint boolean
    cdef public object numbers

    def __init__(self, Recording tape not None, nodes, bint boolean=False):
        self.tape, self._nodes, self.boolean = tape, nodes, boolean

    def __getitem__(self, index):
        if form_of(self.tape, self) != ARRAY or not is_basic(index):
            return self.entry(index)
        cdef cnp.ndarray nodes = self._nodes
        if type(index) is int and cnp.PyArray_NDIM(nodes) == 1 and cnp.PyArray_ISBEHAVED_RO(
                nodes) and 0 <= index < cnp.PyArray_DIM(nodes, 0):
            return scalar(Scalar, self.tape, self.tape.graph.check(
                (<double*>cnp.PyArray_GETPTR1(nodes, index))[0]))
        found = nodes[index]
        if type(found) is float64:
            return scalar(Scalar, self.tape, self.tape.graph.check(found))
        return array(self.tape, found)

    def __setitem__(self, index, values):
        cdef Form form = form_of(self.tape, values)
        if form == OTHER or form_of(self.tape, self) != ARRAY or not is_basic(index):
            self.set_entry(index, values)
        else:
            self._nodes[index] = operand(self.tape, values, form)

    def __iter__(self):
        if form_of(self.tape, self) != ARRAY or cnp.PyArray_NDIM(self._nodes) != 1:
            return self.entries()
        cdef Graph graph = self.tape.graph
        return iter([scalar(Scalar, self.tape, graph.check(node)) for node in self._nodes.tolist()])


cdef inline double input_node(cnp.ndarray given, Py_ssize_t i) noexcept:
    return TIME + i if given is None else doubles(given)[i]


cdef inline Form form_of(Recording tape, value) noexcept:
    """What a short cut would take the value for. On a finished tape there are none."""
    cdef type kind = type(value)
    if tape is None or not tape.live or tape.by_rules:
        return OTHER
    if kind is Scalar or kind is Flag:
        if (<Value>value).tape is not tape:
            return OTHER
        return SCALAR if kind is Scalar else FLAG
    if kind is float or kind is int or kind is float64 or kind is int64:
        return NUMBER
    if kind is Array:
        return ARRAY if (<Reals>value).tape is tape and not (<Reals>value).boolean and (
            is_real_array((<Reals>value)._nodes)) else OTHER
    return NUMBERS if is_real_array(value) else OTHER


cdef inline bint is_real_array(value) noexcept:
    return (cnp.PyArray_CheckExact(value) and cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE
            and cnp.PyArray_NDIM(value) > 0)


cdef bint is_basic(index) noexcept:
    """Whether an index has only ints and slices."""
    if type(index) is not tuple:
        return type(index) is int or type(index) is slice or type(index) is int64
    for part in <tuple>index:
        if type(part) is tuple or not is_basic(part):
            return False
    return True


cdef inline int node_of(Recording tape, value) except -1:
    """The node of a NUMBER, a SCALAR or a FLAG."""
    if type(value) is Scalar or type(value) is Flag:
        return tape.graph.check(<int>(<Value>value)._nodes)
    return tape.graph.number(value)


cdef object operand(Recording tape, value, Form form):
    if form == ARRAY:
        return (<Value>value)._nodes
    return tape.graph.constants(value) if form == NUMBERS else <double>node_of(tape, value)


cdef inline Value scalar(type kind, Recording tape, int node):
    cdef Value result = kind.__new__(kind)
    result.tape, result._nodes = tape, node
    return result


cdef inline Value array(Recording tape, nodes):
    cdef Value result = Array.__new__(Array)
    result.tape, result._nodes = tape, nodes
    return result


cdef object combined(Recording tape, int op, a, b):
    """The result of an arithmetic operation, or None if it takes more than that one."""
    cdef Form left = form_of(tape, a), right = form_of(tape, b)
    cdef int first
    # Two truth values follow the rules of logic.
    if left == OTHER or right == OTHER or max(left, right) < SCALAR or left == right == FLAG:
        return None
    if left != ARRAY and right != ARRAY:
        if left != NUMBERS and right != NUMBERS:
            first = node_of(tape, a)
            return scalar(Scalar, tape, tape.graph.node(op, first, node_of(tape, b), 0))
        if op == ops.ADD or op == ops.SUBTRACT:
            return None  # this may be the search of a long table
    return array(tape, tape.graph.apply_all(op, operand(tape, a, left), operand(tape, b, right)))


cdef inline object operate(Real self, int op, a, b, str name):
    cdef bint in_python = self.is_python and is_python(a) and is_python(b)
    cdef bint may_raise = in_python and op == ops.DIVIDE and (<object>self.tape).catches
    result = None if may_raise else combined(self.tape, op, a, b)
    if result is None:
        return getattr(super(Real, self), name)(b if self is a else a)
    return marked(result, in_python)


cpdef bint is_python(value) noexcept:
    """Whether this is one of Python's own numbers or truth values, traced or not."""
    cdef type kind = type(value)
    return kind is float or kind is int or kind is bool or kind is complex or (
        isinstance(value, Value) and (<Value>value).is_python)


cdef inline object marked(result, bint in_python):
    if in_python and isinstance(result, Value):
        (<Value>result).is_python = True
    return result


cdef object times_vector(Recording tape, matrix, x):
    """A small plain matrix times a traced vector, as a sum for each row. Else None."""
    if form_of(tape, matrix) != NUMBERS or form_of(tape, x) != ARRAY:
        return None
    cdef cnp.ndarray given = (<Value>x)._nodes
    cdef Py_ssize_t count = cnp.PyArray_SIZE(matrix), n = cnp.PyArray_SIZE(given), i
    if not (0 < count <= SMALL_MATRIX and cnp.PyArray_NDIM(matrix) == 2
            and cnp.PyArray_NDIM(given) == 1 and cnp.PyArray_DIM(matrix, 1) == n):
        return None
    cdef cnp.ndarray starts = new_vector(count // n + 1, cnp.NPY_DOUBLE)
    cdef cnp.ndarray operands = new_vector(count, cnp.NPY_DOUBLE)
    given = as_doubles(given)
    for i in range(count // n + 1):
        doubles(starts)[i] = i * n
    for i in range(count):
        doubles(operands)[i] = doubles(given)[i % n]
    return array(tape, tape.graph.sums(starts, operands, matrix))


cdef object natively(Recording tape, ufunc, tuple operands):
    """The result of a ufunc on traced operands, or None if there is no short cut."""
    if ufunc is matmul and len(operands) == 2:
        return times_vector(tape, operands[0], operands[1])
    entry = NATIVE.get(ufunc)
    if entry is None or len(operands) != entry[1]:
        return None
    if len(operands) == 2:
        return combined(tape, entry[0], operands[0], operands[1])
    cdef Form form = form_of(tape, operands[0])
    if form == SCALAR:
        return scalar(Scalar, tape, tape.graph.node(entry[0], node_of(tape, operands[0]), ZERO, 0))
    if form == ARRAY:
        return array(tape, tape.graph.apply_all(entry[0], (<Value>operands[0])._nodes))
    return None
