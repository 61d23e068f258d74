"""The numbers in the page with sliders are those of real runs."""

import base64
import gzip
import json
import re
import sys

import cvxpy as cp
import numpy as np
import pytest
from helpers import HARD, random_problem
from matplotlib.figure import Figure

import beamee
from beamee.plots import explore
from beamee.plots.explorer.frames import kept_steps
from beamee.plots.explorer.runs import budgets_for

PACKED = re.compile(r"<script id=\S*packed[^>]*>([^<]*)<")


def numbers_in(text):
    (packed,) = PACKED.findall(text)
    return json.loads(gzip.decompress(base64.b64decode(packed)))["numbers"]


def budgets_of(problem, **options):
    return numbers_in(explore(problem, **({"p_max": []} | options))._repr_html_())["budgets"]


def power_in(frame, problem):
    power = np.zeros(problem.n_users * problem.n_beams)
    power[frame["entries"]] = frame["powers"]
    return power.reshape(problem.n_users, problem.n_beams)


def test_each_frame_is_an_iterate_with_the_water_filling_of_the_still_picture():
    problem = random_problem(weights=[1, 2, 1])
    for budget in budgets_of(problem, p_max=[0.01]):
        here = problem.replace(p_max=budget["p_max"])
        run = beamee.solve(here, trace=True)
        for frame in budget["frames"]:
            np.testing.assert_allclose(
                power_in(frame, here), run.trace.iterates[frame["step"]], 1e-6
            )
            assert frame["value"] == pytest.approx(run.history[frame["step"]], rel=1e-9)
        assert frame["step"] == run.iterations and frame["is_answer"]
        assert [other["is_answer"] for other in budget["frames"]].count(True) == 1

    early = beamee.solve(here, max_iterations=2)
    ax = beamee.plots.water_filling(early, Figure().subplots(), user=1)
    water, top = budget["frames"][2]["water"][1], ax.get_ylim()[1]
    grounds = [bar.get_height() for bar in ax.containers[0]]
    np.testing.assert_allclose(np.minimum(1e3 * np.array(water["ground"]), top), grounds, 1e-4)
    levels = ax.patches[-1].get_data().values
    np.testing.assert_allclose(np.minimum(1e3 * np.array(water["level"]), 2 * top), levels, 1e-4)


def own_objective(m):
    return cp.sum(m.rates) - cp.sum(m.power)


CASES = {
    **{name: (*HARD[name], {}) for name in ("one user", "unequal users", "silent user")},
    "floors": (HARD["dead beam"][0], {"min_rates": 1.0}, {}),
    "own objective": (*HARD["one mode"], {"objective": own_objective}),
    "newton": (*HARD["a microwatt"], {"method": "newton"}),
}


@pytest.mark.parametrize(("omega", "parameters", "options"), CASES.values(), ids=CASES)
def test_at_the_answer_the_power_fills_each_beam_up_to_its_level(omega, parameters, options):
    problem = beamee.Problem(omega, **parameters)
    (budget,), result = budgets_of(problem, **options), beamee.solve(problem, **options)
    answer = budget["frames"][-1]
    assert budget["runs"][0]["status"] == "converged"
    assert answer["value"] == pytest.approx(result.value, rel=1e-6)
    for power, view, water in zip(
        power_in(answer, problem), budget["views"], answer["water"], strict=True
    ):
        shown = power[view["first"] :][: view["count"]]
        assert shown.sum() == pytest.approx(power.sum()) and view["top"] < 1e3
        ground, level = (np.array(water[name], dtype=float) for name in ("ground", "level"))
        np.testing.assert_allclose((ground + shown)[shown > 0], level[shown > 0], rtol=1e-3)
        assert not (level > 1.001 * ground)[shown == 0].any()


def test_floors_that_cannot_be_met_give_a_warning_and_no_levels():
    low, high = budgets_of(random_problem(min_rates=1.0), p_max=[1e-6], max_iterations=5)
    assert low["runs"][0]["status"] == "infeasible" and "proved" in low["runs"][0]["warning"]
    assert [water["level"] for frame in low["frames"] for water in frame["water"]] == [None] * 3
    assert min(high["frames"][0]["rates"]) > 1 - 1e-6


def test_a_run_that_oscillates_ends_with_the_point_that_it_returned():
    problem = beamee.Problem(beamee.generate_omega(4, 2, 16), p_max=100.0)
    history = beamee.solve(problem, de="frozen").history
    after_a_fall = {"de": "frozen", "max_iterations": int(np.argmin(np.diff(history))) + 1}
    result = beamee.solve(problem, trace=True, **after_a_fall)
    (budget,) = budgets_of(problem, **after_a_fall)
    *_, last, best = budget["frames"]
    assert last["step"] == result.iterations and last["value"] < best["value"] == result.value
    np.testing.assert_allclose(power_in(best, problem), result.power, rtol=1e-6)
    assert budget["runs"][0]["warning"] == result.message


def test_a_start_is_scaled_into_a_smaller_budget():
    problem = random_problem()
    start = np.arange(18).reshape(3, 6) / 306
    budgets = budgets_of(problem, p_max=[0.05, 10], start=start, max_iterations=1)
    for budget, share in zip(budgets, (0.1, 1, 1), strict=True):
        np.testing.assert_allclose(power_in(budget["frames"][0], problem), share * start, 1e-6)


@pytest.mark.parametrize("most", [4, 24])
def test_a_long_run_keeps_its_first_steps_and_its_last(most):
    for last in [*range(100), 1000, 20000]:
        steps = kept_steps(last, most)
        assert steps == sorted(set(steps)) and len(steps) == min(most, last + 1)
        assert steps[:2] == [0, 1][: last + 1] and steps[-1] == last


@pytest.mark.parametrize("p_max", [1e-9, 0.3, 1.0, 1e6])
def test_the_budgets_surround_the_problems_own_and_reach_the_flat_part_of_the_curve(p_max):
    problem = random_problem(p_max=p_max)
    budgets = budgets_for(problem, None)
    assert p_max in budgets[1:-1] and 6 <= len(budgets) <= 14
    assert not beamee.solve(problem.replace(p_max=budgets[-1])).budget_binds


def test_the_file_is_small_at_the_papers_size(tmp_path):
    explore(beamee.Problem(beamee.generate_omega()), p_max=[]).save(tmp_path / "a.html")
    text = (tmp_path / "a.html").read_text("utf-8")
    one_budget = len(PACKED.search(text)[1])
    assert len(text) + 12 * one_budget < 2e6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"p_max": 2.0}, "list of budgets"),
        ({"p_max": [0]}, "must be positive"),
        ({"p_max": [1e-80]}, "for the budget 1e-80 W"),
        ({"method": "certify"}, "unknown method"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(beamee.InputError, match=words):
        explore(random_problem(), **options)


def test_saving_overwrites_only_with_force(tmp_path):
    page, path = explore(random_problem(), p_max=[], max_iterations=1), tmp_path / "a.html"
    path.write_text("mine")
    for target, words in [(path, "already exists"), (tmp_path / "a.png", "must be .html")]:
        with pytest.raises(beamee.InputError, match=words):
            page.save(target)
    assert path.read_text() == "mine"
    page.save(str(path), force=True)
    assert list(tmp_path.iterdir()) == [path] and numbers_in(path.read_text("utf-8"))["budgets"]


@pytest.fixture
def drop(tmp_path):
    np.savez(tmp_path / "drop.npz", omega=random_problem(shape=(2, 1, 2)).omega)
    return tmp_path / "drop.npz"


@pytest.mark.parametrize(
    "flags",
    [
        ("--method", "newton", "--sum-rate", "--max-iterations", "2"),
        ("--max-iterations", "2", "--weights", "1,3"),
        ("--search", "--effort", "0.1", "--seed", "3"),
    ],
    ids=" ".join,
)
def test_the_page_opens_at_what_the_command_printed(cli, drop, flags):
    page, stored = drop.with_name("a.html"), drop.with_name("a.npz")
    run = cli("solve", drop, *flags, "--plot", page, "--out", stored)
    result, numbers = beamee.load(stored), numbers_in(page.read_text("utf-8"))
    assert run.code == (not result.converged) and result.trace is None
    own = numbers["budgets"][numbers["first_budget"]]
    assert own["p_max"] == result.problem.p_max and own["runs"][-1]["status"] == result.status
    assert own["frames"][-1]["value"] == result.value
    np.testing.assert_allclose(power_in(own["frames"][-1], result.problem), result.power, 1e-6)
    assert {budget["runs"][-1]["method"] for budget in numbers["budgets"]} == {result.method}


def test_the_command_refuses_before_it_solves(cli, drop, monkeypatch):
    page = drop.with_name("a.html")
    for command in ("certify", "inspect", "trade-off"):
        run = cli(command, drop, "--plot", page)
        assert run.code == 2 and "Only `beamee solve`" in run.err
    monkeypatch.setattr(beamee, "solve", None)
    page.write_text("mine")
    assert "already exists" in cli("solve", drop, "--plot", page).err
    monkeypatch.setitem(sys.modules, "bokeh", None)
    monkeypatch.delitem(sys.modules, "bokeh.plotting")
    run = cli("solve", drop, "--plot", page, "--force")
    assert run.code == 2 and '".[explore]"' in run.err and page.read_text() == "mine"
