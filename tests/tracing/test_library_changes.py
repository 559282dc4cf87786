"""What NumPy and SciPy deprecate or remove does not become the user's trouble."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bplint import TracingWarning
from bplint._tracing.rules import table
from bplint._tracing.rules.elementwise import special

# Routines with a rule that the import itself uses, besides those that are methods of arrays too.
NEEDED = {
    "numpy": "angle argwhere array count_nonzero flatnonzero linalg.inv",
    "scipy.special": "expit gamma gammaln ndtr",
}

WITHDRAW_AND_IMPORT = """
import sys, types
import numpy, scipy.fft, scipy.integrate, scipy.interpolate, scipy.linalg, scipy.sparse.linalg

fate, *rows = sys.argv[1:]
met = []

class Withdrawing(types.ModuleType):
    def __getattribute__(self, name):
        row = f"{super().__getattribute__('__name__')}.{name}"
        if row in rows and sys._getframe(1).f_globals["__name__"].startswith("bplint"):
            if fate == "removed":
                raise AttributeError(row)
            met.append(row)
        return super().__getattribute__(name)

for module in {row.rpartition(".")[0] for row in rows} & sys.modules.keys():
    sys.modules[module].__class__ = Withdrawing
import bplint
sys.exit(" ".join(sorted(set(met))) or None)
"""


@pytest.mark.parametrize("fate", ["deprecated", "removed"])
def test_a_routine_that_only_has_a_rule_is_not_touched_by_the_import(fate):
    rows = {*table.FORMULAS, *table.WRAPPERS, *[f"scipy.special.{name}" for name in special.UFUNCS]}
    rows -= {f"{module}.{name}" for module, names in NEEDED.items() for name in names.split()}
    rows -= {f"numpy.{name}" for name in dir(np.ndarray)}
    assert len(rows) > 200
    command = [sys.executable, "-W", "error", "-c", WITHDRAW_AND_IMPORT, fate, *rows]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("action", ["always", "error"])
@pytest.mark.parametrize("traceable", [True, False])
def test_a_warning_that_only_traced_values_cause_is_not_shown(integrate, action, traceable):
    def fun(t, y):
        if y.__class__ is not np.ndarray:
            warnings.warn("Arrays of objects are deprecated.", DeprecationWarning, stacklevel=1)
        return -y if traceable else -np.frombuffer(bytes(memoryview(y.copy())))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter(action)
        warnings.simplefilter("always", TracingWarning)
        sol = integrate(fun, (0, 1), [1.0])
    assert [warning.category for warning in caught] == [TracingWarning] * (not traceable)
    assert_allclose(sol.y[0, -1], np.exp(-1), rtol=1e-7)
