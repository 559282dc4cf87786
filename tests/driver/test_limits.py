"""Inputs that are refused before the work, and the interpreter's state around a solve."""

import ctypes
import pickle
import sys

import numpy as np
import pytest

import bplint


def test_a_pickle_with_too_many_nodes_is_refused_when_it_is_loaded():
    sol = bplint.solve(lambda t, y: -y, (0, 1), [1], dense_output=True).sol
    sol.form = (*sol.form[:2], 10**9)
    for stored in sol, sol.interpolants[0]:
        with pytest.raises(ValueError, match="damaged"):
            pickle.loads(pickle.dumps(stored))


@pytest.mark.parametrize("options", [{"mxstep": None}, {"mxstep": 50.5}, {"h0": "1"}])
def test_odeint_raises_scipys_error_for_an_option_of_the_wrong_type(options):
    with pytest.raises(TypeError, match=next(iter(options))):
        bplint.odeint(lambda y, t: -y, 1, [0, 1], **options)


@pytest.mark.skipif(sys.gettrace() is not None, reason="a debugger has the trace function")
def test_a_compiled_trace_function_stays_in_place():
    def fun(t, y):
        with np.errstate(all="ignore"):
            return -y

    events, pointer = [], ctypes.c_void_p
    kind = ctypes.PYFUNCTYPE(ctypes.c_int, pointer, pointer, ctypes.c_int, pointer)
    hook = kind(lambda *_: events.append(0) or 0)
    ctypes.pythonapi.PyEval_SetTrace.restype = None
    ctypes.pythonapi.PyEval_SetTrace(hook, ctypes.py_object(object()))
    try:
        sol = bplint.solve(fun, (0, 1), [1], rtol=1e-8)
        events.clear()
        fun(0, 1)
    finally:
        sys.settrace(None)
    assert sol.y[0, -1] == pytest.approx(np.exp(-1))
    assert events
