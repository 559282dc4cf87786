from ..step.step cimport Point, Step


cdef int hidden_jump(Step step, const Point* a, const Point* b, Point* probe) except -2 nogil
