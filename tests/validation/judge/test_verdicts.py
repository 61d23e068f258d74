"""Imperfect solvers get the verdicts that they deserve, in reports that can be read."""

import json
from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace
from xml.etree import ElementTree

import homemade
import numpy as np
import pytest
from helpers import ROOT, random_problem

import beamee
from beamee.model.units import format_share
from beamee.validation import (
    BASELINES,
    assert_solver,
    compare_runs,
    each_case,
    judge_solver,
    load_bank,
    load_run,
)

BANK = load_bank()
SMALL = [case for case in BANK if case.name != "paper_size"]  # SLSQP is too slow for that one.
SLOPPY = {
    "projected gradient": homemade.projected_gradient,
    "frozen MM": homemade.frozen_mm,
    "bits for nats": partial(homemade.frozen_mm, bug="bits for nats"),
    "the paper's rule": lambda problem: beamee.solve(problem, ee_tolerance=1e-4).power,
}


def fits(text):
    return max(map(len, str(text).splitlines())) <= 80


@pytest.mark.slow
@pytest.mark.parametrize("name", SLOPPY)
def test_sloppy_solvers(name):
    solver = cache(SLOPPY[name])
    exact, lenient = judge_solver(solver, SMALL), judge_solver(solver, SMALL, accuracy=1e-3)
    for case, before, after in zip(SMALL, exact.verdicts, lenient.verdicts, strict=True):
        power = solver(case.problem)
        ee = homemade.formulas(case.problem, power)["ee"]
        summit = beamee.solve(case.problem, start=power).ee
        assert after.ok == (ee >= 0.999 * min(case.ee, summit))
        assert before.ok == beamee.check(case.problem, power).ok
        assert after.ok == beamee.check(case.problem, power, accuracy=1e-3).ok
        if after.kind == "near_optimal":
            assert before.kind == "wrong" and "not fully converged" in before.reason
            assert "--accuracy" in before.reason
    kinds = [verdict.kind for verdict in lenient.verdicts]
    assert kinds.count("near_optimal") >= 10 and fits(exact) and fits(lenient)
    assert "0.000%" not in str(exact) and "--accuracy 0.1%" in str(exact)
    if name == "bits for nats":
        assert not lenient.ok
    if not lenient.ok:
        failures = {verdict.case for verdict in lenient.verdicts if not verdict.ok}
        assert {verdict.case for verdict in exact.worst_first[: len(failures)]} == failures
        assert str(exact).partition("The worst cases:\n")[2].partition(":")[0] in failures


def test_equal_power_and_too_much_power_fail():
    assert not any(v.ok for v in judge_solver(BASELINES["equal power"], accuracy=1e-3).verdicts)

    def greedy(problem):
        power = beamee.solve(problem).power
        return power * (1.0001 * problem.p_max / power.sum())

    report = judge_solver(greedy, accuracy=1e-3)
    assert all(v.kind == "wrong" and v.reason.startswith("infeasible") for v in report.verdicts)


def test_an_unfinished_climb_to_a_lower_optimum_passes():
    case = next(case for case in BANK if case.name == "overlap_high")
    starts = np.eye(3)[:, :, None] * case.start
    low = min((beamee.solve(case.problem, start=start) for start in starts), key=lambda r: r.ee)
    (verdict,) = judge_solver(lambda _: 0.99 * low.power, case, accuracy=1e-3).verdicts
    assert verdict.kind == "near_optimal" and verdict.loss < 1e-3 < verdict.shortfall


def test_the_tolerance_does_not_loosen_a_match():
    (verdict,) = judge_solver(lambda _: 0.97 * BANK[0].power, BANK[0], tolerance=0.1).verdicts
    assert verdict.kind == "different_optimum"


def test_a_claim_must_hold_to_the_accuracy():
    def claiming(factor):
        answer = SimpleNamespace(power=BANK[0].power, ee=factor * BANK[0].ee)
        return judge_solver(lambda _: answer, BANK[0], accuracy=1e-3).verdicts[0]

    assert claiming(1.0001).ok and not claiming(1.01).ok and "in nats" in claiming(np.log(2)).reason


def mixed(problem):
    if problem.n_users == 1:
        raise KeyError("a user \x1b is missing")
    share = 0.5 if problem.n_beams == 2 else 0.9999
    return share * beamee.solve(problem).power


def test_a_report_leads_with_real_failures_and_counts_everything(tmp_path):
    report = judge_solver(mixed)
    text = str(report)
    assert [verdict.fault for verdict in report.worst_first[:3]] == [
        "error",
        "far_off",
        "unconverged",
    ]
    assert text.startswith("28 cases: 28 wrong") and "cases:\nsingle_user: wrong" in text
    assert "raise KeyError" in text and fits(text)
    assert f"EE shortfall {format_share(report.worst_first[1].shortfall)}, far off" in text
    report.save(tmp_path / "run.xml")
    cases = ElementTree.parse(tmp_path / "run.xml").findall(".//testcase")
    assert len(cases) == 28 and "in mixed" in cases[0].find("failure").text
    report.save(tmp_path / "run.json")
    assert load_run(tmp_path / "run.json").as_dict() == report.as_dict()


@pytest.mark.parametrize("accuracy", [0, -1e-3, 1, "0.1%", np.nan])
def test_bad_accuracy(accuracy):
    with pytest.raises(ValueError, match="accuracy"):
        judge_solver(beamee.solve, accuracy=accuracy)


def test_check_takes_an_accuracy(cli, tmp_path):
    beamee.save(beamee.solve(random_problem(), ee_tolerance=1e-6), tmp_path / "r.mat")
    run = cli("check", tmp_path / "r.mat")
    assert run.code == 1 and "--accuracy" in run.out
    assert cli("check", tmp_path / "r.mat", "--accuracy", "0.1%").code == 0
    assert "but the accuracy is 1e-08%" in cli("check", tmp_path / "r.mat", "--accuracy=1e-10").out
    assert cli("check", tmp_path / "r.mat", "--accuracy=fine").code == 2


@each_case(BANK[:2])
def test_one_test_for_each_case(case, request):
    assert case.name in request.node.name and assert_solver(beamee.solve, case).all_match


def test_a_change_for_the_worse_is_found(tmp_path):
    judge = partial(judge_solver, bank=BANK[:6], accuracy=1e-3)
    earlier = judge(beamee.solve)
    earlier.save(path := tmp_path / "run.json")

    def slower(problem):
        return beamee.solve(problem).power * (0.9999 if problem.p_max == 0.5 else 1)

    assert compare_runs(path, judge(beamee.solve)).changes == ()
    later = judge(slower)
    found = compare_runs(path, later, margin=1e-6)
    assert later.ok and not found.ok and "match -> near_optimal, lost" in str(found) and fits(found)
    assert {change.case for change in found.changes} == {"clustered_mid", "iid_mid"}
    assert compare_runs(later, earlier).ok and len(compare_runs(later, earlier).changes) == 2
    assert compare_runs(path, later).ok  # It lost less than the accuracy.
    assert not compare_runs(later, judge(lambda problem: 0.9999 * slower(problem)), margin=1e-6).ok
    assert not compare_runs(earlier, judge(beamee.solve, bank=BANK[:5])).ok
    assert_solver(beamee.solve, BANK[0], accuracy=1e-3, against=path)
    with pytest.raises(AssertionError, match=r"6 worse(?s:.*)WORSE"):
        assert_solver(lambda problem: 0.5 * slower(problem), BANK[:6], accuracy=1e-3, against=path)
    with pytest.raises(ValueError, match="accuracy"):
        compare_runs(path, judge(beamee.solve, accuracy=None))
    with pytest.raises(ValueError, match="another problem"):
        compare_runs(path, judge(beamee.solve, bank=replace(BANK[1], name=BANK[0].name)))


def test_regression_on_the_command_line(cli, tmp_path):
    answers, stored, junit = tmp_path / "answers", tmp_path / "run.json", tmp_path / "junit.xml"
    answers.mkdir()
    for case in BANK[1:]:
        np.save(answers / f"{case.name}.npy", 0.9999 * case.power)
    assert cli("bank", "judge", answers, "--accuracy=0.1%", "--out", stored).code == 1
    assert cli("bank", "judge", answers, "--against", stored).code == 0  # as bad as before
    np.save(answers / f"{BANK[1].name}.npy", 0.9995 * BANK[1].power)
    run = cli(
        "bank", "judge", answers, "--against", stored, "--margin=1e-6", "--json", "--junit", junit
    )
    assert run.code == 1 and [c["case"] for c in json.loads(run.out)["changes"]] == [BANK[1].name]
    assert len(ElementTree.parse(junit).findall(".//failure")) == 1
    assert cli("bank", "judge", answers, "--against", stored, "--margin=0.1%").code == 0
    run = cli("bank", "judge", answers, "--against", ROOT / "tests/data/v1/result.json")
    assert run.code == 2 and "not a judged run" in run.err


def test_a_stored_run_of_version_1_still_opens():
    folder = ROOT / "tests/data/judged-v1"
    later = judge_solver(beamee.solve, folder / "bank", accuracy=1e-3)
    assert later.all_match and load_run(folder / "run.json").verdicts[0].kind == "near_optimal"
    assert [change.worse for change in compare_runs(folder / "run.json", later).changes] == [False]
