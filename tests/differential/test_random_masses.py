"""The random models, rewritten with a mass matrix, agree with SciPy on the plain equation."""

import numpy as np
import pytest
from against_scipy import RIGHT, judge, model_of
from random_models import FAMILIES, source_of

import bplint


def with_mass(model, seed):
    """Once with a regular matrix, and once with an algebraic copy of y that the rates read."""
    n, random = len(model.y0), np.random.default_rng(seed)
    mass = np.diag(random.uniform(0.5, 2, n))

    def regular(t, y):
        return mass @ np.array(model.f(t, y))

    def singular(t, y):
        return np.concatenate([regular(t, y[n:]), y[:n] - y[n:]])

    options = {"t_eval": model.times, "rtol": model.rtol, "max_steps": 20_000}
    results = {
        "regular": bplint.solve(regular, model.span, model.y0, mass_matrix=mass, atol=model.atol,
                                **options),
        "singular": bplint.solve(singular, model.span, np.tile(model.y0, 2), atol=model.atol,
                                 mass_matrix=np.pad(mass, (0, n)), **options),
    }  # fmt: skip
    results["singular"].y = results["singular"].y[n:]
    return results


@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_both_forms_agree_with_scipy(seed):
    model = model_of(seed)
    verdict, reason = judge(model, with_mass(model, seed))
    assert verdict == RIGHT, f"{verdict}. {reason}\n{source_of(seed)}"
