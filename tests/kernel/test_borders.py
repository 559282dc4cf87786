"""The kernel refuses sizes and states that would make it read or write out of bounds."""

import contextlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bplint
from bplint._kernel.control.adoption import adopt
from bplint._kernel.control.trajectory import Trajectory
from bplint._kernel.series.program import Program
from bplint._kernel.summation.dense import evaluate
from bplint._kernel.tape.graph import Graph
from bplint._kernel.tape.operations import Op
from bplint._quadrature import gauss_laguerre


def started():
    solver = bplint.BorelPadeLaplace(lambda t, y: -y, 0, [1, 2], 5)
    solver.step()
    return solver


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: Graph(0, [1.0]).apply(Op.ADD, 0, 99),
        lambda: Graph(0, [1.0]).apply(Op.BLOCK, 0),
        lambda: Graph(0, [1.0]).apply_all(Op.ADD, [-1.0], [np.nan]),
        lambda: Graph(0, [1.0]).sums([0, 5], [2.0], [1.0]),
        lambda: Graph(0, [1.0, 2.0]).finish([2.0]),
        lambda: Program(Graph(0, [1.0]), 5),
        lambda: started()._engine.source.program.series(0, [1.0], 1),
        lambda: started()._engine.stepper.aim(0, [1.0, 2, 3], 1, 1),
        lambda: started()._engine.stepper.aim(np.nan, [1.0, 2], 1, 1),
        lambda: adopt(started()._engine.stepper, 3, [1.0, 2], np.ones((40, 2))),
        lambda: adopt(started()._engine.stepper, 3, [1.0], np.ones((3, 2))),
        lambda: evaluate(gauss_laguerre(20), 3, False, started()._engine.stepper.last_sum(), 0.1),
        lambda: evaluate(gauss_laguerre(20), 2, False, np.ones(9), 0.1, [0, 99]),
    ],
)
def test_a_wrong_size_is_refused(misuse):
    with pytest.raises(ValueError, match=r"\w"):
        misuse()


def test_a_state_of_another_size_between_steps():
    solver = started()
    solver.y = np.ones(3)
    with pytest.raises(ValueError, match="Expected 2"):
        solver.step()


def test_a_step_is_kept_only_while_it_is_there():
    stepper = started()._engine.stepper
    trajectory = Trajectory(stepper, None, True, 1.0, False, ())
    stepper.rewind()
    with pytest.raises(RuntimeError):
        trajectory.keep()


@given(st.integers(0, 6), st.floats(), st.integers(0, 40))
def test_a_damaged_dense_output_raises_or_gives_numbers(position, value, cut):
    dense = started().dense_output()
    dense.record[position] = value
    dense.record = dense.record[: len(dense.record) - cut]
    with contextlib.suppress(ValueError):
        assert dense([0.01, 9]).shape == (2, 2)


def test_an_unbuilt_tree_says_what_to_do(tmp_path):
    built = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(bplint.__file__).parent, tmp_path / "bplint", ignore=built)
    # Without site-packages, an editable install cannot supply the kernel instead.
    run = subprocess.run(
        [sys.executable, "-S", "-c", "import bplint"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "pip install -e ." in run.stderr


def test_only_the_documented_names_are_public():
    modules = {"jax", "problems", "stability", "summation", "torch"}
    assert {name for name in dir(bplint) if name[0] != "_"} - modules == set(bplint.__all__)
