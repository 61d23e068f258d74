import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT

import beamee
from beamee.validation import assert_solver, export_bank, judge_answers, judge_solver, load_bank
from beamee.validation.judge.bank_recipe import differences


def test_water_filling_matches_every_shipped_answer():
    assert len(assert_solver(beamee.solve, strict=True).verdicts) >= 28


def test_solvers_are_scored_against_the_certified_optimum():
    bank = [case for case in load_bank() if case.upper_ee is not None]
    assert len(bank) >= 27 and all(c.best_ee <= c.upper_ee <= c.best_ee * (1 + 2e-6) for c in bank)
    for solver, always in ((beamee.solve, False), (beamee.search, True)):
        gaps = [verdict.global_shortfall for verdict in assert_solver(solver, bank).verdicts]
        assert min(gaps) > -1e-6 and (max(gaps) < 1e-6) == always


@pytest.mark.slow
def test_the_shipped_bank_regenerates(cli):
    run = cli("bank", "regenerate")
    assert run.code == 0, run.out
    bank = load_bank()
    assert len(differences([replace(bank[0], ee=bank[0].ee * (1 + 1e-7)), *bank[2:]], bank)) == 2


def test_another_local_optimum_is_not_called_wrong():
    def last_user_first(problem):
        start = problem.default_start()
        start[:-1] = 0
        return beamee.solve(problem, start=start).power

    report = assert_solver(last_user_first)
    others = [verdict for verdict in report.verdicts if verdict.kind == "different_optimum"]
    assert max(verdict.shortfall for verdict in others) > 0.01
    with pytest.raises(AssertionError, match="different_optimum, EE shortfall"):
        assert_solver(last_user_first, strict=True)


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        (lambda problem: 1 / 0, "ZeroDivisionError"),
        (lambda problem: beamee.solve(problem).power.T, "transpose"),
        (lambda problem: problem.default_start(), "not stationary"),
        (lambda problem: replace(beamee.solve(problem), ee=1e3), "claims EE"),
    ],
)
def test_wrong_answers_come_with_a_reason(solver, cause):
    (verdict,) = judge_solver(solver, load_bank()[:1]).verdicts
    assert verdict.kind == "wrong" and cause in verdict.reason


@pytest.mark.parametrize("format", ["mat", "npz", "json"])
def test_an_exported_bank_reads_back(tmp_path, format):
    export_bank(tmp_path, format)
    assert differences(load_bank(tmp_path), load_bank()) == []
    with pytest.raises(ValueError, match="already exists"):
        export_bank(tmp_path, format)
    assert not any(verdict.ok for verdict in judge_answers(tmp_path).verdicts)


def test_a_folder_of_answers(cli, tmp_path):
    bank = load_bank()
    for case in bank[1:]:
        np.savetxt(tmp_path / f"{case.name}.csv", case.power, delimiter=",")
    run = cli("bank", "judge", tmp_path)
    assert run.code == 1 and f"{bank[0].name}: missing" in run.out
    (tmp_path / f"{bank[0].name}.json").write_text(json.dumps({"power": bank[0].power.tolist()}))
    assert cli("bank", "judge", tmp_path, "--strict").code == 0


@pytest.mark.slow
def test_the_matlab_round_trip_in_octave(cli, octave, tmp_path):
    assert cli("bank", "export", tmp_path / "bank").code == 0
    paths = f"'{cli('matlab').out.strip()}', '{ROOT / 'examples/matlab'}'"
    octave(f"addpath({paths}); beamee.answer(@my_solver, 'bank', 'answers')")
    run = cli("bank", "judge", tmp_path / "answers", "--bank", tmp_path / "bank")
    assert run.code == 0, run.out
