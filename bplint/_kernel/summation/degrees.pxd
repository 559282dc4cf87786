cdef struct Degrees:
    # The search for the best degree of the denominator. All zero before the first step.
    int present
    int rival        # the neighbour on trial, or 0
    int chosen       # for the step in the making; 0 once that has been counted
    int wait         # steps until the next trial
    int pause        # what that was set to last
    int stride       # from the present degree to the next rival
    int samples      # steps of this trial so far
    double[2] gains  # their sums, for the present degree and the rival


cdef int next_degree(Degrees* degrees, int highest, int size, double cost) noexcept nogil
cdef double advantage(const Degrees* degrees) noexcept nogil
cdef void note_gain(Degrees* degrees, double gain) noexcept nogil
