import json

import numpy as np
import pytest
from helpers import random_problem
from scipy.optimize import minimize_scalar

import beamee
from beamee.reference.ergodic import draw_samples, solve_ergodic


def test_the_ergodic_solver_matches_a_scalar_search():
    problem = beamee.Problem([[[3.0], [1.0]]], p_max=100.0, noise=1.0)
    samples = draw_samples(problem, 20)
    gains = (np.abs(samples[0]) ** 2).sum(axis=(1, 2))
    best = minimize_scalar(lambda p: -np.log2(1 + gains * p).mean() / (5 * p + 11), bounds=(0, 100))
    result = solve_ergodic(problem, samples)
    assert result.status == "converged" and result.ee == pytest.approx(-best.fun, rel=1e-7)
    assert result.power.item() == pytest.approx(best.x, rel=1e-3)


def test_the_ergodic_solver_states_its_limits():
    problem = random_problem(0, (2, 2, 17))
    with pytest.raises(ValueError, match="M <= 16"):
        solve_ergodic(problem, draw_samples(problem, 2))


@pytest.mark.slow
def test_the_theory_holds(cli):
    run = cli("theory", "--quick", "--json")
    tables = json.loads(run.out)
    assert run.code == 0
    accuracy = tables["de_accuracy"]
    assert -0.02 < accuracy["clustered"]["median"] < 0.002
    assert accuracy["line_of_sight"]["lowest"] < -0.01  # The DE is visibly low with few beams.
    assert 0 < tables["ergodic_loss"]["iid"]["on_its_samples"] < 0.05
    symmetric, plain = tables["proposition_1"].values()
    assert abs(symmetric["gain"]) < 1e-6 and symmetric["off_diagonal"] < 1e-3
    assert plain["gain"] > 1e-3  # Without the symmetry, full covariances fit the samples' noise.
