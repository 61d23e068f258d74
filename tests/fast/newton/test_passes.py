"""The search goes on while few trials agree, and says so if they never do."""

import csv
import json
import time
from dataclasses import replace

import numpy as np
import pytest
from helpers import SUFFIXES, assert_trustworthy, random_problem

import beamee
from beamee.fast.newton.atlas import Atlas
from beamee.runs.agreement import Agreement
from beamee.runs.run import Run
from beamee.runs.status import Status
from beamee.solving import search_until
from beamee.validation.families import FAMILIES

OMEGA = FAMILIES["sparse"](np.random.default_rng(16), 20, 2, 32)
CROWDED = beamee.Problem(1e-12 * np.array(OMEGA), p_max=100.0)  # The first pass misses its best.


def heights(*scores):
    return [(True, score) for score in scores]


@pytest.mark.parametrize("best", [2.0, -2.0])
def test_restarts_and_passes_are_trials_but_no_climb_counts_twice(best):
    top, near, lower = heights(best, best - 1e-4, best - 3e-4)
    agreement = Agreement(6, 1.0)
    agreement.add_pass([top, lower], top)
    assert agreement.trials_at(top) == 1
    agreement.add_pass([lower, (False, best)], lower)
    assert agreement.trials_at(top) == 1
    agreement.add_pass([lower, lower], near)
    assert agreement.trials_at(top) == 2 and agreement.wants_a_pass(top)
    agreement.add_pass([near, top], top)
    assert agreement.trials_at(top) == 4 and not agreement.wants_a_pass(top)
    assert agreement.wants_a_pass((True, best + 1))


@pytest.mark.parametrize(("effort", "passes"), [(0.01, 1), (0.3, 1), (0.5, 3), (1, 6), (10, 6)])
def test_passes_that_never_agree_end_at_the_limit(effort, passes):
    agreement, top = Agreement(6, effort), (True, 1.0)
    while agreement.wants_a_pass(top):
        top = (True, top[1] + 1)
        agreement.add_pass([], top)
    assert agreement.counts(top) == {"passes": passes, "trials_at_best": 1}


def test_two_atlases_add_up_to_that_of_all_their_climbs():
    none, values = np.zeros(1), np.random.default_rng(0).integers(1, 80, 200).astype(float)
    first, second, whole = Atlas(), Atlas(), Atlas()
    for index, value in enumerate(values):
        run = Run(none, value, none, 0.0, Status.CONVERGED, none, "newton")
        for atlas in (first if index < 50 else second, whole):
            atlas.add(run).peak.restarts += 1
    first.absorb(second)
    assert first.optima().tolist() == sorted(values, reverse=True)
    assert first.ends_of_restarts() == whole.ends_of_restarts()
    kept = [[run.value for run in atlas.best(80).values()] for atlas in (first, whole)]
    assert kept[0] == kept[1]


def test_restarts_that_agree_need_no_second_pass():
    result = beamee.search(beamee.Problem(beamee.generate_omega(8, 4, 128)))
    assert (result.passes, result.restarts, result.agreed, result.doubt) == (1, 24, True, "")
    plain = beamee.solve(result.problem)
    assert (plain.passes, plain.trials_at_best, plain.agreed, plain.doubt) == (None,) * 3 + ("",)


@pytest.mark.slow
def test_later_passes_find_what_the_first_missed_on_any_number_of_threads(monkeypatch):
    problem, shown = CROWDED, []
    result = beamee.search(problem, progress=lambda *step: shown.append(step[:2]))
    assert_trustworthy(result)
    assert result.agreed and result.passes > 3 and result.restarts == 12 * result.passes
    assert result.optima[0] == result.ee == result.history[-1]
    rounds, values = zip(*shown, strict=True)
    assert rounds == tuple(range(1, result.iterations + 1))
    assert values == pytest.approx(np.maximum.accumulate(result.history[1:]), rel=1e-8)

    threaded = beamee.search(problem, jobs=2)
    assert np.array_equal(threaded.power, result.power) and threaded.settings == result.settings
    monkeypatch.setattr("beamee.fast.newton.search._MOST_PASSES", 1)
    first = beamee.search(problem)
    assert first.ee < 0.999 * result.ee and first.converged and not first.agreed


def test_a_deadline_in_a_later_pass_keeps_what_that_pass_found(monkeypatch):
    whole = beamee.search(CROWDED)
    found_in = int(np.argmax(whole.history > whole.ee * (1 - 1e-8)))
    clock = [0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[-1])
    cut = search_until(
        whole.problem, "ee", 0, 1.0, 1, lambda round_, *_: clock.append(round_), found_in - 0.5
    )
    assert cut.iterations == found_in and 1 < cut.passes < whole.passes
    assert cut.ee == pytest.approx(whole.ee, rel=1e-8) and not cut.agreed


def test_floors_that_every_restart_misses_alike_need_no_second_pass():
    result = beamee.search(random_problem(shape=(1, 2, 4)).replace(min_rates=100.0))
    assert (result.passes, result.converged, result.agreed) == (1, False, False)
    assert result.doubt == ""


@pytest.fixture
def doubtful():
    """One restart has no other to agree with."""
    return beamee.search(random_problem(), effort=0.01)


@pytest.mark.parametrize("suffix", SUFFIXES[:3])
def test_the_doubt_survives_a_file(doubtful, suffix, tmp_path):
    beamee.save(doubtful, tmp_path / f"best{suffix}")
    again = beamee.load(tmp_path / f"best{suffix}")
    assert (again.converged, again.agreed, again.passes) == (True, False, 1)
    assert again.message == doubtful.message and "only 1 reached" in again.message


def test_a_search_stored_without_the_counts_claims_nothing(doubtful):
    for settings in ({}, {"passes": "many", "trials_at_best": [1]}):
        result = replace(doubtful, settings=settings)
        assert (result.passes, result.agreed, result.doubt) == (None, None, "")


def test_the_command_line_says_whether_the_trials_agree(cli):
    sure = cli("solve", "--search")
    assert "enough independent trials agree" in sure.out and "effort" not in sure.out
    short = cli("solve", "--search", "--effort=0.01")
    assert short.code == 0 and "too few independent trials agree (1) after pass 1" in short.out
    assert "three times the effort" in " ".join(short.out.split())
    as_json = cli("solve", "--search", "--effort=0.01", "--json")
    assert "Too few" in as_json.err and "Too few" in json.loads(as_json.out)["message"]


def test_a_sweep_marks_the_rows_on_which_too_few_trials_agree(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("beamee.fast.newton.search._MOST_PASSES", 1)
    beamee.save(CROWDED, tmp_path / "drop.npz")
    budgets = ("--from=1e-9W", "--to=100W", "--points=2")
    run = cli("sweep", tmp_path / "drop.npz", *budgets, "--method=search", "--jobs=1")
    faint, strong = (row["message"] for row in csv.DictReader(run.out.splitlines()))
    assert run.code == 0 and faint == "" and "Too few" in strong
    assert "in 1 of those too few" in run.err
