"""Right-hand sides in the ways that people write them. The odd spellings are deliberate.

Each builder returns a fresh function, or a dict of solve_ivp arguments with one. By default there
are two states that start at (1, 0.5) and run to t = 3.
"""

import abc
import collections
import copy
import dataclasses
import enum
import fractions
import functools
import io
import logging
import math
import operator
import types
from typing import NamedTuple

import numpy as np
import numpy.linalg as la
from numpy import array, exp, pi, sin, zeros

TRACED = {}


def traced(build):
    TRACED[build.__name__] = build
    return build


@traced
def inherited_forces():
    class Body(abc.ABC):
        mass = 2.0

        @abc.abstractmethod
        def force(self, x, v):
            return -math.sin(x)

        def __call__(self, t, y):
            return [y[1], self.force(*y) / self.mass]

    class Damped(Body):
        def force(self, x, v):
            return super().force(x, v) - self.drag(v) * self.weight()

        @staticmethod
        def drag(v):
            return math.tanh(v)

        @classmethod
        def weight(cls):
            return 0.1 * cls.mass

    return Damped()


@traced
def properties_and_slots():
    class Tank:
        __slots__ = ("_level", "inflow")

        @property
        def level(self):
            return self._level

        @level.setter
        def level(self, value):
            self._level = float(value)

        @property
        def outflow(self):
            return 0.7 * math.sqrt(self.level)

        def rates(self, t, y):
            self.level, self.inflow = y
            return self.inflow - self.outflow, 1 - self.level

    return Tank().rates


@traced
def dataclasses_everywhere():
    @dataclasses.dataclass(frozen=True)
    class Rates:
        birth: float = 1.1
        death: float = 0.4

    @dataclasses.dataclass(slots=True)
    class State:
        prey: float
        hunters: float
        meetings: float = dataclasses.field(init=False)

        def __post_init__(self):
            self.meetings = math.log1p(self.prey * self.hunters)

    def fun(t, y, rates):
        state = State(*y)
        birth, death = dataclasses.astuple(dataclasses.replace(rates, birth=1 + math.cos(t)))
        return [birth * state.prey - state.meetings, state.meetings - death * state.hunters]

    return {"fun": fun, "args": (Rates(),)}


@traced
def vector_class():
    class Vec:
        def __init__(self, x, y):
            self.x, self.y = float(x), float(y)

        def __add__(self, other):
            if not isinstance(other, Vec):
                return NotImplemented
            return type(self)(self.x + other.x, self.y + other.y)

        def __rmul__(self, factor):
            return Vec(factor * self.x, factor * self.y)

        def __abs__(self):
            return math.hypot(self.x, self.y)

        def __iter__(self):
            yield self.x
            yield self.y

    def fun(t, y):
        here = Vec(*y)
        return list(Vec(-here.y, here.x) + (1 - abs(here)) * here)

    return fun


@traced
def parameters_of_every_kind():
    class Mode(enum.Enum):
        SOFT = 0.5

    class Spring(NamedTuple):
        stiffness: float
        law: object

    class Settings:
        def __init__(self):
            self.gain, self.offset = 0.3, 0.1

    def drive(gain, offset):
        return gain + offset

    def fun(t, y, table, spring, space, settings):
        push = drive(**vars(settings)) * table["shape"](t) * space.gains[1]
        return y[1], push - spring.stiffness * spring.law(y[0]) * table["mode"].value

    table = collections.OrderedDict(shape=math.cos, mode=Mode.SOFT)
    space = types.SimpleNamespace(gains=np.array([1, 2.0]))
    return {"fun": fun, "args": (table, Spring(2.0, math.sinh), space, Settings())}


@traced
def parameters_copied_and_changed():
    class Parameters:
        k = 1.0

        def rate(self, x):
            return -self.k * math.atan(x)

    base = Parameters()

    def fun(t, y):
        now = copy.deepcopy(base)
        now.k = 1 + y[1] ** 2
        return [now.rate(y[0]), base.rate(y[1])]

    return fun


@traced
def partial_and_decorators():
    def counted(function):
        @functools.wraps(function)
        def wrapper(*args, **kwargs):
            wrapper.calls += 1
            return function(*args, **kwargs)

        wrapper.calls = 0
        return wrapper

    class Doubled:
        def __init__(self, function):
            functools.update_wrapper(self, function)
            self.function = function

        def __call__(self, x):
            return 2 * self.function(x)

    @Doubled
    def law(x):
        return math.sin(x)

    @counted
    @np.errstate(over="ignore")
    def model(stiffness, t, y, *, damping=0.0):
        return [y[1], -stiffness * law(y[0]) - damping * y[1]]

    return functools.partial(model, 1.5, damping=0.2)


@traced
def closures_and_recursion():
    calls = 0

    def chebyshev(n, x):
        return x**n if n < 2 else 2 * x * chebyshev(n - 1, x) - chebyshev(n - 2, x)

    laws = [lambda y, k=k: chebyshev(k + 2, math.cos(y[k])) for k in range(2)]

    def fun(t, y):
        nonlocal calls
        calls += 1
        return list(map(operator.neg, (law(y) for law in laws)))

    return fun


@traced
def imports_inside():
    def fun(t, y):
        import math as m
        from math import cos

        import numpy
        import scipy.special as sp
        from numpy.linalg import norm

        out = numpy.empty(2)
        out[:] = cos(y[1]) - m.erf(y[0]), sp.j0(3 * norm(y))
        return out

    return fun


@traced
def state_in_a_module():
    plant = types.ModuleType("plant")
    exec("import math\nheat = 0.0\ndef rate():\n    return math.exp(-1 / heat)", vars(plant))

    def fun(t, y):
        plant.heat = 1 + y[0] ** 2
        return [plant.rate() * y[1] - y[0], -plant.rate() * y[1]]

    return fun


@traced
def equations_as_text():
    equations = ["v", "-k * sin(x)"]
    names = {"sin": math.sin, "k": 2.0}
    return lambda t, y: [eval(text, {**names, "x": y[0], "v": y[1]}) for text in equations]


@traced
def names_from_numpy():
    def fun(t, y):
        d = zeros((2, 1))
        d[0, 0] = sin(pi * t) - y[0]
        d[1] += array([exp(-y[0])])
        return d.flatten()

    return fun


@traced
def buffers_with_views():
    class Wave:
        def __init__(self):
            self.out = np.zeros(12)
            self.du, self.dv = self.out[:6], self.out[6:]
            self.padded = np.zeros(8)

        def __call__(self, t, y):
            self.padded[1:-1] = y[:6]
            np.copyto(self.du, y[6:])
            np.add(self.padded[2:], self.padded[:-2], out=self.dv)
            self.dv -= 2 * y[:6]
            return self.out.copy()

    return {"fun": Wave(), "y0": np.sin(np.arange(12.0))}


@traced
def constants_used_as_buffers():
    def fun(t, y):
        force = np.array([0.0, -1.0])
        force += -0.3 * y
        turn = np.eye(2)
        turn[0, 1] = y[0]
        return turn.dot(force)

    return fun


@traced
def large_matrix_dot():
    matrix = np.random.default_rng(0).normal(size=(150, 150)) / 15
    return {"fun": lambda t, y: matrix.dot(np.tanh(y)) - y, "y0": np.cos(np.arange(150.0))}


@traced
def state_space_with_np_matrix():
    a, b = (np.array(x).view(np.matrix) for x in ([[0, 1.0], [-2, -0.3]], [[0], [1.0]]))
    gain = np.array([[0.5, 0.2]]).view(np.matrix)

    def fun(t, y):
        x = y.reshape(2, 1)
        u = np.sin(t) - (gain * x)[0, 0]
        return (a * x + b * u).A1 + np.asarray(a @ y).ravel() * 0.1

    return fun


@traced
def lambdified_with_math():
    import sympy as sm

    t, x, v = sm.symbols("t x v")
    force = sm.Piecewise((-x, x > 0), (-4 * x, True)) - sm.Abs(v) * v / 5 + sm.Heaviside(t - 1)
    return sm.lambdify((t, (x, v)), [v, force + sm.Max(sm.cos(t), 0)], "math")


@traced
def lambdified_matrices():
    import sympy as sm

    x, v = sm.symbols("x v")
    mass = sm.lambdify((x, v), sm.Matrix([[1, 0], [0, 2 + sm.cos(x)]]), "numpy")
    spring = sm.Piecewise((x, (x > -0.2) & (x < 0.5)), (3 * x, True))
    load = sm.lambdify((x, v), sm.Matrix([v, -spring - sm.Min(v, 0.1) + sm.erf(x)]), cse=True)
    return lambda t, y: la.solve(mass(*y), load(*y)).squeeze()


@traced
def numba_helpers():
    import numba

    @numba.njit
    def pulls(y):
        out = np.zeros_like(y)
        for i in numba.prange(len(y)):
            out[i] = math.sin(y[i - 1] - y[i])
        return out

    @numba.vectorize
    def leaky(x):
        return x if x > 0.7 else 0.1 * x + 0.63

    return lambda t, y: pulls(y) - leaky(y)


@traced
def cached_helpers():
    @functools.cache
    def coupling(n):
        return np.ones((n, n)) - n * np.eye(n)

    class Model:
        @functools.cached_property
        def gain(self):
            return math.sqrt(2)

        def fun(self, t, y):
            return self.gain * coupling(len(y)) @ y + daylight(t)

    @functools.lru_cache(maxsize=8)
    def daylight(t):
        return max(0, math.sin(3 * t))

    return Model().fun


@traced
def talkative():
    logger, stream = logging.Logger("plant"), io.StringIO()
    logger.addHandler(logging.StreamHandler(stream))

    def fun(t, y):
        logger.info("t=%.3f y=%s first=%g", t, y, y[0])
        print(t, y, f"{y[0]:8.3e} {t!r}", "%5.2f" % t, np.round(y, 2), file=stream)  # noqa: UP031
        assert np.all(np.isfinite(y)) and y.shape == (2,), "the state is broken"
        return -y

    return fun


@traced
def progress_bar():
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0

    def fun(t, y, bar, state):
        last, width = state
        count = int((t - last) / width)
        bar.update(count)
        state[0] = last + width * count
        return [y[1], -y[0]]

    return {"fun": fun, "args": (Bar(total=100, file=io.StringIO()), [0, 0.03])}


@traced
def errors_as_branches():
    doses = [2.0, 0.5]

    def fun(t, y):
        try:
            dose = doses[int(t)]
        except IndexError:
            dose = 0
        if not isinstance(t, float) or y.ndim != 1:
            raise TypeError
        return dose - y

    return fun


@traced
def tuple_with_methods_and_a_bunch():
    class Spring(NamedTuple):
        k: float

        def force(self, x):
            return -self.k * math.sin(x)

    class Bunch(dict):
        __getattr__ = dict.__getitem__

    def fun(t, y, p):
        d = np.ndarray(2)
        d[0], d[1] = p.shape(y[1]), p.spring.force(y[0]) * p.spring[0]
        return d

    return {"fun": fun, "args": (Bunch(shape=math.tanh, spring=Spring(2.0)),)}


@traced
def formulas_typed_by_the_user():
    def fun(t, y):
        names = {**vars(math), "x": y[0], "v": y[1]}
        return [eval("tanh(v)", names), eval("-sin(x) * pi", dict(np.__dict__), {"x": y[0]})]

    return fun


@traced
def exact_fractions():
    third = fractions.Fraction(1, 3)
    return lambda t, y: [third * y[1], y[0] / third - y[1] * third]
