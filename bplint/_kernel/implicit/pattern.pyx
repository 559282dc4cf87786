"""Which states each rate depends on, and groups of states that no rate shares."""

cimport cython
cimport numpy as cnp
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..memory cimport as_sized, reserve, zeroed
from ..tape cimport operations as ops
from ..tape.graph cimport FIRST_STATE, ON_STATE, VARIES, Node

cnp.import_array()

cdef int TINY = 3             # states, up to which a search for zeros cannot pay
cdef int DENSE_LIMIT = 5000   # states; the factors then take 1.4 GB
cdef int ROW_LIMIT = 100      # entries in the average row of a larger Jacobian


@cython.final
cdef class Pattern:
    def __dealloc__(self):
        free(self.starts)
        free(self.columns)
        free(self.colours)
        free(self.by_colour)
        free(self.mass)

    cdef int colour(self) except -1:
        cdef int n = self.size, count = self.starts[n], longest = 0, row, entry, column, place
        self.colours = <int*>zeroed(3 * <Py_ssize_t>n + 2, sizeof(int))
        self.colour_starts = self.colours + n
        self.by_colour = <int*>zeroed(2 * <Py_ssize_t>count, sizeof(int))
        self.rows = self.by_colour + count
        for row in range(n):
            self.colours[row] = row
            longest = max(longest, self.starts[row + 1] - self.starts[row])
        self.n_colours = n
        sort_entries(self)
        if 4 * <Py_ssize_t>longest > 3 * <Py_ssize_t>n:
            return 0
        # Greedily. So far each column is its own colour, so `rows` lists them by column.
        cdef int* taken_for = self.colours + 2 * n + 2
        self.n_colours = 0
        for column in range(n):
            for place in range(self.colour_starts[column], self.colour_starts[column + 1]):
                row = self.rows[place]
                for entry in range(self.starts[row], self.starts[row + 1]):
                    if self.columns[entry] < column:
                        taken_for[self.colours[self.columns[entry]]] = column
            place = 0
            while column and taken_for[place] == column:
                place += 1
            self.colours[column] = place
            self.n_colours = max(self.n_colours, place + 1)
        sort_entries(self)
        return 0


cdef void sort_entries(Pattern pattern) noexcept:
    cdef int* starts = pattern.colour_starts
    cdef int row, entry, colour
    for colour in range(pattern.size + 2):
        starts[colour] = 0
    for entry in range(pattern.starts[pattern.size]):
        starts[pattern.colours[pattern.columns[entry]] + 2] += 1
    for colour in range(pattern.size):
        starts[colour + 2] += starts[colour + 1]
    for row in range(pattern.size):
        for entry in range(pattern.starts[row], pattern.starts[row + 1]):
            colour = pattern.colours[pattern.columns[entry]] + 1
            pattern.by_colour[starts[colour]], pattern.rows[starts[colour]] = entry, row
            starts[colour] += 1


cdef Pattern blank(int size, Py_ssize_t count):
    cdef Pattern pattern = Pattern.__new__(Pattern)
    pattern.size = size
    pattern.starts = <int*>zeroed(<Py_ssize_t>size + 1, sizeof(int))
    pattern.columns = <int*>zeroed(count, sizeof(int))
    return pattern


cdef Pattern full_pattern(int size):
    if size > DENSE_LIMIT:
        raise MemoryError(f"it is dense with {size} rows, and the limit is {DENSE_LIMIT}")
    cdef Pattern pattern = blank(size, size * size)
    cdef int row, column
    for row in range(size):
        pattern.starts[row + 1] = (row + 1) * size
        for column in range(size):
            pattern.columns[row * size + column] = column
    pattern.colour()
    return pattern


cdef Pattern given_pattern(starts, columns, int size):
    """From the arrays of a matrix by rows, which has no entry twice."""
    cdef cnp.ndarray edges = as_sized(starts, <Py_ssize_t>size + 1, cnp.NPY_INT)
    cdef cnp.ndarray indices = as_sized(columns, edges[size], cnp.NPY_INT)
    if edges[0] or (edges[1:] < edges[:size]).any() or ((indices < 0) | (indices >= size)).any():
        raise ValueError(f"That is not the pattern of a matrix with {size} rows and columns.")
    cdef Pattern pattern = blank(size, cnp.PyArray_SIZE(indices))
    memcpy(pattern.starts, cnp.PyArray_DATA(edges), cnp.PyArray_NBYTES(edges))
    memcpy(pattern.columns, cnp.PyArray_DATA(indices), cnp.PyArray_NBYTES(indices))
    pattern.colour()
    return pattern


cdef Pattern with_mass(Pattern pattern, Mass mass):
    """One that has the entries of M as well."""
    cdef Py_ssize_t most = <Py_ssize_t>pattern.starts[pattern.size] + mass.starts[mass.size]
    cdef Pattern both = blank(pattern.size, most)
    both.mass = <double*>zeroed(most, sizeof(double))
    cdef int* ends = <int*>zeroed(pattern.size, sizeof(int))  # after each column's last entry
    cdef int row, entry, column, count = 0
    for row in range(pattern.size):
        for entry in range(mass.starts[row], mass.starts[row + 1]):
            both.columns[count], both.mass[count] = mass.columns[entry], mass.entries[entry]
            count = ends[mass.columns[entry]] = count + 1
        for entry in range(pattern.starts[row], pattern.starts[row + 1]):
            column = pattern.columns[entry]
            if ends[column] <= both.starts[row]:
                both.columns[count] = column
                count += 1
        both.starts[row + 1] = count
    free(ends)
    both.colour()
    return both


cdef Pattern tape_pattern(Graph graph, int size, const int* sources):
    """Of `size` nodes, by as many states."""
    if size <= TINY:
        return full_pattern(size)
    cdef Pattern pattern = blank(size, 0)
    cdef int* seen = <int*>zeroed(2 * <Py_ssize_t>graph.size, sizeof(int))
    try:
        if not follow_rates(pattern, graph, sources, seen, seen + graph.size):
            return full_pattern(size)
    finally:
        free(seen)
    pattern.colour()
    return pattern


cdef bint follow_rates(Pattern pattern, Graph graph, const int* sources, int* seen,
                       int* stack) except -1:
    """Walk back from each rate to the states. False if that finds too many, or takes too long."""
    cdef Py_ssize_t limit = min(<Py_ssize_t>ROW_LIMIT * pattern.size, 2**30)
    cdef Py_ssize_t count = 0, room = 0, visits = 0
    cdef int row, top, index, first, length, i
    cdef Node node
    for row in range(pattern.size):
        top = push(graph, sources[row], row, seen, stack, 0)
        while top:
            top -= 1
            index = stack[top]
            node = graph.nodes[index]
            first, length = node.a, node.b if node.op == ops.SUM else 0
            if node.op == ops.INPUT:
                reserve(&pattern.columns, &room, count + 1, sizeof(int))
                pattern.columns[count] = index - FIRST_STATE
                count += index - FIRST_STATE < pattern.size
            elif node.op == ops.BLOCK:
                first, length = graph.blocks[node.a].first_input, graph.blocks[node.a].n_inputs
            elif node.op != ops.SUM and node.op != ops.LOOKUP:
                top = push(graph, node.a, row, seen, stack, top)
                top = push(graph, node.b, row, seen, stack, top)
            for i in range(first, first + length):
                top = push(graph, graph.terms[i].index, row, seen, stack, top)
            visits += 1 + length
            if count > limit or visits > 50 * (limit + graph.size):
                return False
        pattern.starts[row + 1] = count
    return True


cdef inline int push(Graph graph, int index, int row, int* seen, int* stack, int top) noexcept:
    cdef int flags = graph.nodes[index].flags
    if seen[index] == row + 1 or not (flags & ON_STATE and flags & VARIES):
        return top
    seen[index], stack[top] = row + 1, index
    return top + 1
