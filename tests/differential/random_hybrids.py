"""Stacks of independent switched pieces, whose solutions and derivatives are known in closed form.

python tests/differential/random_hybrids.py 0 2000

The numbers are round, so that switches, slides and jumps of different pieces often coincide. Each
piece has the states u and v, which start at 0 and 1, and the parameters a and b.
"""

import math
import sys
import warnings
from collections import namedtuple
from unittest.mock import patch

import numpy as np
from scipy.integrate import solve_ivp

import bplint
from bplint._driver.gradients import vjp

END = 4.7
VALUES = [0.5, 1, 2]

# `rates(t, u, v)`, the state at END, and the jumps as (condition, direction, action).
Piece = namedtuple("Piece", "rates end jumps", defaults=[()])
Spelling = namedtuple("Spelling", "step sign")


def by_branches(x):
    if x > 0:
        return 1
    return -1 if x < 0 else 0


SPELLINGS = [
    Spelling(lambda x: (x > 0) * 1.0, np.sign),
    Spelling(lambda x: 0 if x <= 0 else 1, by_branches),
    Spelling(lambda x: np.where(x >= 0, 1, 0), lambda x: math.copysign(1, x)),
    Spelling(lambda x: (1 + np.sign(x)) / 2, lambda x: np.where(x < 0, -1.0, 1.0)),
    Spelling(lambda x: np.heaviside(x, 1), lambda x: 1 if x >= 0 else -1),
]


def belt(a, b, s):
    """Friction brings v to the speed b + 1 of a belt. u is the way."""
    return Piece(
        lambda t, u, v: (v, -a * s.sign(v - b - 1)),
        lambda: ((b + 1) * END - b * b / (2 * a), b + 1),
    )


def belt_that_stops(a, b, s):
    """The belt has the speed 1 until t = b, and is then at rest."""
    return Piece(
        lambda t, u, v: (v, -a * s.sign(v - s.step(b - t))), lambda: (b + 1 / (2 * a), 0)
    )


def tracker(a, b, s):
    """v falls at the rate a until it meets the ramp b t, and then follows that."""
    return Piece(
        lambda t, u, v: (s.step(v - b * t), b + 1 - (a + b + 1) * s.step(v - b * t)),
        lambda: (1 / (a + b) + (END - 1 / (a + b)) / (a + b + 1), b * END),
    )


def shoved(a, b, s):
    """A stuck block is pushed by three times its friction from t = b on."""
    return Piece(
        lambda t, u, v: (3 * a * s.step(t - b) - a * s.sign(u), u),
        lambda: (2 * a * (END - b), 1 + a * (END - b) ** 2),
    )


def overflow(a, b, s):
    """u fills at the rate a up to b, and what comes after that spills into v."""
    return Piece(
        lambda t, u, v: (a * (1 - 2 * s.step(u - b)), 2 * a * s.step(u - b)),
        lambda: (b, 1 + a * END - b),
    )


def window(a, b, s):
    """An infusion that begins at a and lasts for b."""
    return Piece(
        lambda t, u, v: (s.step(t - a) * s.step(a + b - t), u),
        lambda: (b, 1 + b * (END - a - b / 2)),
    )


def chained_tanks(a, b, s):
    """v drains into u, which leaks at half that rate. All is gone by t = 2 / a."""
    return Piece(
        lambda t, u, v: (a * s.step(v) - a / 2 * s.step(u), -a * s.step(v)),
        lambda: (0, 0),
    )


def stairs(a, b, s):
    """The rate of u counts the whole numbers that v has passed."""

    def end():
        top = 1 + a * END
        whole = math.floor(top)
        return b * (whole * (whole - 1) / 2 + whole * (top - whole)) / a, top

    return Piece(lambda t, u, v: (b * np.floor(v), a), end)


def bouncer(a, b, s):
    """v falls at the speed a + u until it reaches 0. The bounce turns that into b."""
    bounce = lambda t, u, v: v, -1, lambda u, v: (-a - b, v)
    return Piece(lambda t, u, v: (0, -a - u), lambda: (-a - b, b * (END - 1 / a)), [bounce])


def dose_that_opens_a_valve(a, b, s):
    """At t = b, u gets a dose of 1, which then drains at the rate a into v."""
    dose = lambda t, u, v: t - b, 1, lambda u, v: (u + 1, v)
    return Piece(
        lambda t, u, v: (-a * s.step(u), t * a * s.step(u)), lambda: (0, 1 + b + 0.5 / a), [dose]
    )


def stepped_clock(a, b, s):
    """The condition of the dose is itself a step."""
    dose = lambda t, u, v: 2 * s.step(t - b) - 1, 1, lambda u, v: (u + a, v)
    return Piece(lambda t, u, v: (-u, 0), lambda: (a * math.exp(b - END), 1), [dose])


def caught(a, b, s):
    """At t = b the moving v is set to rest, where friction holds it against a push."""
    stop = lambda t, u, v: t - b, 1, lambda u, v: (u, 0 * v)
    return Piece(
        lambda t, u, v: (v, a - 2 * a * s.sign(v) + a * s.step(b - t) * s.step(v - 0.5)),
        lambda: (b, 0),
        [stop],
    )


PIECES = [
    belt, belt_that_stops, tracker, shoved, overflow, window, chained_tanks, stairs, bouncer,
    dose_that_opens_a_valve, stepped_clock, caught,
]  # fmt: skip


class Stack:
    def __init__(self, seed):
        random = np.random.default_rng(seed)
        count = 1 + seed % 5
        self.kinds = [PIECES[i] for i in random.integers(len(PIECES), size=count)]
        self.spelt = random.integers(len(SPELLINGS), size=count)
        self.args = tuple(random.choice(VALUES, 2 * count).tolist())
        self.is_stiff = random.random() < 0.25  # whether a fast mode makes the steps implicit
        self.y0 = [0, 1] * count + [1] * self.is_stiff

    def __repr__(self):
        names = [kind.__name__ for kind in self.kinds]
        return f"{names} spelt {self.spelt} with {self.args}{', stiff' * self.is_stiff}"

    def piece(self, i, args):
        return self.kinds[i](*args[2 * i : 2 * i + 2], SPELLINGS[self.spelt[i]])

    def fun(self, t, y, *args):
        rates = []
        for i in range(len(self.kinds)):
            rates += self.piece(i, args).rates(t, y[2 * i], y[2 * i + 1])
        return rates + [-1e6 * (y[-1] - np.cos(t)) - np.sin(t)] * self.is_stiff

    def jumps(self):
        return [
            self.jump(i, k)
            for i in range(len(self.kinds))
            for k in range(len(self.piece(i, self.args).jumps))
        ]

    def jump(self, i, k):
        def condition(t, y, *args):
            return self.piece(i, args).jumps[k][0](t, y[2 * i], y[2 * i + 1])

        def action(t, y, *args):
            new = self.piece(i, args).jumps[k][2](y[2 * i], y[2 * i + 1])
            return [*y[: 2 * i], *new, *y[2 * i + 2 :]]

        condition.direction = self.piece(i, self.args).jumps[k][1]
        return condition, action

    def end(self, args):
        ends = [x for i in range(len(self.kinds)) for x in self.piece(i, args).end()]
        return np.array(ends + [math.cos(END)] * self.is_stiff)

    def slopes(self):
        """By central differences of the closed forms, and NaN where the two sides differ."""
        middle, sides = self.end(self.args), []
        for nudge in 1e-6, -1e-6:
            moved = self.args + nudge * np.eye(len(self.args))
            sides.append(np.transpose([(self.end(args) - middle) / nudge for args in moved]))
        return np.where(abs(sides[0] - sides[1]) < 1e-3, np.mean(sides, axis=0), np.nan)


def check(stack):
    call = stack.fun, (0, END), stack.y0
    options = {"method": bplint.BorelPadeLaplace, "rtol": 1e-8, "atol": 1e-10}
    right, slopes, jumps = stack.end(stack.args), stack.slopes(), stack.jumps()

    def assert_right(result, y):
        assert np.all(result.success), result.message
        np.testing.assert_allclose(y, right, 1e-5, 1e-5)

    if not jumps:
        result = solve_ivp(*call, args=stack.args, **options)
        assert_right(result, result.y[:, -1])
    members = [tuple(x * 1.01 for x in stack.args), stack.args]
    result = bplint.solve_ensemble(*call, members, jumps=jumps, **options)
    assert_right(result, result.y[1, :, -1])
    with warnings.catch_warnings():
        # Where two switches of one piece coincide, some derivatives are one-sided.
        warnings.filterwarnings("ignore", "Switches that affect each other")
        result = bplint.solve(*call, args=stack.args, jumps=jumps, sensitivity="args", **options)
    assert_right(result, result.y[:, -1])
    wrong = abs(result.dy_dargs[:, -1] - slopes) > 1e-3 * (1 + abs(slopes))
    assert not wrong.any(), f"The derivatives {np.argwhere(wrong).tolist()} are wrong."


def check_pullback(stack):
    """Return whether the reverse sweep has served, and not forward mode."""
    slopes, options = stack.slopes(), {"rtol": 1e-8, "atol": 1e-10, "jumps": stack.jumps()}
    with (
        patch.object(vjp, "FEW_DIRECTIONS", 0),
        patch.object(vjp, "_forward", wraps=vjp._forward) as forward,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Switches that affect each other")
        result, pullback = bplint.solve_vjp(
            stack.fun, (0, END), stack.y0, t_eval=[END], args=stack.args, **options
        )
        assert result.success, result.message
        found = np.array([pullback(unit[:, None])[1] for unit in np.eye(len(stack.y0))])
    wrong = abs(found - slopes) > 1e-3 * (1 + abs(slopes))
    assert not wrong.any(), f"The gradients {np.argwhere(wrong).tolist()} are wrong."
    return not forward.called


if __name__ == "__main__":
    seeds, failures = range(*map(int, sys.argv[1:])), 0
    for seed in seeds:
        try:
            check(Stack(seed))
            check_pullback(Stack(seed))
        except (AssertionError, ValueError) as error:
            failures += 1
            print(seed, Stack(seed), " ".join(str(error).split())[:200])
    print(f"{len(seeds) - failures} of {len(seeds)} right")
    sys.exit(failures > 0)
