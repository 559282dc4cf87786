"""No step on no evidence: how far a step may go where the series of a term say nothing.

exp(-1/t) is flat at 0 and still delivers a dose, and the samples of a long step all miss it. Such
a suspect is bounded instead, piece by piece. The step may cross the pieces on which the suspects
cannot matter, and one more on which they change so little that the residual at its end sees them.
"""

from libc.math cimport fabs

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


cdef double evident_limit(Step step, double s) except -1 nogil:
    """The largest scaled time up to s that the residual can judge. The sum must be in place.

    A real feature is passed in some dozens of steps. Bounds that hold the steps for much longer
    are too wide, as where large terms cancel, and count for less with each further step.
    """
    cdef double limit = bounded_limit(step, s)
    step.evidence_stops = step.evidence_stops + 1 if limit < s / STRIDE else 0
    return min(s, limit * LOOSENING ** min(max(step.evidence_stops - MAX_STOPS, 0), 1000))


cdef double bounded_limit(Step step, double s) except -1 nogil:
    cdef double shortest = max(16 * step.resolution() / fabs(step.h), SLIVER * s)
    cdef double done = 0, length = s, end
    cdef int piece
    for piece in range(MAX_PIECES):
        end = min(done + length, s)
        set_box(step, done, end)
        if not matters(step, end - done, SUSPECTS if piece else ACCUSE):
            done, length = end, STRIDE * length
        elif piece and not matters(step, end - done, UNRESOLVED):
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


cdef int set_box(Step step, double first, double last) except -1 nogil:
    cdef Range* ranges = step.room_for_ranges()
    cdef Range* x
    cdef double value
    cdef Py_ssize_t i
    cdef int sample
    for sample in range(SAMPLES + 1):
        step.place(&step.trial, first + (last - first) * sample / SAMPLES, NULL)
        for i in range(TIME, FIRST_STATE + step.size):
            x, value = &ranges[i], step.trial.t if i == TIME else step.trial.y[i - FIRST_STATE]
            x[0] = Range(min(x.low, value) if sample else value,
                         max(x.high, value) if sample else value, 0, False)
    return 0


cdef bint matters(Step step, double s, Inquiry inquiry) except -1 nogil:
    """Whether the suspects could move the state, or take a switch or an event across its bound."""
    cdef Range x
    cdef Bounds bounds
    cdef int i
    enclose(step.program, step.ranges, <double*>(step.ranges + step.program.graph.size), inquiry)
    step.work += 15 * step.program.graph.size
    for i in range(step.size):
        x = step.ranges[step.program.graph.outputs[i]]
        if s * fabs(step.h) * x.doubt > NEGLIGIBLE * step.tolerance(i, step.start.y):
            return True
    for i in range(step.size, step.size + step.program.graph.n_events):
        x = step.ranges[step.program.graph.outputs[i]]
        if x.doubt and x.low < 0 < x.high:
            return True
    for i in range(step.program.plan.n_switches):
        x = step.ranges[step.program.graph.nodes[step.program.plan.indicators[i].node].a]
        bounds = switch_bounds(step.program, i)
        if x.doubt and (x.low < bounds.low or x.high > bounds.high):
            return True
    return False
