"""What all the tests share."""

import signal

import pytest
from hypothesis import settings
from scipy.integrate import solve_ivp

import bplint

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell's background job inherits an ignored Ctrl-C, and the tests that press it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(params=["solve_ivp", "solve"])
def integrate(request):
    """BorelPadeLaplace behind each of its two drivers, at a tight tolerance."""
    driver = solve_ivp if request.param == "solve_ivp" else bplint.solve

    def run(fun, span, y0, **options):
        defaults = {"method": bplint.BorelPadeLaplace, "rtol": 1e-9, "atol": 1e-12}
        return driver(fun, span, y0, **defaults | options)

    return run
