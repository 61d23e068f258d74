"""Weights, floors and limits, against answers that are known apart from our solvers."""

import itertools
import json

import numpy as np
import pytest
from helpers import PAPER_METHODS, distance, random_omega, random_power, random_problem
from scipy.optimize import brentq, minimize

import beamee
from beamee.validation import assert_solver, judge_solver, make_bank
from beamee.validation.suites import global_optimum

METHODS = (*PAPER_METHODS, "newton")
every = pytest.mark.parametrize("method", METHODS)
STATION = np.arange(6) < 3
EXTRAS = {
    "weights": {"weights": [1, 0, 3]},
    "floors": {"min_rates": [1.5, 1.5, 0.5]},
    "caps": {"beam_max": 0.12, "user_max": [0.2, np.inf, 0.1]},
    "limits": {
        "limits": [
            (STATION, 0.1),
            (2 * STATION, 0.2),
            (np.eye(3, 6), 0),
            (random_omega()[0, 0], 1e-13),
        ]
    },
    "noise": {"noise": [1e-14, 3e-14, 2e-13], "min_rates": 0.4},
    "all": {"weights": [3, 2, 1], "min_rates": 1.2, "beam_max": 0.15, "user_max": 0.3},
}


def assert_right(result):
    report = beamee.check(result.problem, result.power, 1.01e-6, objective=result.objective)
    assert result.converged and report.ok, result.message
    assert (result.ee, result.value) == pytest.approx((report.ee, report.value), rel=1e-9)


@every
def test_weighted_and_capped_water_filling_in_closed_form(method):
    # Each user has a beam of its own, on which dR/dλ = g·u² with u = 2/(1 + √(1 + 4gλ)).
    gains, weights, caps = (
        np.array([4.0, 1, 2, 0.1]),
        np.array([1.0, 3, 2, 1]),
        np.array([9, 9, 0.5, 9]),
    )

    def powers(mu):
        u = np.minimum(np.sqrt(mu / (weights * gains)), 1)
        return np.minimum((1 - u) / (gains * u * u), caps)

    mu = brentq(lambda mu: powers(mu).sum() - 4, 1e-3, 10, xtol=1e-15)
    problem = beamee.Problem(np.diag(gains)[:, None], 4.0, 1.0, weights=weights, beam_max=caps)
    result = beamee.solve(problem, method, objective="sum_rate")
    np.testing.assert_allclose(result.power, np.diag(powers(mu)), atol=1e-5)
    assert [(found.kind, found.place) for found in result.binding] == [
        ("p_max", 0),
        ("beam_max", 2),
    ]
    assert result.multipliers["p_max"] == pytest.approx(mu / np.log(2), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["ee", "max_min"])
@pytest.mark.parametrize("name", EXTRAS)
def test_all_methods_converge_and_mm_has_the_same_iterates(name, objective):
    problem = random_problem(**EXTRAS[name])
    fast, reference, newton = (
        beamee.solve(problem, m, objective=objective, trace=True) for m in METHODS
    )
    for result in (fast, reference, newton):
        assert_right(result)
    steps = min(fast.iterations, reference.iterations) + 1
    np.testing.assert_allclose(fast.history[:steps], reference.history[:steps], rtol=1e-6)
    assert all(beamee.check(problem, power).feasible for power in fast.trace.iterates)
    assert np.diff(fast.history).min() > -1e-9 * fast.value
    if objective == "ee" and name != "weights":
        assert distance(fast.trace.iterates[steps - 1], reference.trace.iterates[steps - 1]) < 1e-4


def test_the_frozen_reading_takes_weights_and_caps_but_no_floors():
    problem = random_problem(weights=[1, 2, 3], beam_max=0.1)
    fast, reference = (
        beamee.solve(problem, m, de="frozen", max_iterations=3) for m in PAPER_METHODS
    )
    np.testing.assert_allclose(fast.history, reference.history, rtol=1e-7)
    with pytest.raises(ValueError, match="frozen"):
        beamee.solve(problem.replace(min_rates=1), de="frozen")


@every
def test_idle_extras_and_a_noise_for_each_user_change_nothing(method):
    problem, factors = random_problem(), np.array([1, 10, 0.1])
    plain = beamee.solve(problem, method)
    noisy = problem.replace(
        omega=problem.omega * factors[:, None, None], noise=problem.noise * factors
    )
    assert (
        distance(beamee.solve(noisy, method).power, plain.power) < 1e-8 and plain.value == plain.ee
    )
    idle = beamee.solve(problem.replace(weights=2, user_max=5.0), method, plain.power)
    assert idle.value == pytest.approx(2 * plain.ee, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXTRAS)
def test_slsqp_finds_nothing_better_nearby(name):
    problem = random_problem(**EXTRAS[name])
    result, rows = beamee.search(problem, effort=0.2), problem.rows
    plain = beamee.Problem(problem.omega, noise=problem.noise)
    weights = np.ones(3) if problem.weights is None else problem.weights
    floors, scale = (
        np.zeros(3) if problem.min_rates is None else problem.min_rates,
        rows.bound + (rows.bound == 0),
    )

    def rates(x):
        return beamee.evaluate(plain, np.maximum(x, 0).reshape(3, 6)).rates

    def room(x):
        return np.append(rates(x) - floors, (rows.bound - rows.load(x)) / scale)

    def slsqp(start):
        return minimize(
            lambda x: -weights @ rates(x) / (5 * x.sum() + 16),
            start,
            method="SLSQP",
            jac="3-point",
            bounds=[(0, None)] * 18,
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-9, "maxiter": 300},
        )

    found = slsqp(0.8 * result.power.ravel())  # Further beams may lead to another local optimum.
    for _ in range(5):
        if room(found.x).min() < -1e-8:  # Its line search can give up just outside a floor.
            found = slsqp(0.99 * found.x)
    assert beamee.check(problem, found.x.reshape(3, 6)).feasible
    assert -found.fun == pytest.approx(result.value, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_grid_on_a_tiny_case(seed):
    plain = random_problem(seed, (2, 1, 2))
    levels = [0, *np.geomspace(1e-3, 1, 22)]
    grid = np.array(list(itertools.product(levels, repeat=4))).reshape(-1, 2, 2)
    grid /= np.maximum(grid.sum(axis=(1, 2), keepdims=True), 1)  # onto the budget
    rates = global_optimum.grid_rates(plain, grid)
    fairest = beamee.search(plain, objective="max_min", effort=0.2)
    assert 0.8 * fairest.value < rates.min(axis=1).max() <= fairest.value
    problem = plain.replace(weights=[1, 2], min_rates=0.4 * fairest.value, user_max=0.55)
    allowed = (rates >= problem.min_rates).all(axis=1) & (grid.sum(axis=2) <= 0.55).all(axis=1)
    best = (rates @ [1, 2] / (5 * grid.sum(axis=(1, 2)) + 12))[allowed].max()
    bounds = beamee.certify(problem, start=problem.default_start())
    assert bounds.closed and 0.8 * bounds.lower < best <= bounds.upper
    assert beamee.search(problem, effort=0.2).value == pytest.approx(bounds.lower, rel=1e-4)


@pytest.mark.parametrize("objective", ["ee", "max_min"])
def test_a_multiplier_is_what_the_constraint_costs(objective):
    problem = random_problem(
        min_rates=[0, 0, 2.6], beam_max=0.15, user_max=0.2, limits=[(STATION, 0.15)]
    )
    result = beamee.solve(problem, "newton", objective=objective)
    assert len({found.kind for found in result.binding}) >= 3
    for kind, place, multiplier in result.binding:
        if kind == "limits":
            eased = [(STATION, 0.15 + 1e-6)]
        else:
            eased = np.array(getattr(problem, kind))
            eased.flat[place] += -1e-6 if kind == "min_rates" else 1e-6
        moved = beamee.solve(
            problem.replace(**{kind: eased}), "newton", result.power, objective=objective
        )
        assert (moved.value - result.value) / 1e-6 == pytest.approx(multiplier, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("method", [*METHODS, "search"])
def test_floors_that_cannot_be_met(method):
    def run(problem):
        return (
            beamee.search(problem, effort=0.05)
            if method == "search"
            else beamee.solve(problem, method)
        )

    proved = run(random_problem(min_rates=[1, 50, 1]))
    assert (
        proved.status == "infeasible"
        and 1 in proved.short_users
        and "no interference" in proved.message
    )
    assert (
        f"{100 * proved.floor_share:.6g}% of its floor" in proved.message
        and proved.floor_share > 0.05
    )
    # Either user alone could have 3 bit/s/Hz, so only the interference is in the way.
    crowded = run(beamee.Problem(np.full((2, 1, 1), 1e-12), min_rates=2.0))
    assert crowded.status == "no_feasible_point" and "Users 1, 2 fall short" in crowded.message
    deaf = run(beamee.Problem(random_omega() * [[[1]], [[0]], [[1]]], min_rates=1e-9))
    assert deaf.status == "infeasible" and "user 2" in deaf.message and deaf.short_users == [1]


def test_no_proof_is_given_for_floors_that_can_just_be_met():
    problem = random_problem(0, (1, 2, 6), beam_max=0.3)
    most = beamee.solve(problem, "newton", objective="max_min").value
    assert beamee.solve(problem.replace(min_rates=most * (1 - 1e-5))).converged
    assert beamee.solve(problem.replace(min_rates=most * (1 + 1e-4))).status == "infeasible"


@every
def test_a_start_need_not_meet_the_floors_but_must_meet_the_limits(method):
    problem = random_problem(min_rates=1.0, user_max=0.3)
    assert_right(beamee.solve(problem, method, np.zeros((3, 6))))
    with pytest.raises(ValueError, match="exceeds the cap of user 1"):
        beamee.solve(problem, method, 0.5 * np.eye(3, 6) * [[1], [0], [0]])


@pytest.mark.parametrize(
    ("extras", "cause"),
    [
        ({"weights": [1, 2]}, "each of the 3 users"),
        ({"weights": 0}, "all zero"),
        ({"min_rates": [1, -1, 1]}, "negative"),
        ({"min_rates": np.inf}, "infinite"),
        ({"beam_max": [1, 2, 3]}, "each of the 6 beams"),
        ({"user_max": np.nan}, "NaN"),
        ({"noise": [1e-13, 0, 1e-13]}, "positive"),
        ({"limits": (STATION, 1.0)}, "no pair"),
        ({"limits": [(np.ones(3), 1.0)]}, r"\(K, 1\)"),
        ({"limits": [(-1, 1.0)]}, "negative"),
        ({"limits": [(1, -1.0)]}, "zero or more"),
    ],
)
def test_bad_input(extras, cause):
    with pytest.raises(ValueError, match=cause):
        random_problem(**extras)


def test_check_and_the_judge_know_the_constraints():
    problem = random_problem(**EXTRAS["all"])
    blind = beamee.solve(random_problem())
    reasons = " ".join(beamee.check(problem, blind.power).reasons)
    assert "is exceeded" in reasons and "below its floor" in reasons
    assert "not stationary" in str(beamee.check(random_problem(weights=[50, 1, 1]), blind.power))
    idle = random_problem(user_max=9.0)  # With no constraint at work, the measure is the paper's.
    plain = beamee.evaluate(random_problem(), power := random_power(idle))
    assert beamee.evaluate(idle, power).stationarity == pytest.approx(plain.stationarity, rel=1e-8)
    (case,) = make_bank([problem])
    assert (
        case.value == pytest.approx(beamee.solve(problem).value)
        and case.best_value <= case.upper_ee
    )
    assert_solver(beamee.solve, case, strict=True)
    assert_solver(lambda p: beamee.solve(p, ee_tolerance=1e-5), case, accuracy=1e-3)
    assert judge_solver(lambda _: blind.power, case, accuracy=0.5).verdicts[0].fault == "infeasible"


@pytest.mark.slow
def test_a_seeded_slice_of_random_constraints(cli):
    run = cli("validate", "--constraints", "--cases=18", "--largest=tiny", "--seed=4", "--json")
    assert json.loads(run.out)["failures"] == [] and run.code == 0


@pytest.mark.slow
def test_every_shared_row(shared):
    for row in json.loads((shared / "constrained.json").read_text()):
        omega = np.load(shared / "channels" / row.pop("file"))["omega"]
        best, objective = row.pop("best_known"), row.pop("objective", "ee")
        problem = beamee.Problem(omega, **row)
        for method in ("waterfill", "newton"):
            assert_right(beamee.solve(problem, method, objective=objective))
        if problem.n_beams == 32:
            assert beamee.search(problem, objective=objective).value >= 0.999 * best
