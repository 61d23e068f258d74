from pathlib import Path

import numpy as np

import beamee

ROOT = Path(__file__).parents[1]
PAPER_METHODS = ("waterfill", "reference")


def random_omega(seed=0, shape=(3, 2, 6)):
    return 1e-12 * np.random.default_rng(seed).exponential(size=shape) ** 2


def random_problem(seed=0, shape=(3, 2, 6), **parameters):
    return beamee.Problem(random_omega(seed, shape), **parameters)


def random_power(problem, seed=0):
    power = np.random.default_rng(seed).exponential(size=(problem.n_users, problem.n_beams))
    return power * (0.9 * problem.default_total / power.sum())


def distance(power, other):
    return np.abs(power - other).sum() / np.abs(other).sum()


def assert_trustworthy(result):
    """Converged, and rightly so by the NumPy model."""
    assert result.status == "converged"
    model = beamee.evaluate(result.problem, result.power)
    assert model.stationarity <= 1.001e-6
    assert result.total_power <= result.problem.p_max * (1 + 1e-12)
    np.testing.assert_allclose(result.ee, model.ee, rtol=1e-9)
    np.testing.assert_allclose(result.rates, model.rates, rtol=1e-8, atol=1e-12 * result.sum_rate)
