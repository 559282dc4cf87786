from .factors cimport Factors


cdef Factors with_pivoting(Factors plain)
