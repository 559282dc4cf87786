"""How far a step may go past a dormant term, whose series says nothing of what it will do.

exp(-1/t) is flat at 0 and still delivers a dose, and the samples of a long step all miss it. Such
a suspect is bounded instead, piece by piece. The step may cross the pieces on which the suspects
cannot matter, and one more on which they change so little that the residual at its end sees them.
"""

cimport cython
from libc.math cimport fabs

from ..step.step cimport Point, Step
from ..tape.graph cimport FIRST_STATE, TIME
from ..step.intervals cimport ACCUSE, SUSPECTS, UNRESOLVED, Inquiry, Range, enclose
from ..step.switching cimport Bounds, switch_bounds

cdef double NEGLIGIBLE = 0.03  # of the tolerance, for each piece
cdef double SLIVER = 1e-30     # of the step: what a singular start at t = 0 leaves to the residual
cdef double STRIDE = 4         # between the lengths of successive pieces
cdef int MAX_PIECES = 400      # enough to go down to a sliver and back; then the step ends early
cdef int MAX_STOPS = 200       # steps in a row: 4 e-folds each would span all of floating point
cdef double LOOSENING = 1.1    # slowly, so that the residual meets a real feature on a short step
cdef int SAMPLES = 4           # intervals of a piece: a step holds about one turn of the state


@cython.final
cdef class DormantTerms(Part):
    def __cinit__(self, Step step not None):
        self.step = step

    cdef double limit(self, double s) except -1 nogil:
        """The largest scaled time up to s that the residual can judge. The curve must be in place.

        A real feature is passed in some dozens of steps. Bounds that hold the steps for much longer
        are too wide, as where large terms cancel, and count for less with each further step.
        """
        cdef Range* ranges = <Range*>self.scratch(
            self.step.program.graph.size + self.step.program.graph.work_size, sizeof(Range))
        cdef double limit = bounded_limit(self.step, self.probe(), ranges, s)
        self.stops = self.stops + 1 if limit < s / STRIDE else 0
        return min(s, limit * LOOSENING ** min(max(self.stops - MAX_STOPS, 0), 1000))


cdef double bounded_limit(Step step, Point* probe, Range* ranges, double s) except -1 nogil:
    cdef double shortest = max(16 * step.resolution() / fabs(step.h), SLIVER * s)
    cdef double done = 0, length = s, end
    cdef int piece
    for piece in range(MAX_PIECES):
        end = min(done + length, s)
        set_box(step, probe, ranges, done, end)
        if not matters(step, ranges, end - done, SUSPECTS if piece else ACCUSE):
            done, length = end, STRIDE * length
        elif piece and not matters(step, ranges, end - done, UNRESOLVED):
            return end
        elif length > max(shortest, 1e-15 * done):
            length = (end - done) / STRIDE
        elif done > 0:
            return end
        else:
            done = end
        if done == s:
            break
    return done


cdef void set_box(Step step, Point* probe, Range* ranges, double first, double last) noexcept nogil:
    cdef Range* x
    cdef double value
    cdef Py_ssize_t i
    cdef int sample
    for sample in range(SAMPLES + 1):
        step.place(probe, first + (last - first) * sample / SAMPLES, NULL)
        for i in range(TIME, FIRST_STATE + step.size):
            x, value = &ranges[i], probe.t if i == TIME else probe.y[i - FIRST_STATE]
            x[0] = Range(min(x.low, value) if sample else value,
                         max(x.high, value) if sample else value, 0, False)


cdef bint matters(Step step, Range* ranges, double s, Inquiry inquiry) except -1 nogil:
    """Whether the suspects could move the state, or take a switch or an event across its bound."""
    cdef Range x
    cdef Bounds bounds
    cdef int i
    enclose(step.program, ranges, <double*>(ranges + step.program.graph.size), inquiry)
    step.work += 15 * step.program.graph.size
    for i in range(step.size):
        x = ranges[step.program.graph.outputs[i]]
        if s * fabs(step.h) * x.doubt > NEGLIGIBLE * step.tolerance(i, step.start.y):
            return True
    for i in range(step.size, step.size + step.program.graph.n_events):
        x = ranges[step.program.graph.outputs[i]]
        if x.doubt and x.low < 0 < x.high:
            return True
    for i in range(step.program.plan.n_switches):
        x = ranges[step.program.graph.nodes[step.program.plan.indicators[i].node].a]
        bounds = switch_bounds(step.program, i)
        if x.doubt and (x.low < bounds.low or x.high > bounds.high):
            return True
    return False
