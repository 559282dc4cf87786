"""Inputs that are refused before the work, and the interpreter's state around a solve."""

import ctypes
import itertools
import os
import pickle
import subprocess
import sys
import threading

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


@pytest.mark.parametrize("times", [itertools.count(0, 12), range(10**12), range(10**30)])
def test_an_endless_schedule_is_refused(times):
    with pytest.raises(ValueError, match=r"jumps\[0\].*endless"):
        bplint.solve(lambda t, y: [0], (0, 48), [0], jumps=[(times, lambda t, y: y + 1)])


def test_an_ensemble_too_large_to_store_is_refused_before_the_work():
    def fun(t, y):
        raise AssertionError

    with pytest.raises(MemoryError, match="batches"):
        bplint.solve_ensemble(fun, (0, 1), np.ones((10**4, 500)), t_eval=np.linspace(0, 1, 10**6))


def test_threads_get_numpys_error_callback():
    errors = []
    with np.errstate(over="call", call=lambda kind, flag: errors.append(kind)):
        sol = bplint.solve_ensemble(
            lambda t, y, k: -y / (1 + np.exp(k)), (0, 1), [1], [(1e3,), (0.0,)], workers=2
        )
    np.testing.assert_allclose(sol.y.ravel(), [1, np.exp(-0.5)], rtol=1e-3)
    assert "overflow" in errors


def test_all_workers_are_those_that_the_affinity_allows(monkeypatch):
    threads = set()

    def fun(t, y, k):
        threads.add(threading.get_ident())
        return -k * y

    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0}, raising=False)
    bplint.solve_ensemble(fun, (0, 1), [1], [(1.0,), (2.0,)], workers=-1, method="RK45")
    assert threads == {threading.get_ident()}


OUT_OF_MEMORY = """
import resource, numpy as np, bplint
def run(end):
    return bplint.solve(lambda t, y: 1j * y, (0, end), np.ones(50, complex), max_step=0.01,
                        dense_output={dense})
run(1)
limit = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 30 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
sol = run(1e5)
assert sol.status == -1 and "Memory ran out" in sol.message, sol.message
assert len(sol.t) > 500 and np.allclose(sol.y[0], np.exp(1j * sol.t))
assert not {dense} or np.allclose(sol.sol(sol.t[-1] - 0.005), np.exp(1j * (sol.t[-1] - 0.005)))
"""


@pytest.mark.skipif(
    sys.platform != "linux" or "LD_PRELOAD" in os.environ, reason="needs a limit on addresses"
)
@pytest.mark.parametrize("dense", [False, True])
def test_a_solve_that_runs_out_of_memory_keeps_its_steps(dense):
    subprocess.run([sys.executable, "-c", OUT_OF_MEMORY.format(dense=dense)], check=True)
