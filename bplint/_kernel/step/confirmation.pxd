from .step cimport Point, Step


cdef bint confirmed(Step step, double amplification) except -1
cdef bint agrees(Step step, const Point* point, double length, double amplification) except -1
