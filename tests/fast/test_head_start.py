"""A traced run has no head start, so it shows what Algorithms 3 to 5 do alone."""

from itertools import combinations

import numpy as np
import pytest
from helpers import HARD, distance

import beamee
from beamee.validation.suites.cases import draw_case


def assert_same_iterates(problem, start=None, **options):
    quick, printed = (beamee.solve(problem, start=start, trace=t, **options) for t in (False, True))
    steps = min(len(quick.history), len(printed.history))
    np.testing.assert_allclose(quick.history[:steps], printed.history[:steps], rtol=1e-9)
    assert quick.status == printed.status and distance(quick.power, printed.power) < 1e-5


@pytest.mark.parametrize("p_max", [0.01, 1.0, 100.0])
@pytest.mark.parametrize("de", ["exact", "frozen"])
def test_at_the_papers_size(p_max, de):
    assert_same_iterates(beamee.Problem(beamee.generate_omega(), p_max), de=de, max_iterations=30)


@pytest.mark.parametrize("name", HARD)
def test_on_edge_cases(name):
    omega, parameters = HARD[name]
    assert_same_iterates(beamee.Problem(omega, **parameters))


def test_on_random_cases():
    for case in (draw_case(2, index, "medium") for index in range(150)):
        pairs = combinations(case.problem.omega, 2)
        # Between identical users, rounding error picks the winner.
        if not any(np.allclose(one, other, rtol=1e-9, atol=0) for one, other in pairs):
            assert_same_iterates(case.problem, case.start)


def test_identical_users_end_on_a_saddle_no_more_often_than_without_it():
    rng, saddles = np.random.default_rng(1), {False: 0, True: 0}
    for _ in range(60):
        omega = 1e-12 * rng.exponential(size=(rng.integers(2, 5), 2, rng.integers(1, 12))) ** 2
        omega[1] = omega[0]
        for trace in saddles:
            result = beamee.solve(beamee.Problem(omega), trace=trace)
            escaped = beamee.solve(result.problem, "newton", result.power)
            saddles[trace] += escaped.ee > 1.0001 * result.ee
    assert saddles[False] <= saddles[True] and saddles[True] > 0
