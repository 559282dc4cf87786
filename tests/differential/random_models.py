"""Random models, each written out as the source that a user might have typed.

A seed gives one model for good: `random.Random.random` is the same in every Python.
"""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")

TOLERANCES = [(1e-3, 1e-6), (1e-3, 1e-6), (1e-6, 1e-9), (1e-6, 1e-6), (1e-8, 1e-10), (1e-9, 1e-12)]


class Dice:
    """Draws of numbers with few digits, so that coincidences happen as they do by hand."""

    def __init__(self, seed: int) -> None:
        self._next = random.Random(seed).random

    def chance(self, probability: float) -> bool:
        return self._next() < probability

    def whole(self, low: int, high: int) -> int:
        return low + int(self._next() * (high - low + 1))

    def pick(self, options: Sequence[T]) -> T:
        return options[self.whole(0, len(options) - 1)]

    def real(self, low: float, high: float) -> float:
        return float(f"{low + (high - low) * self._next():.2g}")

    def scale(self, low: float, high: float) -> float:
        return float(f"{low * (high / low) ** self._next():.2g}")


@dataclass
class Draft:
    """The lines of a right-hand side, and the times at which its forcing is not smooth."""

    rates: list[str]
    y0: list[float]
    end: float
    lines: list[str] = field(default_factory=list)
    breaks: list[float] = field(default_factory=list)
    stiff: bool = False


def smooth(dice: Dice) -> Draft:
    """Damped states, coupled by bounded functions."""
    forms = """np.sin({a}); math.cos({a} + {b}); np.tanh({k} * {a}); {a} / (1 + {b} ** 2)
        np.exp(-({a} ** 2)); math.atan({a} * {b}); np.log1p({a} ** 2); math.sin({k} * t)
        1 / (1 + np.exp(-{k} * {a})); np.sqrt(1 + {a} ** 2) / 4; {a} * np.cos({k} * t) / 2
        np.exp(-((t - {k}) ** 2)); t**2 / (1 + t**4); -({a} ** 3)"""
    return _coupled(dice, forms, [0.0, 1.0, dice.real(-2, 2), dice.real(-2, 2)])


def kinked(dice: Dice) -> Draft:
    """The same with corners and fractional powers, all at one level on which states may start."""
    forms = """abs({a} - {c}) / 2; max({a} - {c}, 0) / 2; min({a}, {c}) / 2; np.clip({a}, -3, {c})
        np.tanh(max({a} - {c}, 0) ** {p}); np.tanh(np.sign({a} - {c}) * abs({a} - {c}) ** {p})
        np.tanh(({a} - {c}) ** {p} if {a} > {c} else 0.0); np.tanh(abs({a} - {c}) ** {p})
        np.interp({a}, [-3, {c}, 2, 3], [1, 0, 2, 1]); np.maximum({a}, {b}) / 2; abs(np.sin(t))
        max(math.sin({k} * t), 0) ** {p}; np.where({a} > {c}, np.sin({a} - {c}), 0.0); np.cos({a})
        np.tanh(np.hypot({a} - {c}, {b} - {c})); np.tanh({a} * abs({a}))"""
    level = dice.pick([0.0, 0.0, 1.0, dice.real(-1, 1)])
    return _coupled(dice, forms, [level, level, dice.real(-2, 2)], level)


def _coupled(dice: Dice, forms: str, starts: list[float], level: float = 0.0) -> Draft:
    terms = [form.strip() for line in forms.splitlines() for form in line.split(";")]
    n, stiff = dice.whole(1, 5), dice.chance(0.2)
    rates = []
    for i in range(n):
        # A state that starts on a kink at rest has many solutions; the drift takes it off.
        parts = [f"{dice.pick([-1, 1]) * dice.real(0.11, 0.97) + 0.003:.3f}"]
        parts.append(f"-{dice.real(0.6, 2)} * y[{i}]")
        for _ in range(dice.whole(1, 3)):
            term = dice.pick(terms)
            a = i if term.startswith("-") else dice.whole(0, n - 1)
            term = term.format(
                a=f"y[{a}]",
                b=f"y[{dice.whole(0, n - 1)}]",
                c=level,
                k=dice.real(0.5, 4),
                p=dice.pick([0.5, 0.75, 1.25, 1.5, 1.5, 2, 2.5]),
            )
            sign = 1 if term.startswith("-") else dice.pick([-1, 1])
            parts.append(f"{sign * dice.real(0.2, 1.2)} * ({term})")
        rate = " + ".join(parts)
        rates.append(f"{dice.scale(1e2, 1e6)} * ({rate})" if stiff and i == 0 else rate)
    return Draft(rates, [dice.pick(starts) for _ in range(n)], dice.real(2, 15), stiff=stiff)


def contacts(dice: Dice) -> Draft:
    """Masses that fall on a soft floor and on one another."""
    n, stiffness = dice.whole(1, 2), dice.scale(1e2, 1e5)
    law = dice.pick(
        [
            "{k} * max({d}, 0) ** {p}",
            "{k} * {d} ** {p} if {d} > 0 else 0.0",
            "{k} * np.maximum({d}, 0) ** {p} * (1 + {c} * {v})",
            "max({k} * {d} + 20 * {c} * {v}, 0) if {d} > 0 else 0.0",
            "{k} * {d} + 20 * {c} * {v} if {d} > 0 else 0.0",
        ]
    )
    power, loss = dice.pick([1, 1.5, 1.5, 2, 2.2]), dice.real(0.1, 0.8)
    lines, rates, y0, height = [], [], [], 0.0
    for i in range(n):
        x, v = f"y[{2 * i}]", f"y[{2 * i + 1}]"
        depth, speed = (f"y[0] + 1 - {x}", f"y[1] - {v}") if i else (f"-{x}", f"-{v}")
        lines.append(f"depth{i}, speed{i} = {depth}, {speed}")
        lines.append(
            f"push{i} = " + law.format(k=stiffness, d=f"depth{i}", v=f"speed{i}", p=power, c=loss)
        )
        above = f" - push{i + 1}" if i + 1 < n else ""
        drag = dice.pick([v, f"{v} * abs({v})", f"np.tanh(20 * {v})"])
        rates += [v, f"-9.81 + push{i}{above} - {dice.real(0.1, 1)} * {drag}"]
        height += i + dice.pick([0.0, dice.real(0.1, 1)])
        y0 += [height, dice.pick([0.0, 0.0, dice.real(-2, 2)])]
    return Draft(rates, y0, dice.real(0.5, 3), lines)


def tanks(dice: Dice) -> Draft:
    """A cascade of tanks with weirs, orifices and pipes, some level with their crest or empty."""
    laws = [
        "{k} * max({h} - {c}, 0) ** {p}",
        "{k} * ({h} - {c}) ** {p} if {h} > {c} else 0.0",
        "{k} * np.power(np.maximum({h} - {c}, 0), {p})",
        "{k} * np.clip({h} - {c}, 0, 1) ** {p}",
        "{k} * math.sqrt(max({h} - {c}, 0))",
        "{k} * np.sign({h} - {c}) * abs({h} - {c}) ** {p}",
    ]
    end, start = dice.real(5, 40), dice.real(1, 4)
    feed = dice.pick(["{q}", "{q}", "{q} * (1 + np.sin(t))", "{q} * (t > {s})", "{q} * (t < {s})"])
    lines = ["flow0 = " + feed.format(q=dice.real(0.1, 2), s=start)]
    rates, y0 = [], []
    for i in range(dice.whole(1, 4)):
        crest = dice.pick([0.0, 1.0, 2.0, dice.real(0.5, 3)])
        power = dice.pick([0.5, 1.5, 1.5, 2.5, "(5 / 3)", 1.25])
        law = dice.pick(laws).format(k=dice.scale(0.2, 5), h=f"y[{i}]", c=crest, p=power)
        lines.append(f"flow{i + 1} = {law}")
        leak = dice.pick(["", f" - {dice.real(0.01, 0.2)}", f" - {dice.real(0.01, 0.2)} * y[{i}]"])
        rates.append(f"(flow{i} - flow{i + 1}{leak}) / {dice.scale(0.5, 5)}")
        y0.append(dice.pick([crest, crest, 0.0, dice.real(0, 4)]))
    return Draft(rates, y0, end, lines, [start])


def doses(dice: Dice) -> Draft:
    """Compartments fed by doses whose profile is sharp, singular or flat where it begins."""
    profile = dice.pick(
        [
            "1 / {w} if age < {w} else 0.0",
            "np.exp(-age / {w}) / {w}",
            "np.sqrt(5 * {w} / (np.pi * age**3)) * np.exp(-5 * (age - {w}) ** 2 / ({w} * age))",
            "np.exp(-(np.log(age / {w}) ** 2) / 0.5) / age",
            "{p} / {w} * (age / {w}) ** ({p} - 1) * np.exp(-((age / {w}) ** {p}))",
            "np.exp({n} * np.log({n} * age / {w}) - {n} * age / {w} - math.lgamma({n})) / {w}",
            "(age / {w}) ** {n} * math.exp({n} * (1 - age / {w})) / {w}",
            "math.exp(-{w} / age - age / {w}) / {w}",
            "np.exp(-1 / (age / {w} * (1 - age / {w})) + 4) / {w} if age < {w} else 0.0",
            "np.exp(-(((age - {w}) / (0.1 * {w})) ** 2)) / {w}",
            "np.interp(age, [0, {w} / 2, {w}], [0, 2 / {w}, 0])",
            "max(1 - age / {w}, 0) ** {p} / {w}",
        ]
    )
    width, period = dice.scale(0.02, 3), dice.pick([6.0, 8.0, 12.0, 24.0])
    profile = profile.format(
        w=width, p=dice.pick([0.6, 0.8, 1.5, 2, 3.5]), n=dice.pick([2, 3.5, 8, 14.5, 30])
    )
    lag = dice.pick([0.0, 1.0, dice.real(0.1, 5)])
    due = [lag + period * i for i in range(dice.whole(1, 4))]
    lines = [
        "dose = 0.0",
        f"for due in {due}:",
        "    age = t - due",
        "    if age > 0:",
        f"        dose += {profile}",
    ]
    stiff = dice.chance(0.15)
    uptake, loss = dice.scale(1e3, 1e5) if stiff else dice.scale(0.3, 5), dice.scale(0.02, 0.5)
    clearance = dice.pick(["y[1]", "y[1] / (0.5 + y[1])", "max(y[1], 0) ** 1.5"])
    rates = [f"dose - {uptake} * y[0]", f"{uptake} * y[0] - {loss} * {clearance}", "dose"]
    rates = dice.pick([rates, rates, rates[:2], rates[2:]])
    breaks = [time + width * part for time in due for part in (0, 0.1, 0.5, 1, 2)]
    return Draft(rates, [0.0] * len(rates), due[-1] + period, lines, breaks, stiff)


def reactions(dice: Dice) -> Draft:
    """A network that conserves mass, with mass action, saturation and Hill exponents."""
    n, stiff = dice.whole(3, 7), dice.chance(0.5)
    lines, rates = [], ["0.0"] * n
    for j in range(dice.whole(n - 1, 2 * n)):
        a, b, c = (dice.whole(0, n - 1) for _ in range(3))
        c = c if c != a else (a + 1) % n
        k = dice.scale(1e-2, 1e6) if stiff else dice.scale(0.1, 10)
        hill = f"max(y[{b}], 0) ** {dice.pick([1.5, 2, 2.7, 4])}"
        law, taken = dice.pick(
            [
                (f"y[{a}]", [a]),
                (f"y[{a}] * y[{b}]", [a]),
                (f"y[{a}] * y[{b}]", [a, b]),
                (f"y[{a}] / ({dice.scale(0.01, 1)} + y[{a}])", [a]),
                (f"y[{a}] * {hill} / ({dice.scale(0.1, 1)} + {hill})", [a]),
            ]
        )
        lines.append(f"r{j} = {k} * {law}")
        for i in taken:
            rates[i] += f" - r{j}"
            rates[c] += f" + r{j}"
    y0 = [1.0] + [dice.pick([0.0, 0.0, dice.scale(1e-3, 2)]) for _ in range(n - 1)]
    return Draft(rates, y0, dice.scale(1, 1e3 if stiff else 50), lines, stiff=stiff)


FAMILIES: list[Callable[[Dice], Draft]] = [smooth, kinked, contacts, tanks, doses, reactions]


def family_of(seed: int) -> Callable[[Dice], Draft]:
    return FAMILIES[seed % len(FAMILIES)]


def source_of(seed: int) -> str:
    """A module that defines f, span, y0, rtol and atol, and breaks and stiff for the references."""
    dice = Dice(seed)
    draft = family_of(seed)(dice)
    rtol, atol = dice.pick(TOLERANCES)
    body = [*draft.lines, "return [", *(f"    {rate}," for rate in draft.rates), "]"]
    return "\n".join(
        [
            f"# Seed {seed}: {family_of(seed).__name__}",
            "import math\n\nimport numpy as np\n\n",
            "def f(t, y):",
            *(f"    {line}" for line in body),
            f"\n\nspan, y0 = (0.0, {draft.end}), {draft.y0}",
            f"rtol, atol = {rtol}, {atol}",
            f"breaks, stiff = {draft.breaks}, {draft.stiff}\n",
        ]
    )
