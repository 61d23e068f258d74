"""A program written against a release keeps working: names, arguments and flags are only added."""

import json

import numpy as np
import pytest
import surface
from helpers import ROOT, random_problem

import beamee
from beamee.reference.ergodic import draw_samples, solve_ergodic
from beamee.validation import judge_solver, load_bank

RELEASES = sorted((ROOT / "tests/data/surface").glob("*.json"))


def breaks(released, now):
    found = [f"status {name}" for name in released["statuses"] if name not in now["statuses"]]
    for name, old in released["calls"].items():
        new = now["calls"].get(name, [["gone", "", "required"]])
        in_order = [argument for argument in old if argument[1] == "POSITIONAL_OR_KEYWORD"]
        added = [argument for argument in new if argument not in old]
        if (
            any(argument not in new for argument in old)
            or new[: len(in_order)] != in_order
            or any(default == "required" and "VAR" not in kind for _, kind, default in added)
        ):
            found.append(name)
    for name, old in released["commands"].items():
        new = now["commands"].get(name, {"gone": "required"})
        found += [f"{name} {flag}" for flag in old if new.get(flag) != old[flag]]
        found += [f"{name} {flag}" for flag in new if flag not in old and new[flag] == "required"]
    return found


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_has_changed(release):
    assert breaks(json.loads(release.read_text()), surface.describe()) == []


def test_a_break_is_noticed():
    now = surface.describe()
    now["calls"]["beamee.solve"].insert(1, ["early", "POSITIONAL_OR_KEYWORD", "None"])
    now["calls"]["beamee.search"].append(["needed", "KEYWORD_ONLY", "required"])
    now["commands"]["beamee certify"]["--gap"] = "0.01"
    del now["calls"]["beamee.load"], now["commands"]["beamee solve"]["--plot"]
    assert len(breaks(json.loads(RELEASES[0].read_text()), now)) == 5


def test_returned_objects_keep_their_attributes():
    problem, bank = random_problem(0, (2, 1, 2)), load_bank()[:1]
    result, report = beamee.solve(problem, trace=True), judge_solver(beamee.solve, bank)
    released = [
        (problem, "omega users n_rx n_users n_beams circuit_power p_max noise xi p_c p_s"),
        (result, "power ee rates sum_rate total_power budget_binds stationarity status converged"),
        (result, "message history iterations method de objective solver problem settings optima"),
        (result.trace, "iterates eta mu"),
        (beamee.certify(problem), "lower upper gap closed status message power nodes history"),
        (beamee.check(problem, result.power), "ok feasible ee stationarity total_power reasons"),
        (beamee.evaluate(problem, result.power), "rates ee gradient stationarity consumed_power"),
        (
            beamee.monte_carlo(problem, result.power),
            "rates sum_rate ee rates_error sum_rate_error ee_error",
        ),
        (beamee.channels.estimate(np.ones((1, 3, 1, 2)) * 1j), "omega receive_bases fit"),
        (report, "ok all_match verdicts"),
        (report.verdicts[0], "case kind ee shortfall global_shortfall stationarity reason"),
        (bank[0], "name problem power ee best_power best_ee upper_ee"),
        (
            solve_ergodic(problem, draw_samples(problem, 2)),
            "power covariance ee stationarity status history",
        ),
    ]
    assert [
        name for item, names in released for name in names.split() if not hasattr(item, name)
    ] == []
    assert problem.dimensions == "K=2, N=1, M=2"
    assert issubclass(beamee.InputError, ValueError)
