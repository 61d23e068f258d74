"""Multipliers and stationarity with coefficients that HiGHS would drop or refuse."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize

import beamee

OMEGA = beamee.generate_omega(3, 2, 6)


def test_a_tiny_floor_leaves_the_budgets_multiplier_alone():
    result = beamee.solve(beamee.Problem(OMEGA, p_max=0.1, min_rates=1e-14))
    assert result.multipliers["p_max"] == pytest.approx(1.3884, abs=1e-4)


@pytest.mark.parametrize("cap", [0, 1e-14, 1e-9])
def test_a_tiny_cap_has_the_multiplier_of_a_small_one(cap):
    def solved(cap):
        return beamee.solve(beamee.Problem(OMEGA, p_max=0.1, user_max=[cap, 1, 1]), "newton")

    gain = (solved(2e-7).ee - solved(1e-7).ee) / 1e-7
    assert solved(cap).multipliers["user_max"][0] == pytest.approx(gain, rel=1e-3)


@pytest.mark.parametrize("span", [1e9, 1e12, 1e16])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_limit_whose_weights_span_many_decades(span, seed):
    weights = span ** np.random.default_rng(seed).uniform(size=(3, 6))
    weights /= weights.min()
    problem = beamee.Problem(OMEGA, limits=[(weights, 0.01)])
    result = beamee.solve(problem, "newton")
    assert result.converged and beamee.check(problem, result.power).ok
    assert not beamee.check(problem, 0.99 * result.power).ok
    looser = beamee.solve(problem.replace(limits=[(weights, 0.0100001)]), "newton", result.power)
    assert result.multipliers["limits"][0] == pytest.approx((looser.ee - result.ee) / 1e-7, 1e-3)


def test_a_failure_of_highs_is_not_reported_as_zero_multipliers(monkeypatch):
    result = beamee.solve(beamee.Problem(OMEGA, p_max=0.1, min_rates=0.1))
    monkeypatch.setattr(scipy.optimize, "linprog", lambda *_, **__: SimpleNamespace(success=False))
    with pytest.warns(UserWarning, match="linear program for the multipliers failed"):
        assert np.isnan(result.multipliers["p_max"])
