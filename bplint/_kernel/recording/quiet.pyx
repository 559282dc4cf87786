"""Silences the warnings of one thread during a recording. The plain calls give the user's own.

`warnings.catch_warnings` would silence every thread, and forget which warnings were shown before.
"""

cimport cython
from cpython.contextvars cimport PyContextVar_Reset, PyContextVar_Set
from cpython.pythread cimport PyThread_get_thread_ident

import sys
import warnings
from contextvars import Context, copy_context

import numpy as np

cdef bint PER_THREAD = getattr(sys.flags, "context_aware_warnings", False)
# NumPy keeps its error state in the context. To set it there takes a fifth of `errstate`'s time.
cdef tuple NO_ERRORS = tuple(Context().run(np.errstate(all="ignore")(copy_context)).items())


@cython.final
cdef class Silence:
    """It lasts until `end`. In a filter of warnings, it matches any message of its thread.

    With `module`, it silences only the warnings that are attributed to the module of that name.
    """

    cdef unsigned long thread
    cdef object catcher, entry
    cdef list filters, tokens

    def __cinit__(self, str module=None):
        if PER_THREAD:
            self.catcher = warnings.catch_warnings()
            self.catcher.__enter__()
            warnings.filterwarnings("ignore", module=module or "")
        else:
            self.thread, self.filters = PyThread_get_thread_ident(), warnings.filters
            self.entry = "ignore", self, Warning, module, 0
            self.filters.insert(0, self.entry)
        self.tokens = [PyContextVar_Set(variable, value) for variable, value in NO_ERRORS]

    def match(self, message):
        return self.entry is not None and self.thread == PyThread_get_thread_ident()

    def end(self):
        while self.tokens:
            variable, _ = NO_ERRORS[len(self.tokens) - 1]
            PyContextVar_Reset(variable, self.tokens.pop())
        if self.catcher is not None:
            self.catcher.__exit__(None, None, None)
        else:
            # The filters may have been copied or reset meanwhile. `remove` is safe on threads.
            try:
                self.filters.remove(self.entry)
            except ValueError:
                pass
        self.catcher = self.entry = None
