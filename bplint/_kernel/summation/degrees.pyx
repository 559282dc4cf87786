"""The degree Kb of the shared denominator that covers most time for its work.

A higher degree lengthens the step by less and less, and costs more and more. The cost is counted,
never timed, so that a solve can be repeated. The gain is measured: now and then a neighbouring
degree takes every other step for a while, and stays if it has done better.
"""

from libc.math cimport sqrt

from .denominator cimport equations

cdef enum:
    LOWEST = 2      # the singularities of a real solution come in pairs, so odd degrees add nothing
    TRIAL = 32      # steps, which bring the noise in a gain down to a few per cent
    FIRST_PAUSE = 16
    LONGEST_PAUSE = 1024

cdef double CONTROL = 500  # the work of a step besides its series, in the units of Program.cost


cdef int next_degree(Degrees* degrees, int highest, int size, double cost) noexcept nogil:
    """The degree for the next step of a system of this size, whose series has this cost."""
    if degrees.present == 0:
        begin(degrees, highest, size, cost)
    elif degrees.samples == TRIAL:
        judge(degrees, size, cost)
    if degrees.wait <= 0 and not degrees.rival:
        if not LOWEST <= degrees.present + degrees.stride <= highest:
            degrees.stride = -degrees.stride
        if LOWEST <= degrees.present + degrees.stride <= highest:
            degrees.rival = degrees.present + degrees.stride
    degrees.chosen = degrees.rival if degrees.samples % 2 else degrees.present
    return min(degrees.chosen, highest)


cdef double advantage(const Degrees* degrees) noexcept nogil:
    """How much longer than with the present degree the step in the making should come out."""
    if degrees.chosen == 0 or degrees.chosen == degrees.present:
        return 1
    return usual_gain(degrees.chosen) / usual_gain(degrees.present)


cdef void note_gain(Degrees* degrees, double gain) noexcept nogil:
    """Count a step limited by accuracy: its length over that foreseen with `advantage`."""
    if degrees.chosen and degrees.rival:
        degrees.gains[degrees.samples % 2] += gain
        degrees.samples += 1
    elif degrees.chosen and degrees.wait > 0:
        degrees.wait -= 1
    degrees.chosen = 0


cdef inline double usual_gain(int degree) noexcept nogil:
    """The step over that of the Taylor polynomial, fitted to the paper page's table."""
    return 1 + 0.32 * degree / (degree + 3.6)


cdef double merit(int degree, int size, double cost) noexcept nogil:
    """The usual gain over the work of a step, with its fit, pole check and Laplace weights."""
    cdef double rows = equations(size, degree)
    return usual_gain(degree) / (
        CONTROL + cost + 60 + degree * (50 + 0.5 * rows) + degree * degree * (3 + 0.1 * rows))


cdef void begin(Degrees* degrees, int highest, int size, double cost) noexcept nogil:
    cdef int degree = LOWEST
    while degree + 2 <= highest and merit(degree + 2, size, cost) > merit(degree, size, cost):
        degree += 2
    degrees.present, degrees.stride = degree, -2
    degrees.wait = degrees.pause = FIRST_PAUSE if degree > LOWEST else LONGEST_PAUSE // 4


cdef void judge(Degrees* degrees, int size, double cost) noexcept nogil:
    """End a trial. What it measured and what is usual count equally."""
    cdef double surprise = sqrt(degrees.gains[1] / degrees.gains[0])
    if surprise * merit(degrees.rival, size, cost) > merit(degrees.present, size, cost):
        degrees.present = degrees.rival
        # Try the next degree in the same direction soon, unless this one is the lowest.
        degrees.pause = FIRST_PAUSE if degrees.present > LOWEST else LONGEST_PAUSE // 4
    else:
        degrees.stride = -degrees.stride
    degrees.wait = degrees.pause
    degrees.pause = min(4 * degrees.pause, <int>LONGEST_PAUSE)
    degrees.rival = degrees.samples = 0
    degrees.gains[0] = degrees.gains[1] = 0
