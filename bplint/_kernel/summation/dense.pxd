from .laplace cimport Sum


cdef struct Header:
    # A step is stored as one row of doubles: this, the states at both ends, u_0 .. u_order, and
    # then the shared denominator or each component's complex denominators and numerators.
    double t_old
    double t_new
    double origin    # the series is in the scaled time (t - origin) / unit
    double unit
    double order
    double degree
    double separate


cdef Py_ssize_t record_size(const Sum* series) noexcept nogil
cdef void sum_many(const Sum* series, double origin, double unit, const double* times,
                   Py_ssize_t count, double* y) noexcept nogil
cdef void write_record(double* record, Header header, const double* y_old, const double* y_new,
                       const Sum* series) noexcept nogil
