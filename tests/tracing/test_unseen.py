"""Whatever `fun` does is on the tape, or is warned of. Each case hides a narrow pulse of area 1."""

import abc
import contextlib
import dataclasses
import enum
import functools
import importlib.util
import inspect
import math
import types
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bplint
from bplint import BorelPadeLaplace, TracingWarning

pytestmark = pytest.mark.parametrize("driver", [solve_ivp, bplint.solve], ids=["ivp", "solve"])
TRACED = []


def pulse(t):
    return 100.0 if 40 < t < 40.01 else 0.0


def dose(driver, rate):
    """The integral of rate(t), the messages of the warnings, and the result."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = driver(
            lambda t, y: [rate(t), -y[1] / 50], (0, 100), [0, 1], BorelPadeLaplace, rtol=1e-8
        )
    assert result.success, result.message
    return result.y[0, -1], [str(w.message) for w in caught if w.category is TracingWarning], result


def through(owner):
    """A rate that is read back from the object to which the time is assigned."""

    def rate(t):
        owner.time = t
        return owner.flow

    return rate


@TRACED.append
def own_setattr():
    class Valve:
        def __setattr__(self, name, value):
            object.__setattr__(self, "flow", pulse(value))

    return through(Valve())


@TRACED.append
def own_setattr_by_super():
    class Valve:
        def __setattr__(self, name, value):
            super().__setattr__("flow", pulse(value))

    return through(Valve())


@TRACED.append
def own_setattr_into_a_dict():
    class Valve:
        def __init__(self):
            self.__dict__["kept"] = {}

        def __setattr__(self, name, value):
            self.kept[name] = value

        def __getattr__(self, name):
            return pulse(self.kept["time"])

    return through(Valve())


@TRACED.append
def own_getattribute():
    class Valve:
        flow = 0.0

        def __getattribute__(self, name):
            if name == "flow":
                return pulse(object.__getattribute__(self, "time"))
            return object.__getattribute__(self, name)

    return through(Valve())


@TRACED.append
def property_with_a_setter():
    class Valve:
        time = property(None, lambda self, t: setattr(self, "flow", pulse(t)))

    return through(Valve())


@TRACED.append
def descriptor_that_checks():
    class Real:
        def __set_name__(self, kind, name):
            self.name = name

        def __set__(self, owner, value):
            owner.__dict__[self.name] = float(value)

        def __get__(self, owner, kind):
            return owner.__dict__[self.name]

    class Valve:
        time = Real()
        flow = property(lambda self: pulse(self.time))

    return through(Valve())


@TRACED.append
def descriptor_that_keeps_the_value_itself():
    class Shared:
        def __set__(self, owner, value):
            self.value = value

        def __get__(self, owner, kind):
            return pulse(self.value)

    class Valve:
        time = flow = Shared()

    return through(Valve())


@TRACED.append
def descriptor_read_on_the_class():
    clock = types.SimpleNamespace()

    class OfClass:
        def __get__(self, owner, kind):
            return pulse(clock.now)

    class Valve:
        flow = OfClass()

    def rate(t):
        clock.now = t
        return Valve.flow

    return rate


@TRACED.append
def property_of_a_metaclass():
    class Meta(type):
        flow = property(lambda cls: pulse(cls.time))

    return through(Meta("Valve", (), {"__module__": __name__}))


@TRACED.append
def setattr_of_a_metaclass():
    class Meta(type):
        def __setattr__(cls, name, value):
            super().__setattr__("flow", pulse(value))

    return through(Meta("Valve", (), {"__module__": __name__}))


@TRACED.append
def singleton_by_a_metaclass():
    class Single(type):
        def __call__(cls):
            if "only" not in vars(cls):
                cls.only = super().__call__()
            return cls.only

    class Clock(metaclass=Single):
        pass

    def rate(t):
        Clock().now = t
        return pulse(Clock().now)

    return rate


@TRACED.append
def singleton_by_new():
    class Pump:
        only = None

        def __new__(cls):
            cls.only = cls.only or super().__new__(cls)
            return cls.only

    Pump().gain = 0.5
    return lambda t: 2 * Pump().gain * pulse(t)


@TRACED.append
def borg():
    class Clock:
        shared = {}  # noqa: RUF012

        def __init__(self):
            self.__dict__ = self.shared

    def rate(t):
        Clock().now = t
        return pulse(Clock().now)

    return rate


@TRACED.append
def classes_that_are_inspected():
    class Law(abc.ABC):
        @abc.abstractmethod
        def rate(self, t): ...

    class Bolus(Law):
        rate = staticmethod(pulse)

    Law.only_kind = Bolus  # a base refers to its subclasses only weakly
    return lambda t: sum(
        kind().rate(t) for kind in (Law, *Law.__subclasses__()) if not inspect.isabstract(kind)
    )


@TRACED.append
def method_of_an_enum():
    class Route(enum.Enum):
        ORAL = 1.0

        def rate(self, t):
            return self.value * pulse(t)

    return lambda t: Route.ORAL.rate(t)


@TRACED.append
def dataclass_that_is_replaced():
    @dataclasses.dataclass(frozen=True)
    class Moment:
        t: float = 0.0

        @functools.cached_property
        def flow(self):
            return pulse(self.t)

    start = Moment()
    return lambda t: dataclasses.replace(start, t=t).flow


@TRACED.append
def dispatch_on_the_type():
    @functools.singledispatch
    def rate(t):
        return 0.0

    rate.register(float, pulse)
    return lambda t: rate(t)


@TRACED.append
def match_on_the_type():
    def rate(t):
        match t:
            case float():
                return pulse(t)
        return 0.0

    return rate


@TRACED.append
def check_against_an_abstract_number():
    import numbers

    return lambda t: pulse(t) if isinstance(t, numbers.Real) and np.isscalar(t) else 0.0


@TRACED.append
def error_of_a_look_up():
    def rate(t):
        try:
            return {4000: 100.0}[int(100 * t) if 39.99 < t < 40.02 else 0]
        except KeyError:
            return 0.0

    return rate


@TRACED.append
def error_raised_by_the_user():
    def checked(t):
        if 40 < t < 40.01:
            raise ValueError("closed")
        return 0.0

    def rate(t):
        try:
            return checked(t)
        except ValueError:
            return 100.0

    return rate


def domain_error(function, argument):
    def rate(t):
        with contextlib.suppress(ValueError, OverflowError):
            return 0 * function(argument((t - 40) * (t - 40.01)))
        return 100.0

    TRACED.append(pytest.param(lambda: rate, id=f"domain_of_{function.__name__}"))


domain_error(math.sqrt, lambda x: x)
domain_error(math.log, lambda x: x)
domain_error(math.acosh, lambda x: 1 + x)
domain_error(math.asin, lambda x: 1 - x / 2e3)
domain_error(math.exp, lambda x: 709.782712893384 - x)


@pytest.mark.parametrize("make", TRACED)
def test_pulse_is_on_the_tape(driver, make):
    area, warned, _ = dose(driver, make())
    assert not warned
    assert area == pytest.approx(1, rel=1e-5)


def refusal_is_caught(t):
    try:
        return pulse(t) * {t: 1.0}[t]
    except Exception:
        return 0.0


def missing_attribute_is_caught(t):
    try:
        return pulse(t) * len(memoryview(np.atleast_1d(t)))
    except TypeError:
        return 0.0


def opaque_helper_with_a_window(t):
    gain = {float(t): 100.0}.popitem()[1]
    return gain if 40 < t < 40.01 else 0.0


def numpy_error_is_caught(t):
    try:
        with np.errstate(invalid="raise"):
            return 0 * np.sqrt((t - 40) * (t - 40.01))
    except FloatingPointError:
        return 100.0


@pytest.mark.parametrize(
    "rate",
    [
        refusal_is_caught,
        missing_attribute_is_caught,
        opaque_helper_with_a_window,
        numpy_error_is_caught,
    ],
)
def test_what_is_not_on_the_tape_is_warned_of(driver, rate):
    area, warned, _ = dose(driver, rate)
    assert len(warned) == 1 or area == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("name", ["wave", "signal", "code", "queue", "random.walk"])
def test_module_named_like_a_standard_one(driver, name, tmp_path):
    path = tmp_path / "model.py"
    path.write_text(
        "import math\n"
        "class Pump:\n"
        "    def rate(self, t):\n        return 100 * (40 < t < 40.01) + 0 * math.sin(t)\n"
        "pump = Pump()\n"
        "def rate(t):\n    return pump.rate(t) + 0 * math.cos(t)\n"
    )
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    area, warned, _ = dose(driver, lambda t: module.rate(t))
    assert area == pytest.approx(1) and not warned


def test_event_that_writes_into_y(driver):
    def floor(t, y):
        if y[0] < 0:
            y[0] = 0
        return 1.0

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        options = {"events": floor, "max_step": 0.01}
        result = driver(lambda t, y: [-1], (0, 2), [1], BorelPadeLaplace, **options)
    assert result.y[0, -1] > -0.02 or "`jumps`" in str(caught[0].message)
