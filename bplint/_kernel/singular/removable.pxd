cimport cython

from ..methods.expansion cimport Expansion


@cython.final
cdef class SettlingExpansion(Expansion):
    pass
