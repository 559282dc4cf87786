from ..step.step cimport Step


cdef double indicator_limit(Step step, double s) except -1 nogil
cdef double switch_crossings(Step step, int switch, double s, double* roots) noexcept nogil
cdef int end_at_switch(Step step, double s) except -1 nogil
cdef int end_at_first_watch(Step step) except -2 nogil
cdef int event_turns(Step step, int event, double* times) noexcept nogil
