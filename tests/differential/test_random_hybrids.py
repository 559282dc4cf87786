"""The first few random stacks. random_hybrids.py runs any number of them."""

import pytest
from random_hybrids import Stack, check, check_pullback


@pytest.mark.parametrize("seed", range(100))
def test_states_and_derivatives_are_those_of_the_pieces(seed):
    check(Stack(seed))


def test_so_are_the_pullbacks():
    in_reverse = [check_pullback(Stack(seed)) for seed in range(100)]
    assert sum(in_reverse) >= 10
