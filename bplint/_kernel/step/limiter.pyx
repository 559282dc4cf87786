"""What a method may ask about how far its step can go. limiters/ has the answers."""

from libc.math cimport INFINITY

from .step cimport Point, inner_share

cdef double FOLLOWING = 0.4  # of an expansion: the work for the indicators along a given curve
cdef double AT_START = 1e-15  # of the step: no switch can be told from the start any nearer


cdef class Limiter(Part):
    """This base class limits nothing."""

    cdef double look_ahead(self, double length) except -1 nogil:
        """How far a step of about this length may go without event location."""
        return INFINITY

    cdef double limit(self, double s) except -1 nogil:
        """The largest scaled time up to s that the curve may be followed to.

        The tape's series must be those along the curve, from an expansion or from `follow`.
        """
        return s

    cdef int locate(self, double s) except -2 nogil:
        """End the step just past the first switch, given one crossed at s. Return its index."""
        return -1

    cdef bint admits(self) except -1 nogil:
        """Whether the end of the step may stand. If not, a shorter step will do better."""
        return True

    cdef double follow(self) except -1 nogil:
        """`limit` for a polynomial on [0, 1], whose start is the origin of the tape's series."""
        self.step.program.follow(self.step.h, self.step.series.u, self.step.series.order)
        self.step.work += FOLLOWING * self.step.program.cost
        return self.limit(1)

    cdef int cut(self) except -2 nogil:
        """End such a polynomial at its limit. Return the switch there, or -1.

        After a switch, step.inner lies before it.
        """
        cdef Point* point = &self.step.end
        cdef double limit = self.follow()
        cdef int switch = -1
        if limit < 1:
            self.step.place(point, limit, NULL)
            self.step.rates(point)
        while point.switched and (switch < 0 or point.s > AT_START):
            switch = self.locate(point.s)
            point = &self.step.inner
            self.step.place(point, inner_share() * self.step.end.s, NULL)
            self.step.rates(point)
            if point.s == self.step.end.s:
                break
        return switch
