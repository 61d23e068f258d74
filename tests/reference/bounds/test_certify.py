import json
import os
import signal

import numpy as np
import pytest
from helpers import HARD, SUFFIXES, assert_same, random_omega, random_problem
from scipy.optimize import brentq, minimize_scalar

import beamee
from beamee.model.de import interference_at
from beamee.reference.bounds.box_bound import Relaxation
from beamee.reference.bounds.box_multipliers import improve
from beamee.reference.bounds.boxes import cut_hopeless_ends, link_modes, root_box
from beamee.reference.bounds.incumbent import Incumbent
from beamee.reference.bounds.roots import most_useful_power
from beamee.validation import load_bank
from beamee.validation.suites import global_optimum

# Algorithm 1 ends well below the global optimum here.
TRAP = max(load_bank(), key=lambda case: case.best_ee / case.ee).problem


def assert_consistent(found):
    report = beamee.check(found.problem, found.power)
    assert report.feasible and report.ee == pytest.approx(found.lower, rel=1e-12)
    _, _, lowers, uppers = found.history.T
    assert np.all(np.diff(lowers) >= 0) and np.all(np.diff(uppers) <= 1e-15 * found.upper)
    assert found.lower <= found.upper < np.inf


@pytest.mark.parametrize("share", [0.5, 0.9, 0.999])
@pytest.mark.parametrize("gain", [3.0, 300.0])
def test_the_most_useful_power_keeps_all_that_beats_the_incumbent(gain, share):
    # With one antenna, EE falls back to the incumbent's at a power that a root finder gives.
    problem = beamee.Problem([[[gain]]], noise=1.0, p_max=1e4)
    best = beamee.solve(problem)
    ee = share * best.ee

    def rate(power):
        return beamee.evaluate(problem, [[power]]).rates[0]

    def beyond(price):
        """Where the tangent of the rate with this slope meets the incumbent's line."""
        top = minimize_scalar(lambda p: price * p - rate(p), bounds=(0, 1e4)).fun
        return (-top - ee * problem.circuit_power) / (problem.xi * ee - price)

    crossing = brentq(lambda p: beamee.evaluate(problem, [[p]]).ee - ee, best.total_power, 1e4)
    limit = most_useful_power(Relaxation(problem, 0, problem.p_max), ee * np.log(2), np.inf)
    assert crossing <= limit == pytest.approx(beyond(problem.xi * ee / 2), rel=1e-4)


@pytest.mark.parametrize("index", range(27))
def test_no_grid_point_or_restart_exceeds_the_upper_bound(index):
    problem = global_optimum.random_problem(7, index)
    optima = global_optimum.local_optima(problem, np.random.default_rng(index), 50)
    found = beamee.certify(problem, start=optima[0][1])
    assert_consistent(found)
    grid = global_optimum.best_on_grid(problem, 3000)
    assert found.closed and found.gap <= 1e-4
    assert 0.7 * found.lower < grid <= found.upper and optima[-1][0] <= found.upper


def test_a_poor_local_optimum_is_beaten():
    poor = beamee.solve(TRAP)
    found = beamee.certify(TRAP, start=poor.power)
    assert poor.converged and found.closed and found.lower > 1.01 * poor.ee
    assert found.lower == pytest.approx(beamee.search(TRAP).ee, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_when_the_optimum_is_never_found(monkeypatch, seed):
    # With the incumbent held down, only a sound tree keeps the upper bound above the optimum.
    problem = random_problem(seed, (3, 2, 4), p_max=3.0)
    best = beamee.search(problem)

    def hold(incumbent, _):
        incumbent.best = 0.999 * best.ee * np.log(2), best.power
        return False

    monkeypatch.setattr(Incumbent, "offer", hold)
    found = beamee.certify(problem, time_limit=1e6, max_nodes=2000, start=best.power)
    assert not found.closed and best.ee <= found.upper < 1.01 * best.ee


@pytest.mark.parametrize("seed", range(20))
def test_a_box_keeps_each_allocation_that_is_above_the_target(seed):
    rng, problem = np.random.default_rng(seed), random_problem(seed, (3, 2, 4))
    power = beamee.solve(problem, "newton", rng.dirichlet(np.full(12, 0.2)).reshape(3, 4)).power
    ee, model = beamee.evaluate(problem, power).ee * np.log(2), Relaxation(problem, 2, 1.0)
    kappa = 1 + interference_at(model.gain, power)[..., None]
    boxes = root_box(model, 1.0).take(np.zeros(50, int))
    widths = 1 + 10 ** rng.uniform(-4, 1, (2, 3, 2, 50))
    boxes = boxes._replace(low=np.maximum(kappa / widths[0], 1), high=kappa * widths[1])
    target = np.full(50, ee * (1 - 1e-6))
    tuned = improve(model, boxes, target, np.ones(50), np.inf).boxes
    careless = tuned._replace(prices=tuned.prices * rng.lognormal(0, 0.02, tuned.prices.shape))
    for multipliers in (tuned, careless):
        values = model.corner_values(multipliers)
        offset, prices = values.max(axis=1).sum(axis=0), multipliers.prices
        assert model.bound(offset, prices).min() >= ee
        cut = cut_hopeless_ends(
            model, multipliers, values, offset - model.allowance(prices, target[0])
        )
        cut, inhabited = link_modes(model, cut)
        assert inhabited.all() and np.all(cut.low <= kappa) and np.all(kappa <= cut.high)
    assert (cut.high - cut.low).sum() < (boxes.high - boxes.low).sum()


@pytest.mark.parametrize("junk", [np.nan, -1.0, 0.0])
def test_a_failed_solve_closes_no_box(monkeypatch, junk):
    def failing(*arguments, **options):
        found = improve(*arguments, **options)
        found.boxes.prices[:] = junk
        return found._replace(power=found.power * np.nan)

    monkeypatch.setattr("beamee.reference.bounds.boxes.improve", failing)
    monkeypatch.setattr("beamee.reference.bounds.roots.improve", failing)
    found = beamee.certify(TRAP, time_limit=1e6, max_nodes=200, jobs=1, start=TRAP.default_start())
    assert not found.closed and beamee.search(TRAP).ee < found.upper < np.inf


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_edge_cases_close(name):
    omega, parameters = HARD[name]
    problem = beamee.Problem(omega, **parameters)
    found = beamee.certify(problem, start=0 * problem.default_start())
    assert_consistent(found)
    assert found.closed and beamee.search(problem).ee <= found.upper


@pytest.mark.slow
@pytest.mark.parametrize("zero", [0.0, -0.0])
@pytest.mark.parametrize("seed", range(16))
def test_sparse_gains_from_a_poor_start(seed, zero):
    omega = random_omega(seed, (3, 2, 2))
    problem = beamee.Problem(np.where(random_omega(seed + 99, (3, 2, 2)) < 5e-13, zero, omega))
    found = beamee.certify(problem, start=problem.default_start())
    assert found.closed and beamee.search(problem, effort=0.3).ee <= found.upper


def test_one_user_at_low_snr_closes_from_a_poor_start():
    problem = beamee.Problem([[[0.01]]], noise=1, p_max=100, p_c=0, p_s=0.03)
    assert beamee.certify(problem, start=problem.default_start()).closed


def test_a_bound_below_the_incumbent_is_never_a_certificate(monkeypatch):
    monkeypatch.setattr(Relaxation, "bound", lambda self, offset, prices: 0 * offset)
    with pytest.raises(ArithmeticError, match="below the feasible"):
        beamee.certify(TRAP)


def test_no_channel():
    found = beamee.certify(beamee.Problem(np.zeros((2, 2, 2))))
    assert found.closed and found.upper == found.gap == 0


def test_a_time_limit_and_ctrl_c_leave_valid_bounds():
    problem = beamee.Problem(beamee.generate_omega(), p_max=100.0)
    best = beamee.search(problem)

    def interrupt(nodes, *_):
        if nodes > 2:
            os.kill(os.getpid(), signal.SIGINT)

    for status, options in (
        ("time_limit", {"time_limit": 0}),
        ("interrupted", {"progress": interrupt}),
    ):
        found = beamee.certify(problem, **options)
        assert_consistent(found)
        assert found.status == status and best.ee < found.upper < 4 * best.ee


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_certificate_reads_back(tmp_path, suffix):
    found = beamee.certify(random_problem(0, (2, 1, 2)))
    beamee.save(found, tmp_path / f"c{suffix}")
    assert_same(found, beamee.load(tmp_path / f"c{suffix}"))


def test_command_line(cli, tmp_path):
    np.save(tmp_path / "drop.npy", random_omega())
    run = cli("certify", tmp_path / "drop.npy", "--json")
    found = json.loads(run.out)
    assert run.code == 0 and found["lower"] <= found["upper"] <= found["lower"] * 1.0001
    run = cli("certify", "--time-limit", 0)
    assert run.code == 1 and "time_limit" in run.out
    assert cli("certify", "--gap", 0).code == 2
