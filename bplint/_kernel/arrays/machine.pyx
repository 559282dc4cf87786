"""Runs an array tape, one Taylor coefficient of every node at a time. Coefficient 0 is the value.

Row k of the table holds coefficient k of the state and of the nodes that must be kept. All other
nodes live in registers, a block at a time. Elementary functions are NumPy's own vector loops.
"""

cimport cython
cimport numpy as cnp
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from ..memory cimport as_array, doubles, reserve
from ..wide cimport LANES, wide

import numpy as np

cnp.import_array()

cdef enum:
    STRIP = 32  # numbers, whose sums stay in the processor's registers during a convolution


@cython.final
cdef class Machine:
    """For coefficients up to `depth`. A row has `n_slots` numbers, of which the state is first.

    It is given its stages in order, by `add_loop` and `add_call`.
    """

    def __cinit__(self, Py_ssize_t n_states, Py_ssize_t n_outputs, Py_ssize_t n_slots, int depth,
                  int n_registers):
        if not (0 < n_states <= n_slots and n_outputs > 0 and depth >= 0 and n_registers >= 0):
            raise ValueError(f"A machine cannot have {n_slots} slots for a state of {n_states}.")
        # An odd number of cache lines a row keeps the rows from evicting each other.
        self.stride = ((n_slots + LANES - 1) // LANES | 1) * LANES
        self.n_states, self.n_outputs = n_states, n_outputs
        self.depth, self.n_registers, self.copies_state = depth, n_registers, depth > 0
        self.table = aligned((depth + 1) * self.stride).reshape(depth + 1, self.stride)
        self.scratch = aligned(n_registers * BLOCK)
        self.rows, self.registers = doubles(self.table), doubles(self.scratch)
        self.calls, self.kept = [], []

    def __dealloc__(self):
        free(self.instructions)
        free(self.stages)

    def add_loop(self, Py_ssize_t length, lines):
        """Each of the `lines` is a plan.Line. Its operands are the positions of earlier ones."""
        cdef Instruction* new
        cdef cnp.ufunc ufunc
        cdef int first = self.n_instructions, i = first, kind
        reserve(&self.instructions, &self.instruction_room, first + len(lines), sizeof(Instruction))
        for code, operands, register, slot, derivative, weights, payload in lines:
            new = <Instruction*>memset(self.instructions + i, 0, sizeof(Instruction))
            new.code, new.register, new.slot, new.derivative = code, register, slot, derivative
            new.alpha, new.beta, new.gamma = weights
            if not (LOAD <= new.code <= EMIT and all([0 <= x < i - first for x in operands])
                    and (len(operands) > 0) == (new.code > PICK)
                    and (slot >= 0 or 0 <= register < self.n_registers and new.code != PAIR)
                    and (slot < 0 or slot + length * (1 + (new.code == PAIR)) <= self.stride)
                    and not (self.depth and PRODUCT <= new.code <= FUNCTION and not (
                        0 <= derivative <= self.stride - (length if new.code == FUNCTION else 1)))):
                raise ValueError(f"Line {i - first} does not fit its loop or the table.")
            if operands:
                new.a, new.b, new.c = [first + x for x in (operands * 3)[:3]]
            if not operands or new.code == EMIT:
                self.read_runs(new, payload, length)
            if new.code == FUNCTION:
                ufunc, kind = payload, payload.types.index("d" * len(operands) + "->d")
                new.loop = <Loop><void*>ufunc.functions[kind]
                new.data, new.c = ufunc.data[kind] if ufunc.data != NULL else NULL, len(operands)
            i += 1
        reserve(&self.stages, &self.stage_room, self.n_stages + 1, sizeof(Stage))
        self.stages[self.n_stages] = Stage(first, i, length if lines else 0)
        self.n_instructions, self.n_stages = i, self.n_stages + 1
        self.calls.append(None)

    def add_call(self, call, bint reads_state):
        """`call(k)` fills its part of row k."""
        self.copies_state |= reads_state
        self.add_loop(0, ())
        self.calls[self.n_stages - 1] = call

    cdef int read_runs(self, Instruction* instruction, runs, Py_ssize_t length) except -1:
        cdef cnp.ndarray array = as_array(runs, cnp.NPY_INT64)
        cdef const int64_t* x = <int64_t*>cnp.PyArray_DATA(array)
        cdef Py_ssize_t count = cnp.PyArray_SIZE(array), total = 0, i
        cdef Py_ssize_t end
        cdef bint fits = True
        if instruction.code == PICK:
            for i in range(count):
                fits &= 0 <= x[i] < self.stride
                self.copies_state |= x[i] < self.n_states
            total = count
        else:
            for i in range(0, count - 2, 3):
                end = self.n_states if x[i + 1] < self.n_states else self.stride
                if instruction.code == EMIT:
                    end = self.n_outputs * (x[i + 2] == 1)
                fits &= x[i] > 0 and 0 <= x[i + 1] < end and (
                    0 <= x[i + 1] + (x[i] - 1) * x[i + 2] < end)
                total += x[i]
        if not fits or total != length:
            raise ValueError(f"These runs do not name {length} slots of the table.")
        instruction.runs = x
        self.kept.append(array)
        return 0

    cdef int run(self, int k, const double* state, double* output, double factor) except -1 nogil:
        """From coefficient k of the state to that of the outputs, times a factor.

        Row k must have the inputs, and the rows before it all else.
        """
        cdef Pass here = Pass(k, self.rows + k * self.stride, state, self.n_states, output, factor)
        cdef int i
        if self.copies_state and state != here.row:
            here.state = <double*>memcpy(here.row, state, self.n_states * sizeof(double))
        for i in range(self.n_stages):
            if self.stages[i].length:
                run_loop(self.instructions, self.stages[i], here, self.stride, self.registers)
            else:
                with gil:
                    if self.calls[i] is not None:
                        self.calls[i](k)
        return 0


cdef cnp.ndarray aligned(Py_ssize_t count):
    """Zeros that start on a cache line. Pages that are never written take no memory."""
    cdef cnp.ndarray block = np.zeros(count + LANES)
    return block[-(<size_t>doubles(block) // sizeof(double)) % LANES:][:count]


cdef wide run_loop(Instruction* instructions, Stage stage, Pass here, Py_ssize_t stride,
                   double* registers) noexcept nogil:
    cdef Py_ssize_t first = 0, width
    cdef Instruction* line
    cdef double* target
    cdef int i, k = here.k
    while first < stage.length:
        width = min(<Py_ssize_t>BLOCK, stage.length - first)
        for i in range(stage.first, stage.end):
            line = instructions + i
            target = line.result = registers + line.register * BLOCK if line.slot < 0 else (
                here.row + line.slot + (2 * first if line.code == PAIR else first))
            if first == 0:
                line.run, line.used = line.runs, 0
            if line.code <= PICK:
                line.result = fetch(line, &here, k * stride * (line.code == FIXED), first, width,
                                    target)
                if line.slot >= 0 and line.result != target:
                    line.result = <double*>memcpy(target, line.result, width * sizeof(double))
            elif line.code == EMIT:
                emit(line, instructions[line.a].result, &here, width)
            elif k and PRODUCT <= line.code <= FUNCTION:
                recur(line, instructions[line.a].result, instructions[line.b].result,
                      here.row + line.derivative + first * (line.code == FUNCTION), width, stride,
                      k)
            else:
                compute(line, instructions, width, 0 if k else line.gamma)
        first += BLOCK
    return 0


cdef inline void advance(Instruction* line, Py_ssize_t count) noexcept nogil:
    line.used += count
    if line.used == line.run[0]:
        line.run, line.used = line.run + 3, 0


cdef inline void emit(Instruction* line, const double* a, const Pass* here,
                      Py_ssize_t width) noexcept nogil:
    cdef double factor = here.factor
    cdef double* target
    cdef Py_ssize_t count, i
    while width:
        count, target = min(line.run[0] - line.used, width), here.output + line.run[1] + line.used
        for i in range(count):
            target[i] = factor * a[i]
        advance(line, count)
        a, width = a + count, width - count


cdef inline double* fetch(Instruction* line, const Pass* here, Py_ssize_t back, Py_ssize_t first,
                          Py_ssize_t width, double* spare) noexcept nogil:
    """The next block of a selection: in place if it is consecutive, or else copied to `spare`."""
    cdef Py_ssize_t done = 0, count, stride, i
    cdef const int64_t* slots = line.runs + first
    cdef double* row = here.row - back
    cdef double* source
    cdef double* target
    cdef double value
    if line.code == PICK:
        for i in range(width):
            spare[i] = row[slots[i]]
        return spare
    while done < width:
        count, stride = min(line.run[0] - line.used, width - done), line.run[2]
        source = <double*>here.state - back if line.run[1] < here.n_states else row
        source, target = source + line.run[1] + line.used * stride, spare + done
        advance(line, count)
        if stride == 1 and count == width:
            return source
        if count == 1:
            target[0] = source[0]
        elif stride == 1:
            memcpy(target, source, count * sizeof(double))
        elif stride == 0:
            value = source[0]
            for i in range(count):
                target[i] = value
        elif stride == 2:
            for i in range(count):
                target[i] = source[2 * i]
        else:
            for i in range(count):
                target[i] = source[i * stride]
        done += count
    return spare


cdef inline void compute(const Instruction* line, const Instruction* instructions, Py_ssize_t width,
                         double gamma) noexcept nogil:
    """A value, or any coefficient of a linear operation."""
    cdef double* w = line.result
    cdef double* a = instructions[line.a].result
    cdef double* b = instructions[line.b].result
    cdef double* c
    cdef double alpha = line.alpha, beta = line.beta, x, y
    cdef double* arguments[3]
    cdef cnp.npy_intp[3] strides
    cdef cnp.npy_intp count = width
    cdef Py_ssize_t i
    if line.code == LINEAR:
        for i in range(width):
            w[i] = alpha * a[i] + (beta * b[i] + gamma)
    elif line.code == SCALE:
        for i in range(width):
            w[i] = alpha * a[i] + gamma
    elif TIMES <= line.code <= MODULATE:
        for i in range(width):
            w[i] = a[i] * b[i]
    elif line.code == QUOTIENT:
        for i in range(width):
            w[i] = a[i] / b[i]
    elif line.code == FUNCTION:
        arguments[0], arguments[1], arguments[2] = a, w if line.c == 1 else b, w
        strides[0] = strides[1] = strides[2] = sizeof(double)
        line.loop(<char**>arguments, &count, strides, line.data)
    elif line.code == PAIR:
        for i in range(width):
            w[2 * i], w[2 * i + 1] = a[i], b[i]
    elif line.code == SWAP:
        for i in range(width // 2):
            w[2 * i], w[2 * i + 1] = a[2 * i + 1], a[2 * i]
    elif line.code == LESS:
        for i in range(width):
            w[i] = 1.0 if a[i] < b[i] else 0.0
    elif line.code == LESS_EQUAL:
        for i in range(width):
            w[i] = 1.0 if a[i] <= b[i] else 0.0
    else:
        c = instructions[line.c].result
        for i in range(width):
            x, y = a[i], b[i]
            w[i] = x if c[i] != 0 else y


cdef inline void recur(const Instruction* line, const double* a, const double* b, const double* d,
                       Py_ssize_t width, Py_ssize_t stride, int k) noexcept nogil:
    """Coefficient k > 0 of a nonlinear operation. Its operands point into row k of the table."""
    cdef double* w = line.result
    cdef Py_ssize_t i, j, back = k * stride
    cdef double factor
    if line.code == PRODUCT:
        convolve(w, a, b - back, 0, k + 1, width, stride)
    elif line.code == MODULATE:
        memset(w, 0, width * sizeof(double))
        for j in range(k + 1):
            factor = d[-j * stride]
            for i in range(width if factor != 0 else 0):
                w[i] += factor * a[i + j * stride - back]
    elif line.code == QUOTIENT:
        # b_0 w_k = a_k - Σ b_(k-j) w_j
        convolve(w, b, w - back, 0, k, width, stride)
        for i in range(width):
            w[i] = (a[i] - w[i]) / b[i - back]
    else:
        # k w_k = Σ (k - j) a_(k-j) d_j, where d is the derivative of the function
        convolve(w, a, d - back, 1.0 / k, k, width, stride)


cdef inline void convolve(double* w, const double* falling, const double* rising, double decline,
                          int count, Py_ssize_t width, Py_ssize_t stride) noexcept nogil:
    """w = Σ (1 - j decline) falling_(-j) rising_j over the first `count` j, counted in rows."""
    cdef double[STRIP] sums
    cdef const double* p
    cdef const double* q
    cdef double weight
    cdef Py_ssize_t first = 0, i
    cdef int j
    while first + STRIP <= width:
        for i in range(STRIP):
            sums[i] = 0
        for j in range(count):
            p, q = falling + first - j * stride, rising + first + j * stride
            weight = 1 - j * decline
            for i in range(STRIP):
                sums[i] += weight * p[i] * q[i]
        for i in range(STRIP):
            w[first + i] = sums[i]
        first += STRIP
    for i in range(first, width):
        weight = 0
        for j in range(count):
            weight += (1 - j * decline) * falling[i - j * stride] * rising[i + j * stride]
        w[i] = weight
