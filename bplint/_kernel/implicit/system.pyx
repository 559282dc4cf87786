"""The right-hand side as Newton's iteration wants it: at many stages, and with its Jacobian."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, isfinite, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy

from ..step.step cimport CALL_COST, EVERY_SWITCH, Step
from ..memory cimport as_sized, doubles, new_vector, zeroed
from ..tape.graph cimport TIME
from .factors cimport STABLE, factors_for
from .mass cimport final_solves
from .octets cimport OCTET, copy
from .pattern cimport full_pattern, given_pattern, tape_pattern, with_mass
from .pivoted cimport with_pivoting

cnp.import_array()

cdef double LEAST_SHARE = 1e-2  # of the largest component: the size that a small one is taken for


@cython.final
cdef class System(Part):
    """For the tape that `step` has now, or else for its `fun`. Raises MemoryError if too large.

    Without a tape, `hints(t, y)`, unless it is None, gives the pattern as (starts, columns) or
    None, and a function `jac(t, y)` for its entries or None. `hints.mass` is the Mass or None. The
    Jacobian is always that of M y'.
    """

    def __cinit__(self, Step step not None, hints):
        self.step = step
        self.mass = None if hints is None else hints.mass
        if self.mass is not None and self.mass.size != step.base:
            raise ValueError(f"The matrix has {self.mass.size} rows for {step.base} numbers.")
        self.has_constraints = self.mass is not None and not self.mass.is_solved
        if step.traced:
            self.program = step.program
            read_tape(self)
        else:
            rows, self.jac = (None, None) if hints is None else hints(
                step.start.t, base_of(step, &step.start))
            self.pattern = (full_pattern(step.base) if rows is None
                            else given_pattern(rows[0], rows[1], step.base))
        if self.mass is not None:
            self.pattern = with_mass(self.pattern, self.mass)
            self.spare = <double*>zeroed(OCTET * <Py_ssize_t>step.base, sizeof(double))
        self.factors = factors_for(self.pattern)
        cdef Py_ssize_t count = self.pattern.starts[step.base], size = step.size
        self.jacobian = <double*>zeroed(count + 2 * size + (not step.traced) * OCTET * (size + 1),
                                        sizeof(double))
        self.vectors = self.jacobian + count
        if self.mass is not None:
            choose_pivoting(self)
        if step.traced:
            self.stages = Stages(step.program)
            self.inputs = self.stages.values + OCTET * TIME
            self.pass_cost, self.stage_cost = self.stages.cost, self.stages.stage_cost
            self.jacobian_cost = self.pattern.n_colours * (
                30 + self.pass_cost + self.stage_cost / 4)
        else:
            self.inputs, self.stage_cost = self.vectors + 2 * size, CALL_COST + 10 * size
            self.jacobian_cost = self.stage_cost * (
                self.pattern.n_colours if self.jac is None else 3)

    def __dealloc__(self):
        free(self.jacobian)
        free(self.spare)

    def matrix(self, double t, y):
        """The entries, columns and row starts of the rates' Jacobian at (t, y), in real numbers."""
        cdef Step step = self.step
        cdef cnp.ndarray state = as_sized(y, step.size, cnp.NPY_DOUBLE), entries, columns, starts
        if step.program is not self.program:
            raise ValueError("This system is for another tape.")
        step.inner.t = t
        memcpy(step.inner.y, doubles(state), step.size * sizeof(double))
        step.rates(&step.inner)
        self.linearise(&step.inner)
        entries = new_vector(self.pattern.starts[step.base], cnp.NPY_DOUBLE)
        columns = new_vector(self.pattern.starts[step.base], cnp.NPY_INT)
        starts = new_vector(step.base + 1, cnp.NPY_INT)
        memcpy(doubles(entries), self.jacobian, cnp.PyArray_NBYTES(entries))
        memcpy(cnp.PyArray_DATA(columns), self.pattern.columns, cnp.PyArray_NBYTES(columns))
        memcpy(cnp.PyArray_DATA(starts), self.pattern.starts, cnp.PyArray_NBYTES(starts))
        if self.mass is None or self.has_constraints:
            return entries, columns, starts
        return self.mass.divide(entries, columns, starts)

    cdef void times_mass(self, double* x) noexcept nogil:
        """In place, for an octet of each component of y and of its derivatives."""
        cdef Py_ssize_t length = OCTET * <Py_ssize_t>self.step.base, block
        for block in range(self.step.size // self.step.base):
            self.mass.times_octets(x + block * length, self.spare)
            memcpy(x + block * length, self.spare, length * sizeof(double))

    cdef int rates(self, double* f, int count) except -1 nogil:
        """At the first `count` lanes of the inputs."""
        cdef Point* point = self.probe()
        cdef Py_ssize_t i
        cdef int lane
        cdef double poison = 0
        if self.step.traced and self.step.location == EVERY_SWITCH:
            self.stages.evaluate(count)
            self.step.work += self.pass_cost + count * self.stage_cost
            for i in range(self.step.size):
                copy(f + OCTET * i,
                     self.stages.values + OCTET * <Py_ssize_t>self.program.graph.outputs[i])
            # Past the switch that guards it, a root needs what `step.rates` does for it.
            for i in range(self.step.size if self.program.plan.n_switches else 0):
                for lane in range(count):
                    poison += 0 * f[OCTET * i + lane]
            if poison == 0:
                return 0
        for lane in range(count):
            point.t = self.inputs[lane]
            for i in range(self.step.size):
                point.y[i] = self.inputs[OCTET * (i + 1) + lane]
            self.step.rates(point)
            for i in range(self.step.size):
                f[OCTET * i + lane] = point.f[i]
        return 0

    cdef int linearise(self, const Point* point) except -1 nogil:
        """The Jacobian at the point, which must be the one last evaluated."""
        cdef Py_ssize_t entry
        if self.step.traced:
            self.program.keep_values()
            # A root has no derivative at zero, but it has a difference.
            if not by_colours(self, point, False):
                by_colours(self, point, True)
        elif self.jac is None:
            by_colours(self, point, True)
        else:
            with gil:
                call_jac(self, point)
        for entry in range(self.pattern.starts[self.pattern.size]):
            if not isfinite(self.jacobian[entry]):
                self.jacobian[entry] = 0
        return 0

    cdef int product(self, const Point* point, const double* v, double* result) except -1 nogil:
        """f(y + v) - f(y), taken from the other side if that leaves the domain."""
        cdef Point* probe = self.probe()
        cdef double sign = 1
        cdef Py_ssize_t i
        probe.t = point.t
        while True:
            for i in range(self.step.size):
                probe.y[i] = point.y[i] + sign * v[i]
            self.step.rates(probe)
            for i in range(self.step.size):
                result[i] = sign * (probe.f[i] - point.f[i])
            if sign < 0 or self.step.weighted_norm(result) >= 0:
                return 0
            sign = -1

    cdef double increment(self, const Point* point, Py_ssize_t i, double speed) noexcept nogil:
        """For a difference in component i: away from zero, where most domains end.

        `speed` is the change of the state over a step in tolerances, which bounds the rounding.
        """
        cdef double y = point.y[i], tolerance = min(self.step.tolerance(i, point.y), 1 + fabs(y))
        cdef double share = min(1e3 * DBL_EPSILON * speed + 1e-11, 1)
        if self.has_constraints:
            # No shift makes up for an entry that is lost to the rounding of the other terms.
            share = sqrt(DBL_EPSILON) * max(min(tolerance / self.step.tolerances.tightest, 1),
                                            LEAST_SHARE * self.step.peak) / tolerance
        return y + copysign(max(sqrt(DBL_EPSILON) * fabs(y), share * tolerance, 1e-290), y) - y


cdef int read_tape(System system) except -1:
    """Its pattern, and the matrix that it ends by solving with, if any."""
    cdef int base = system.step.base
    cdef cnp.ndarray nodes = new_vector(base, cnp.NPY_INT)
    cdef int* sources = <int*>cnp.PyArray_DATA(nodes)
    memcpy(sources, system.program.graph.outputs, base * sizeof(int))
    if not system.has_constraints:
        system.mass = final_solves(system.program.graph, base, sources)
    system.pattern = tape_pattern(system.program.graph, base, sources)
    return 0


cdef int choose_pivoting(System system) except -1:
    """A short step leaves M itself. One like that of finite elements needs no pivoting."""
    cdef double[OCTET] shifts = [1, 1, 1, 1, 0, 0, 0, 0]
    if system.has_constraints or (
            system.factors.factorise(system.jacobian, 0, shifts, 1) != STABLE):
        system.factors = with_pivoting(system.factors)
        if not system.has_constraints:
            system.factors.orientation = (
                1 if system.factors.factorise(system.jacobian, 0, shifts, 1) == STABLE else -1)
    return 0


cdef bint by_colours(System system, const Point* point, bint by_differences) except -1 nogil:
    """One product for each colour. Return whether all the entries are finite."""
    cdef const int* starts = system.pattern.colour_starts
    cdef double* seed = system.vectors
    cdef double* image = seed + system.step.size
    cdef double poison = 0, speed = 0
    cdef int colour, place, entry, column
    if by_differences:
        speed = fabs(system.step.h) * system.step.weighted_norm(point.f)
    for column in range(system.step.size):
        seed[column] = 0
    for colour in range(system.pattern.n_colours):
        for place in range(starts[colour], starts[colour + 1]):
            column = system.pattern.columns[system.pattern.by_colour[place]]
            seed[column] = system.increment(point, column, speed) if by_differences else 1
        if by_differences:
            system.product(point, seed, image)
        else:
            system.program.differentiate(seed, image)
        if system.mass is not None and not system.has_constraints:
            system.mass.times_vector(image, system.spare)
            memcpy(image, system.spare, system.step.base * sizeof(double))
        for place in range(starts[colour], starts[colour + 1]):
            entry = system.pattern.by_colour[place]
            system.jacobian[entry] = image[system.pattern.rows[place]]
            poison += 0 * system.jacobian[entry]
            if by_differences:
                system.jacobian[entry] /= seed[system.pattern.columns[entry]]
        for place in range(starts[colour], starts[colour + 1]):
            seed[system.pattern.columns[system.pattern.by_colour[place]]] = 0
    return poison == 0


cdef cnp.ndarray base_of(Step step, const Point* point):
    cdef cnp.ndarray y = new_vector(step.base, cnp.NPY_DOUBLE)
    memcpy(doubles(y), point.y, cnp.PyArray_NBYTES(y))
    return y


cdef int call_jac(System system, const Point* point) except -1:
    cdef cnp.ndarray entries = as_sized(system.jac(point.t, base_of(system.step, point)),
                                        system.pattern.starts[system.step.base], cnp.NPY_DOUBLE)
    memcpy(system.jacobian, doubles(entries), cnp.PyArray_NBYTES(entries))
    return 0
