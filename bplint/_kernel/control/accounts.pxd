cdef struct Meter:
    # A run of steps.
    int steps
    double covered      # in time
    double work_before


cdef struct Account:
    # Of an alternative to the default steps.
    double balance   # before a trial, the work that it might have spared; in one, what it has saved
    double wait      # how many of its steps that work must be worth, for a trial to begin
    int reviews      # of the present trial


cdef void accrue(Account* account, double work, bint might_help) noexcept nogil
cdef bint affords(const Account* account, double step_work) noexcept nogil
cdef void open_trial(Account* account) noexcept nogil
cdef bint has_paid(Account* account, double saved, double step_work) noexcept nogil
cdef void close_trial(Account* account) noexcept nogil
