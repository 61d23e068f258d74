"""The curve of EE against sum rate."""

import csv
import json

import numpy as np
import pytest
from helpers import ROOT, random_problem

import beamee
from beamee import frontier
from beamee.runs.weighted import weighted_ee, weighted_rate

V3 = ROOT / "tests/data/v3"
SAMPLE = ["trade-off", V3 / "problem.json", "--p-max=100W", "--user-max=inf", "--effort=0.05"]


def assert_is_a_curve(results):
    assert np.diff([weighted_rate(r) for r in results]).min() > 0
    assert np.diff([weighted_ee(r) for r in results]).max() < 0
    for result in results:
        report = beamee.check(result.problem, result.power, objective=result.objective)
        assert result.converged and report.ok
        assert (result.ee, result.value) == pytest.approx((report.ee, report.value))


@pytest.mark.parametrize(
    "more", [{}, {"weights": [1, 3, 2]}, {"min_rates": 0.5}, {"user_max": 8.0}], ids=str
)
def test_it_runs_from_the_best_ee_to_the_best_sum_rate(more):
    problem = random_problem(p_max=100, **more)
    results = beamee.trade_off(problem, 4, effort=0.05)
    assert len(results) == 4
    assert_is_a_curve(results)
    for end, objective in ((results[0], "ee"), (results[-1], "sum_rate")):
        assert (end.objective, end.problem.p_max) == (objective, 100)
        assert end.value == beamee.search(problem, objective=objective, effort=0.05).value


def test_one_user_on_one_beam_has_a_known_curve():
    problem = beamee.Problem([[[1e-12]]], p_max=100)
    results = beamee.trade_off(problem, 5)
    totals = np.linspace(0.5, 2, 301)
    best = max(beamee.evaluate(problem, [[total]]).ee for total in totals)
    assert results[0].ee == pytest.approx(best, rel=1e-5)
    spent = [r.total_power for r in results]
    np.testing.assert_allclose(spent, np.geomspace(spent[0], 100, 5))


def test_the_optima_of_resource_efficiency_lie_on_it():
    problem = random_problem(p_max=100)
    results = beamee.trade_off(problem, 40, effort=0.2)
    rates, ees = np.transpose([(r.sum_rate, r.ee) for r in results])
    for beta in (1, 3, 10):
        found = beamee.search(problem, objective=f"resource_efficiency:beta={beta}", effort=0.05)
        assert rates[0] < found.sum_rate < rates[-1]
        assert found.ee == pytest.approx(np.interp(found.sum_rate, rates, ees), rel=2e-3)


def test_a_gap_is_left_where_another_user_takes_over():
    """One beam. The weak user, whose weight is high, has a second peak of the EE at more power."""
    problem = beamee.Problem([[[1e-10]], [[1e-14]]], p_max=100, weights=[1, 20])
    results = beamee.trade_off(problem, 12, effort=0.05)
    assert len(results) == 12
    assert_is_a_curve(results)
    served = [int(result.power.argmax()) for result in results]
    assert served == sorted(served) and (served[0], served[-1]) == (0, 1)
    steps = np.diff(np.log([result.total_power for result in results]))
    assert steps.argmax() == served.index(1) - 1 and steps.max() > 1.5 * np.median(steps)


def test_a_search_that_misses_is_mended_from_its_neighbours(monkeypatch):
    problem = random_problem(p_max=100)
    right = beamee.trade_off(problem, 5)
    poor = []

    def missing_at_one_budget(problem, seed, **options):
        best = beamee.search(problem, seed, **options)
        if problem.p_max != right[2].problem.p_max:
            return best
        starts = (problem.default_start() * row[:, None] for row in np.eye(3))
        ends = [beamee.solve(problem, "newton", start, objective="sum_rate") for start in starts]
        poor.append(min(ends, key=lambda end: end.value))
        return poor[0]

    monkeypatch.setattr(frontier, "search", missing_at_one_budget)
    mended = beamee.trade_off(problem, 5)
    assert poor[0].value < 0.99 * right[2].value
    assert [r.value for r in mended] == pytest.approx([r.value for r in right])


@pytest.mark.parametrize(
    ("more", "points", "objectives"),
    [
        ({"p_max": 100}, 1, ["ee"]),
        ({"p_max": 100}, 2, ["ee", "sum_rate"]),
        ({"p_max": 0.01}, 20, ["ee", "sum_rate"]),  # The budget binds at the best EE.
        ({"xi": 0}, 20, ["ee", "sum_rate"]),
    ],
)
def test_short_curves(more, points, objectives):
    results = beamee.trade_off(random_problem(**more), points)
    assert [r.objective for r in results] == objectives and all(r.converged for r in results)


def test_no_points_is_bad_input():
    with pytest.raises(beamee.InputError, match="points"):
        beamee.trade_off(random_problem(), 0)


def test_floors_that_cannot_be_met_leave_no_curve(cli, tmp_path):
    run = cli(*SAMPLE, "--min-rates=50", "--json", "--plot", tmp_path / "none.png")
    assert run.code == 1 and "no curve" in run.err
    assert [row["status"] for row in json.loads(run.out)["rows"]] == ["infeasible"]


def test_the_command_prints_stores_and_draws(cli, tmp_path):
    table, picture = tmp_path / "curve.csv", tmp_path / "curve.png"
    run = cli(*SAMPLE, "--points=3", "--json", "--out", table, "--plot", picture)
    assert run.code == 0 and picture.read_bytes().startswith(b"\x89PNG")
    sample = json.loads((V3 / "trade_off.json").read_text())["rows"]
    stored = csv.DictReader(table.read_text().splitlines())
    for old, new, row in zip(sample, json.loads(run.out)["rows"], stored, strict=True):
        assert old.keys() <= new.keys()
        assert new["ee"] == float(row["ee"]) == pytest.approx(old["ee"])
    assert cli(*SAMPLE, "--out", table).code == 2


def test_ctrl_c_keeps_the_finished_points(cli, tmp_path, monkeypatch):
    budgets = []

    def three_searches(problem, seed, **options):
        budgets.append(problem.p_max)
        if len(budgets) > 3:
            raise KeyboardInterrupt
        return beamee.search(problem, seed, **options)

    monkeypatch.setattr(frontier, "search", three_searches)
    assert cli(*SAMPLE, "--out", tmp_path / "curve.json").code == 130
    stored = json.loads((tmp_path / "curve.json").read_text())
    assert len(stored["rows"]) == 3 and not stored["complete"]
