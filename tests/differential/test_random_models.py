"""The first few random models. against_scipy.py runs any number of them."""

import pytest
from against_scipy import FAILURE, RIGHT, WRONG, Judge, by_bplint, judge, model_of
from random_models import FAMILIES, source_of


@pytest.fixture(scope="module")
def verdict_on():
    judge = Judge(seconds=10)
    yield judge
    judge.close()


MISLEADING = [30092, 30859, 31019, 31051, 31141, 31176, 31657]  # to an embedded error estimate


@pytest.mark.parametrize("seed", [*range(6 * len(FAMILIES)), *MISLEADING])
def test_both_drivers_agree_with_scipy(verdict_on, seed):
    verdict, reason = verdict_on(seed)
    assert verdict == RIGHT, f"{verdict}. {reason}\n{source_of(seed)}"


def test_the_judge_sees_a_spoilt_result():
    model = model_of(0)
    results = by_bplint(model)
    results["solve"].y[0, -1] += 0.5
    assert judge(model, results)[0] == WRONG
    results["solve"].success = False
    assert judge(model, results)[0] == FAILURE
