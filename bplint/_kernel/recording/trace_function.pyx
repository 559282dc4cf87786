"""Puts a thread's trace function back as it was, even a compiled one.

Of that kind `sys.gettrace` returns only the argument, which `sys.settrace` would try to call.
"""

cimport cython
from cpython.object cimport PyObject

cdef extern from "Python.h":
    ctypedef int (*Py_tracefunc)(PyObject*, void*, int, PyObject*)
    ctypedef struct ThreadState "PyThreadState":
        Py_tracefunc c_tracefunc
        PyObject* c_traceobj
    ThreadState* PyThreadState_Get()
    void PyEval_SetTrace(Py_tracefunc function, PyObject* argument)


@cython.final
cdef class TraceFunction:
    """That of the present thread."""

    cdef Py_tracefunc function
    cdef list argument  # which is empty for NULL

    def __cinit__(self):
        cdef ThreadState* state = PyThreadState_Get()
        self.function = state.c_tracefunc
        self.argument = [] if state.c_traceobj == NULL else [<object>state.c_traceobj]

    def restore(self):
        PyEval_SetTrace(self.function, <PyObject*>self.argument[0] if self.argument else NULL)
