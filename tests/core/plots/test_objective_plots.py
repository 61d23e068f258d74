"""Pictures of results for other objectives."""

import dataclasses
import runpy

import numpy as np
import pytest
from helpers import ROOT, random_problem
from matplotlib.figure import Figure

import beamee
from beamee import plots

V3 = ROOT / "tests/data/v3"


def new_axes():
    return Figure().subplots()


def water_levels(ax):
    return [patch.get_data().values for patch in ax.patches if patch.get_label() == "Water level"]


@pytest.mark.parametrize(
    ("name", "label"),
    [("result", "Objective f"), ("named", "Resource efficiency (beta=2)\n(bit/Hz/J)")],
)
def test_the_overview_names_the_objective(name, label):
    figure = plots.overview(beamee.load(V3 / f"{name}.json"))
    assert label in [ax.get_ylabel() for ax in figure.axes]


def test_water_levels_need_the_users_functions():
    result, mine = beamee.load(V3 / "result.json"), runpy.run_path(V3 / "mine.py")
    assert water_levels(plots.water_filling(result, new_axes(), objective=mine["f"])) == []
    ax = plots.water_filling(result, new_axes(), 0, objective=mine["f"], constraints=mine["g"])
    ground, power = (bars[0].get_height() for bars in ax.containers)
    assert water_levels(ax)[0][0] == pytest.approx(ground + power, rel=1e-4)
    with pytest.raises(beamee.InputError, match="the result is for user:f"):
        plots.water_filling(result, new_axes(), objective="ee")


@pytest.mark.parametrize("objective", ["ee", "amplifier:exponent=0.5"])
def test_one_users_water_is_level_also_over_unused_beams(objective):
    problem = beamee.Problem([[[4e-12, 3e-12, 1e-14]]], p_max=0.1)
    result = beamee.solve(problem, "newton", objective=objective)
    (levels,) = water_levels(plots.water_filling(result, new_axes()))
    assert result.power[0, 2] == 0
    np.testing.assert_allclose(levels, levels[0], rtol=1e-6)


@pytest.mark.parametrize(("value", "gaps"), [(-2.0, [0, 0.5, 14]), (0.0, [0, 1 / 28, 1])])
def test_optima_at_or_below_zero_are_all_in_view(value, gaps):
    optima = value - np.array([0.0, 0.0, 1.0, 28.0])
    result = dataclasses.replace(beamee.load(V3 / "result.json"), given_value=value, optima=optima)
    ax = plots.optima(result, new_axes())
    assert ax.lines[0].get_xdata() == pytest.approx(gaps) and ax.get_xlim()[1] > gaps[-1]
    assert ax.get_xlabel() == "Objective f below the answer"


def test_the_trade_off_with_other_results_marked():
    problem = random_problem(p_max=100)
    curve, other = beamee.trade_off(problem, 3), beamee.solve(problem, objective="max_min")
    for marked, label in (([other], "Least rate"), ({"Mine": other}, "Mine")):
        line, mark = plots.trade_off(curve, new_axes(), marked=marked).lines
        np.testing.assert_allclose(line.get_xydata(), [(r.sum_rate, r.ee) for r in curve])
        np.testing.assert_allclose(mark.get_xydata(), [(other.sum_rate, other.ee)])
        assert mark.get_label() == label
    with pytest.raises(beamee.InputError, match="must be a list of results"):
        plots.trade_off(problem, new_axes())
