"""`solve_ensemble`: shapes, shared tapes, failures and the ways to run in parallel."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest

import bplint
from bplint import solve_ensemble
from bplint._tracing.record import record

TIGHT = {"rtol": 1e-10, "atol": 1e-12}
RNG = np.random.default_rng(0)
SWEEP = {
    "t_span": (0, 10),
    "y0": RNG.uniform(0.5, 2, (60, 2)),
    "args": [tuple(row) for row in RNG.uniform(0.5, 2, (60, 2))],
    "t_eval": np.linspace(0, 10, 6),
}


def harvested(t, y, growth, limit):
    u, v = y
    return [u * (growth - v), v * (u - 1) - (0.3 * (v - limit) if v > limit else 0)]


def decay(t, y, k):
    return -k * y


def test_shapes_and_values():
    rates, t = np.array([0.5, 1, 2]), np.array([0, 1, 2.0])
    sol = solve_ensemble(decay, (0, 2), [1, 3], [(k,) for k in rates], t, **TIGHT)
    expected = np.exp(-rates[:, None, None] * t) * np.array([1, 3])[:, None]
    np.testing.assert_allclose(sol.y, expected, rtol=1e-9)
    assert list(sol.status) == [0, 0, 0]
    assert len(sol.message) == 3
    ends = solve_ensemble(lambda t, y: 1j * y, (0, 2), [[1j], [2]], **TIGHT)
    np.testing.assert_allclose(ends.y, np.exp(2j) * np.array([[[1j]], [[2]]]))
    assert solve_ensemble(decay, (0, 1), [1, 2], []).y.shape == (0, 2, 1)


def test_each_member_is_what_solve_gives():
    sol = solve_ensemble(harvested, **SWEEP, **TIGHT)
    for y, y0, args in zip(sol.y, SWEEP["y0"], SWEEP["args"], strict=True):
        alone = bplint.solve(harvested, (0, 10), y0, t_eval=SWEEP["t_eval"], args=args, **TIGHT)
        np.testing.assert_allclose(y, alone.y, rtol=1e-8)


def test_fun_is_not_traced_for_each_member(monkeypatch):
    monkeypatch.setattr("bplint._engine.tapes.record", spy := Mock(wraps=record))

    def fun(t, y, k, matrix, pair):
        return math.exp(k) * matrix @ y * pair[1]

    args = [(k, -np.eye(2) * (1 + k), [0, 2 + k]) for k in np.linspace(0, 1, 500)]
    sol = solve_ensemble(fun, (0, 0.1), [1, 1], args, **TIGHT)
    assert sum(call.args[0] is fun for call in spy.call_args_list) == 1
    assert sol.y[-1, 0, 0] == pytest.approx(math.exp(-0.6 * math.e))


def test_arguments_that_steer_the_code():
    def fun(t, y, count, law, on):
        return sum(law(t) for _ in range(count)) if on else 0

    args = [(1, np.cos, True), (3, np.cos, True), (2, np.sin, True), (2, np.sin, False)]
    sol = solve_ensemble(fun, (0, 1), [0], args, **TIGHT)
    np.testing.assert_allclose(
        sol.y.ravel(), [math.sin(1), 3 * math.sin(1), 2 - 2 * math.cos(1), 0]
    )


def test_a_failure_costs_the_others_nothing():
    def fun(t, y, k):
        if k == 7:
            raise KeyError("unlucky")
        return k * y * y

    y0 = [[1], [1], [1], [np.nan], [1]]
    sol = solve_ensemble(fun, (0, 2), y0, [(-1,), (1,), (7,), (0,), (-2,)], [0.5, 2], **TIGHT)
    assert list(sol.success) == [True, False, False, False, True]
    np.testing.assert_allclose(sol.y[[0, 1, 4], 0], [[2 / 3, 1 / 3], [2, np.nan], [0.5, 0.2]])
    assert sol.t_end[1] == pytest.approx(1)
    assert "blows up" in sol.message[1]
    assert "unlucky" in sol.message[2]


def test_a_mistake_in_fun_is_raised():
    with pytest.raises(TypeError, match="argument"):
        solve_ensemble(decay, (0, 1), [[1], [2]])


def test_terminal_events():
    def half(t, y, k):
        return y[0] - 0.5

    half.terminal = True
    sol = solve_ensemble(decay, (0, 1), [1], [(0.1,), (2.0,)], events=half, **TIGHT)
    assert list(sol.status) == [0, 1]
    np.testing.assert_allclose(sol.y.ravel(), [math.exp(-0.1), 0.5])
    np.testing.assert_allclose(sol.t_events[1][0], [math.log(2) / 2])


def test_one_warning_for_all_members():
    with pytest.warns(bplint.TracingWarning) as seen:
        sol = solve_ensemble(
            lambda t, y: -np.frombuffer(y.tobytes()), (0, 1), np.ones((9, 1)), workers=2, **TIGHT
        )
    assert len(seen) == 1
    np.testing.assert_allclose(sol.y, math.exp(-1))


def test_another_method_and_progress():
    done = []
    sol = solve_ensemble(
        decay, (0, 1), [1], [(1,), (2,)], method="DOP853", progress=done.append, **TIGHT
    )
    np.testing.assert_allclose(sol.y.ravel(), np.exp([-1, -2]))
    assert done[-1] == 2


def test_results_do_not_depend_on_the_workers():
    alone = solve_ensemble(harvested, **SWEEP).y
    for workers in (2, 7, -1):
        np.testing.assert_array_equal(solve_ensemble(harvested, **SWEEP, workers=workers).y, alone)
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(solve_ensemble(harvested, **SWEEP, executor=pool).y, alone)


def test_on_a_dask_cluster():
    def fun(t, y, growth, limit):
        return [y[0] * (growth - y[1]), y[1] * (y[0] - 1) - 0.3 * max(y[1] - limit, 0)]

    with warnings.catch_warnings(action="ignore"):
        from dask.distributed import Client, LocalCluster

        with (
            LocalCluster(
                n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
            ) as cluster,
            Client(cluster) as client,
        ):  # fmt: skip
            sol = solve_ensemble(fun, **SWEEP, executor=client.get_executor())
            doses = [([0, 1, 2], lambda t, y: y + 1)]
            dosed = solve_ensemble(
                lambda t, y: -y, (0, 3), [[0], [1]], jumps=doses, rtol=1e-9,
                executor=client.get_executor(),
            )  # fmt: skip
    left = np.exp([-1, -2, -3])
    np.testing.assert_allclose(dosed.y_end[:, 0], [sum(left), sum(left) + left[2]], 1e-5)
    np.testing.assert_array_equal(dosed.t_jumps, [[[0, 1, 2]]] * 2)
    np.testing.assert_array_equal(sol.y, solve_ensemble(fun, **SWEEP).y)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"y0": np.ones((2, 2, 2))}, r"\(2, 2, 2\)"),
        ({"y0": np.ones((3, 1))}, "3 members and `args` has 2"),
        ({"workers": 0}, "not 0"),
        ({"executor": 4}, "not 4"),
        ({"order": 99}, "99"),
        ({"dense_output": True}, "t_eval"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        solve_ensemble(decay, (0, 1), **{"y0": [1], "args": [(1,), (2,)]} | options)
