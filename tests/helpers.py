import dataclasses
import json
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


def zeroed(*index):
    omega = random_omega()
    omega[index] = 0
    return omega


HARD = {
    "silent user": (zeroed(1), {}),
    "dead beam": (zeroed(..., 2), {}),
    "exact zeros": (zeroed(random_omega(5) < 1e-12), {}),
    "one user": (random_omega(0, (1, 3, 8)), {}),
    "one mode": (random_omega(0, (3, 1, 8)), {}),
    "one beam": (random_omega(0, (3, 2, 1)), {}),
    "more users than beams": (random_omega(0, (6, 2, 3)), {}),
    "80 dB weaker": (random_omega() * np.array([1, 1e-4, 1e-8])[:, None, None], {}),
    "80 dB stronger": (random_omega() * np.array([1, 1e4, 1e8])[:, None, None], {}),
    "a microwatt": (random_omega(), {"p_max": 1e-6}),
    "a microwatt, 80 dB down": (1e-8 * random_omega(), {"p_max": 1e-6}),
    "a megawatt": (random_omega(), {"p_max": 1e6}),
    "unequal users": ([random_omega(n, (n, 6)) for n in (2, 1, 4)], {}),
    "sum rate": (random_omega(), {"xi": 0.0, "p_c": 0.0, "p_s": 1.0}),
    "no static power": (random_omega(), {"p_s": 0.0}),
}


def quadriga_row(shared, name, p_max):
    rows = json.loads((shared / "channels/expected.json").read_text())
    (row,) = (row for row in rows if (row["file"], row["p_max"]) == (name + ".npz", p_max))
    return beamee.Problem(np.load(shared / "channels" / row["file"])["omega"], p_max=p_max), row


SUFFIXES = [".mat", ".npz", ".json", ".csv"]


def assert_same(left, right):
    if dataclasses.is_dataclass(left):
        for field in dataclasses.fields(left):
            assert_same(getattr(left, field.name), getattr(right, field.name))
    elif isinstance(left, tuple):
        for pair in zip(left, right, strict=True):
            assert_same(*pair)
    elif isinstance(left, np.ndarray):
        np.testing.assert_array_equal(left, right, strict=True)
    else:
        assert left == right
