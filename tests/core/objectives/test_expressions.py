"""Reading a user's objective: its value and slopes, and what is refused."""

import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
from helpers import random_power, random_problem
from scipy.special import entr, huber, kl_div, logsumexp

import beamee
from beamee import objectives
from beamee.objectives.goal import goal_of
from beamee.objectives.named import from_name, name_of

PROBLEM = random_problem()
MATRIX = np.array([[2.0, 1, 0], [1, 2, 0], [0, 0, 1]])


def drawn(power):
    return 5 * power.sum() + 16


# Each in CVXPY, of the model, and in NumPy, of the rates r and the powers p
PAIRS = {
    "resource": (
        objectives.resource_efficiency(2),
        lambda r, p: r.sum() / drawn(p) + 2 * r.sum() / 21,
    ),
    "fair": (objectives.fair_ee(), lambda r, p: r.prod() ** (1 / 3) / drawn(p)),
    "user": (objectives.sum_user_ee(), lambda r, p: (r / (5 * p.sum(1) + 16 / 3)).sum()),
    "least": (objectives.least_user_ee(), lambda r, p: (r / (5 * p.sum(1) + 16 / 3)).min()),
    "root": (objectives.amplifier(0.5), lambda r, p: r.sum() / (5 * p.sum() ** 0.5 + 16)),
    "by beam": (
        objectives.amplifier(xi=np.arange(6)),
        lambda r, p: r.sum() / ((p @ np.arange(6)).sum() + 16),
    ),
    "reciprocals": (
        lambda m: cp.sum(m.rates) * cp.inv_pos(drawn(m.power)) - cp.sum(1 / m.rates),
        lambda r, p: r.sum() / drawn(p) - (1 / r).sum(),
    ),
    "a quotient as a cost": (
        lambda m: m.rates[1] - cp.sum(m.power[0]) / drawn(m.power),
        lambda r, p: r[1] - p[0].sum() / drawn(p),
    ),
    "nested": (
        lambda m: cp.log(cp.min(m.rates / drawn(m.power)) / (1 + cp.max(m.power))),
        lambda r, p: np.log(r.min() / drawn(p) / (1 + p.max())),
    ),
    "means": (
        lambda m: cp.harmonic_mean(m.rates) + cp.geo_mean(m.rates, [1, 0, 3]),
        lambda r, p: 3 / (1 / r).sum() + r[0] ** 0.25 * r[2] ** 0.75,
    ),
    "soft least": (
        lambda m: (
            -cp.log_sum_exp(-900 * m.rates) - cp.sum(cp.logistic(-m.rates) + cp.exp(-m.rates))
        ),
        lambda r, p: -logsumexp(-900 * r) - (np.logaddexp(0, -r) + np.exp(-r)).sum(),
    ),
    "sorted": (
        lambda m: cp.sum_smallest(m.rates, 2) - cp.sum_largest(m.power, 5),
        lambda r, p: np.sort(r)[:2].sum() - np.sort(p, None)[-5:].sum(),
    ),
    "norms": (
        lambda m: -cp.sum(cp.norm(m.power, axis=1)) - cp.pnorm(m.power[0] - 0.05, 3),
        lambda r, p: -np.linalg.norm(p, axis=1).sum() - np.linalg.norm(p[0] - 0.05, 3),
    ),
    "kinked norms": (
        lambda m: -cp.norm1(m.power.T @ [1, -1, 0]) - cp.norm_inf(m.power[1:, ::2] - 0.1),
        lambda r, p: -np.abs(p[0] - p[1]).sum() - np.abs(p[1:, ::2] - 0.1).max(),
    ),
    "squares": (
        lambda m: -cp.quad_form(m.power[:, 1], MATRIX) - cp.sum(cp.huber(m.power - 0.05, 0.02)),
        lambda r, p: -p[:, 1] @ MATRIX @ p[:, 1] - 2 * huber(0.02, p - 0.05).sum(),
    ),
    "entropies": (
        lambda m: cp.sum(cp.entr(m.power[0]) - cp.kl_div(m.power[1], m.power[2])),
        lambda r, p: (entr(p[0]) - kl_div(p[1], p[2])).sum(),
    ),
    "saturating": (
        lambda m: cp.sum(cp.log1p(cp.minimum(m.rates, 1))) - cp.sum(cp.pos(m.power - 0.05)),
        lambda r, p: np.log1p(np.minimum(r, 1)).sum() - np.maximum(p - 0.05, 0).sum(),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_the_value_and_the_gradient_match_numpy(name):
    objective, in_numpy = PAIRS[name]

    def value(power):
        return in_numpy(beamee.evaluate(PROBLEM, power).rates, power)

    power = random_power(PROBLEM)
    found = beamee.evaluate(PROBLEM, power, objective=objective)
    assert found.value == pytest.approx(value(power), rel=1e-12)
    assert found.ee == pytest.approx(beamee.evaluate(PROBLEM, power).ee, rel=1e-14)
    formula = goal_of(PROBLEM, objective).value(found.rates * math.log(2), power) / math.log(2)
    assert formula == pytest.approx(value(power), rel=1e-12)
    steps = 1e-6 * power.ravel()[:, None, None] * np.eye(18).reshape(18, 3, 6)
    slopes = [(value(power + step) - value(power - step)) / (2 * step.sum()) for step in steps]
    np.testing.assert_allclose(found.gradient.ravel(), slopes, atol=1e-5 * np.abs(slopes).max())


def uses_numpy(m):
    return np.log(m.rates).sum()


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (lambda m: m.rates[0] * m.rates[1], r"multiplies rates in `rates\[0\] \* rates.*geo_mean"),
        (lambda m: cp.prod(m.rates), "multiplies rates"),
        (lambda m: m.rates[0] - m.rates[1], r"fall as a rate rises, through `-\(rates\[1\]\)`"),
        (lambda m: -cp.square(m.rates[0] - m.rates[1]), "fall as a rate rises"),
        (lambda m: m.rates[0] - m.rates[1] / drawn(m.power), "fall as a rate rises"),
        (lambda m: -drawn(m.power) / cp.sum(m.rates), "Turn the quotient over"),
        (lambda m: cp.sum(m.rates) / cp.sum(m.power), r"`sum\(power\)` can reach zero"),
        (lambda m: cp.sum(m.rates) / (1 - cp.sum(m.power)), "can reach zero"),
        (lambda m: cp.sum(m.rates) / cp.square(cp.sum(m.power) - 0.3), "can reach zero"),
        (lambda m: m.rates[0] / (cp.max(m.power) + cp.min(m.power) + 1), "neither convex nor"),
        (lambda m: m.rates / drawn(m.power), r"shape \(3,\).*cp.sum"),
        (lambda m: cp.max(m.rates), r"not concave in `max\(rates\)`"),
        (lambda m: cp.sum(m.rates) - cp.sqrt(cp.sum(m.power)), "belongs in a denominator"),
        (lambda m: cp.sum(m.rates) - cp.Variable(), "variable of your own"),
        (lambda m: cp.sum(m.rates) - cp.sigma_max(m.power), "does not know"),
        (lambda m: np.nan * cp.sum(m.rates), "NaN"),
        (lambda m: cp.sum(cp.log(m.rates - 100)), r"at the start, `log\(rates.* is NaN"),
        (uses_numpy, r"at `return np.log\(m.rates\).sum\(\)`.*cp.log"),
        (lambda m: np.sum(m.rates), "cp.sum"),
        (lambda m: min(m.rates), "cp.min"),
        (lambda m: 3.0, "returned float"),
        (3.0, "or a function"),
        ("fair", "choose from .*fair_ee"),
        ("resource_efficiency:b=2", "takes beta=NUMBER"),
        ("resource_efficiency:beta=-1", "beta must be zero or more"),
        ("amplifier:xi=1,2", "one for each of the 6 beams"),
        ("user:mine", "own function 'mine'"),
        ("mine.py:f", "unknown objective"),
    ],
)
def test_a_bad_objective_is_refused_by_its_part(objective, words):
    with pytest.raises(beamee.InputError, match=words):
        beamee.solve(PROBLEM, "reference", objective=objective)


@pytest.mark.slow
@pytest.mark.parametrize("objective", [objectives.fair_ee(), lambda m: cp.sum(cp.log(m.rates))])
def test_an_infinite_slope_is_no_start_and_no_answer(objective):
    power = beamee.solve(PROBLEM.replace(user_max=[1, 0, 1]), "reference").power
    with pytest.raises(beamee.InputError, match=r"infinite slope\. User 2 has no rate"):
        beamee.solve(PROBLEM, "reference", power, objective=objective)
    assert not beamee.check(PROBLEM, power, objective=objective).ok


@pytest.mark.parametrize("name", list(PAIRS)[:6])
def test_a_name_makes_the_same_objective_again(name):
    named, power = PAIRS[name][0], random_power(PROBLEM)
    assert from_name(name_of(named)) == named == pickle.loads(pickle.dumps(named))
    by_name = beamee.evaluate(PROBLEM, power, objective=name_of(named))
    assert by_name.value == beamee.evaluate(PROBLEM, power, objective=named).value


def test_named_objectives_take_the_problems_weights():
    weights, power = np.array([1.0, 0.0, 3.0]), random_power(PROBLEM)
    rates = beamee.evaluate(PROBLEM, power).rates
    own_ees = rates / (5 * power.sum(axis=1) + 16 / 3)
    expected = {
        "resource_efficiency:beta=0": weights @ rates / drawn(power),
        "fair_ee": rates[0] ** 0.25 * rates[2] ** 0.75 / drawn(power),
        "sum_user_ee": weights @ own_ees,
        "least_user_ee": min(own_ees[0], own_ees[2] / 3),
    }
    for name, value in expected.items():
        found = beamee.evaluate(PROBLEM.replace(weights=weights), power, objective=name)
        assert found.value == pytest.approx(value, rel=1e-12)
