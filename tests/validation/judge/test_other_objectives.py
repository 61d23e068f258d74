"""Banks, verdicts and comparisons for other objectives, and with a user's own constraints."""

import csv
import json
import math
from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
from helpers import ROOT, random_problem
from matplotlib.figure import Figure
from scipy.optimize import minimize

import beamee
from beamee import InputError
from beamee.validation import (
    assert_solver,
    compare_runs,
    compare_solvers,
    each_case,
    export_bank,
    judge_answers,
    judge_solver,
    load_bank,
    load_run,
    make_bank,
)
from beamee.validation.judge.comparison import Comparison

RESOURCE = "resource_efficiency:beta=2"
PROBLEMS = {f"drop{seed}": random_problem(seed, (2, 1, 3), p_max=5.0) for seed in range(2)}
ONE = {"drop0": PROBLEMS["drop0"]}
SAMPLES = ROOT / "tests/data/judged-v3"


def resource_by_hand(problem, power):
    found = beamee.evaluate(problem, power)
    return found.ee + 2 * found.rates.sum() / (problem.xi * problem.p_max + problem.circuit_power)


def slsqp(problem):
    shape = (problem.n_users, problem.n_beams)
    found = minimize(
        lambda x: -resource_by_hand(problem, np.maximum(x, 0).reshape(shape)),
        problem.default_start().ravel(),
        method="SLSQP",
        bounds=[(0, problem.p_max)] * math.prod(shape),
        constraints={"type": "ineq", "fun": lambda x: problem.p_max - x.sum()},
        tol=1e-10,
    )
    return found.x.reshape(shape)


def negative(m):
    return cp.sum(cp.log(m.rates / 100))


def capped(m):
    return [cp.sum(m.power) <= 0.01]


def answering(bank, share=1.0):
    powers = {id(case.problem): case.power for case in bank}
    return lambda problem: share * powers[id(problem)]


@pytest.fixture(scope="module")
def resource():
    return make_bank(PROBLEMS, objective=RESOURCE)


@pytest.fixture(scope="module")
def logs():
    return make_bank(PROBLEMS, objective=negative)


@pytest.fixture(scope="module")
def plain():
    return make_bank(ONE)


def test_a_solver_for_the_objective_passes_and_one_for_the_ee_fails(resource):
    good = assert_solver(slsqp, resource, accuracy=1e-4)
    for verdict, case in zip(good.verdicts, resource, strict=True):
        assert case.value == pytest.approx(resource_by_hand(case.problem, case.power))
        assert case.ee == pytest.approx(beamee.evaluate(case.problem, case.power).ee)
        assert (case.upper_ee, case.certified) == (None, False)
        assert verdict.ee < verdict.value and math.isnan(verdict.global_shortfall)
    bad = judge_solver(beamee.solve, resource)
    assert [verdict.fault for verdict in bad.verdicts] == ["other_objective"] * 2
    assert "claims" not in str(bad) and "EE shortfall" not in str(bad)
    assert "Judged by the resource efficiency (beta=2)" in str(bad)
    assert f'name="objective" value="{RESOURCE}"' in bad.junit()


@pytest.mark.parametrize("objective", [RESOURCE, "sum_rate", "max_min", negative])
def test_a_bank_for_the_ee_has_its_answers_worked_out_again(plain, objective):
    right = beamee.solve(plain[0].problem, objective=objective)
    (verdict,) = judge_solver(lambda problem: right, plain, objective=objective).verdicts
    assert (verdict.kind, verdict.target) == ("match", pytest.approx(right.value))
    assert not judge_solver(answering(plain), plain, objective=objective)
    (case,) = each_case(plain, objective=objective).args[1]
    assert_solver(lambda problem: right, case, strict=True)


@pytest.mark.parametrize("format", ["mat", "npz", "json"])
def test_a_named_objective_is_used_again_by_itself(resource, tmp_path, format):
    export_bank(tmp_path, format, bank=resource)
    for case, made in zip(load_bank(tmp_path), resource, strict=True):
        assert (case.objective, case.value, case.ee) == (RESOURCE, made.value, made.ee)
    assert judge_solver(slsqp, tmp_path, accuracy=1e-4).objective == RESOURCE
    for other in ("ee", "resource_efficiency:beta=3"):
        with pytest.raises(InputError, match=f"made for {RESOURCE}, not for {other}"):
            judge_solver(slsqp, tmp_path, objective=other)
    with pytest.raises(InputError, match="not the objective that the bank was made with"):
        judge_solver(slsqp, tmp_path, objective=negative)


def test_matlab_finds_the_objective_and_older_releases_refuse_it(resource, plain, tmp_path):
    def exported(name, **options):
        return scipy.io.loadmat(export_bank(tmp_path / name, **options)[0], squeeze_me=True)

    case = exported("resource", bank=resource)
    assert (case["objective_name"], case["objective_beta"]) == ("resource_efficiency", 2)
    assert case["format_version"] == 3 and "probe_ee" not in case
    case = exported("beams", bank=plain, objective="amplifier:xi=3,3,8")
    assert case["objective_xi"].tolist() == [3, 3, 8]
    assert exported("rate", bank=plain, objective="sum_rate")["format_version"] == 3
    case = exported("plain", bank=plain)
    assert (case["objective"], case["format_version"]) == ("ee", 1)
    assert judge_solver(beamee.solve, plain).as_dict()["format_version"] == 1


def test_a_stored_bank_asks_for_the_users_function_and_tests_it(logs, tmp_path):
    export_bank(tmp_path, bank=logs)
    with pytest.raises(InputError, match=r"your objective negative.*Give it again"):
        judge_solver(beamee.solve, tmp_path)
    with pytest.raises(InputError, match="not the objective that the bank was made with"):
        judge_solver(beamee.solve, tmp_path, objective=lambda m: 2 * negative(m))
    stored = load_bank(tmp_path, objective=lambda m: negative(m))
    assert judge_solver(answering(stored), stored).all_match


def test_resuming_refuses_the_cases_of_another_objective(logs, tmp_path):
    export_bank(tmp_path, bank=logs)
    resumed = make_bank(PROBLEMS, objective=negative, folder=tmp_path)
    assert judge_solver(answering(resumed), resumed).all_match

    def edited(m):
        return 2 * negative(m)

    edited.__name__ = "negative"
    for objective in ("ee", edited):
        with pytest.raises(InputError, match=r"was made for .*--force"):
            make_bank(PROBLEMS, objective=objective, folder=tmp_path)


def test_a_bank_has_one_objective(resource, logs):
    with pytest.raises(InputError, match="a bank has one objective"):
        judge_solver(beamee.solve, [resource[0], logs[1]])


def test_a_case_without_an_answer_is_left_out_aloud(plain):
    alone = replace(plain[0], name="alone", problem=random_problem(0, (1, 1, 2)))
    with pytest.warns(UserWarning, match=r"(?s)1 of the 2 cases .*alone: the objective failed"):
        run = judge_solver(beamee.solve, [*plain, alone], objective=lambda m: m.rates[1])
    assert [verdict.case for verdict in run.verdicts] == ["drop0"]
    with pytest.raises(InputError, match="alone: the objective failed"):
        judge_solver(beamee.solve, alone, objective=lambda m: m.rates[1])


def test_own_constraints_are_kept_to_and_tested(plain, tmp_path):
    (verdict,) = judge_solver(beamee.solve, plain, constraints=capped).verdicts
    assert verdict.fault == "infeasible" and "your constraint 1" in verdict.reason
    same = beamee.solve(plain[0].problem.replace(p_max=0.01))
    assert verdict.target == pytest.approx(same.ee, rel=1e-6)

    export_bank(tmp_path, bank=each_case(plain, constraints=capped).args[1])
    assert judge_solver(lambda problem: same.power, tmp_path, constraints=capped)
    with pytest.raises(InputError, match=r"constraints of your own.*Give it again"):
        judge_solver(beamee.solve, tmp_path)
    for cap, text in ((0.005, "is infeasible"), (0.02, "no optimum now")):
        with pytest.raises(InputError, match=text):
            judge_solver(
                beamee.solve, tmp_path, constraints=lambda m, c=cap: [cp.sum(m.power) <= c]
            )


def test_a_claim_is_held_against_the_objective(resource):
    case = resource[0]

    def reason(**claims):
        answer = SimpleNamespace(power=case.power, **claims)
        return judge_solver(lambda problem: answer, case).verdicts[0].reason

    assert reason(ee=case.ee, value=case.value) == reason(ee=case.value) == ""
    assert "claims resource efficiency" in reason(value=case.ee)
    assert "in nats" in reason(value=case.value * math.log(2))


def test_less_of_a_negative_value_is_a_loss(logs, tmp_path):
    best, worse, endless = (judge_solver(answering(logs, s), logs) for s in (1, 0.5, 0))
    for verdict, case in zip(worse.verdicts, logs, strict=True):
        assert verdict.value < case.value < 0
        assert verdict.shortfall == pytest.approx(verdict.value / case.value - 1)
    endless.save(tmp_path / "run.json")
    assert str(load_run(tmp_path / "run.json")) == str(endless)
    assert "has no finite value" in str(endless) and "inf%" not in str(endless)
    for earlier, later in ((best, worse), (worse, endless), (worse, tmp_path / "run.json")):
        assert all(c.worse and c.value_change < 0 for c in compare_runs(earlier, later).changes)
        assert not compare_runs(earlier, later) and compare_runs(later, earlier)
    assert "in objective negative" in str(compare_runs(best, worse))


def test_a_value_of_zero_does_not_make_rounding_a_loss(logs):
    bank = make_bank(ONE, objective=lambda m: negative(m) - logs[0].value)
    assert abs(bank[0].value) < 1e-9
    exact, rounded = (judge_solver(answering(bank, share), bank) for share in (1, 1 - 1e-8))
    assert rounded.all_match and compare_runs(exact, rounded)
    assert judge_solver(answering(bank, 0.9999), bank, accuracy=1e-2)
    assert not judge_solver(answering(bank, 0.1), bank, accuracy=1e-2)


def test_runs_of_different_objectives_are_not_compared(plain):
    ee, rate, once, twice = (
        judge_solver(beamee.solve, plain, objective=objective)
        for objective in ("ee", "sum_rate", lambda m: negative(m), lambda m: 2 * negative(m))
    )
    with pytest.raises(InputError, match="judged by the EE, and this one by the sum rate"):
        compare_runs(ee, rate)
    with pytest.raises(InputError, match="use the same objective"):
        compare_runs(once, twice)


def test_a_comparison_measures_the_objective(resource, tmp_path):
    found = compare_solvers({"mine": slsqp}, resource)
    assert found.value["Algorithm 1"] == pytest.approx([case.value for case in resource])
    assert found.ee["Algorithm 1"] == pytest.approx([case.ee for case in resource])
    assert (found.value["max-EE design"] < found.value["mine"]).all()
    assert "Mean EE" not in str(found)
    assert found.plot_ee(Figure().subplots()).get_ylabel().startswith("Resource efficiency")
    row = next(csv.DictReader(found._csv().splitlines()))
    assert (row["objective"], row["format_version"]) == (RESOURCE, "3")
    assert float(row["value"]) == found.value["mine"][0]


def test_a_failure_is_never_better_than_a_negative_answer(logs):
    best = np.array([case.best_value for case in logs])
    value = {"good": best, "poor": best * [1.5, 3], "failed": best * np.nan}
    found = Comparison(tuple(logs), value, value, value)
    assert found.shortfall["poor"] == pytest.approx([0.5, 2])
    assert found.shortfall["failed"] == pytest.approx([1, 2])
    good, poor, failed = (row["mean_value"] for row in found.summary())
    assert good > poor > failed
    low, high = found.plot_ee(Figure().subplots()).get_ylim()
    assert low < poor < good < high


def test_baselines_are_scaled_into_constraints_or_fail(plain):
    from beamee.validation.judge.aim import aim_of
    from beamee.validation.judge.baselines import baselines_for

    problem = plain[0].problem
    equal = baselines_for(aim_of("ee", capped))["equal power"](problem)
    assert equal == pytest.approx(np.full((2, 3), 0.01 / 6), rel=1e-6)

    def lopsided(m):
        return [cp.sum(m.power[0]) >= 2 * cp.sum(m.power[1])]

    found = baselines_for(aim_of("ee", lopsided))
    assert not beamee.check(problem, found["equal power"](problem), constraints=lopsided).feasible
    assert beamee.check(problem, found["sum-rate design"](problem), constraints=lopsided).feasible


def test_the_command_line(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    beamee.save(PROBLEMS["drop0"], "drop0.json")
    (tmp_path / "mine.py").write_text("import cvxpy as cp\nf = lambda m: cp.sum(cp.log(m.rates))")
    mine = ("--objective", "mine.py:f")
    assert cli("bank", "make", "drop0.json", "--out", "bank", *mine).code == 0
    (tmp_path / "answers").mkdir()
    (case,) = load_bank("bank")
    np.savez("answers/drop0.npz", power=case.power, value=case.value)
    refused = cli("bank", "judge", "answers", "--bank", "bank")
    assert refused.code == 2 and "--objective FILE.py:f" in refused.err
    run = json.loads(cli("bank", "judge", "answers", "--bank", "bank", *mine, "--json").out)
    assert (run["ok"], run["objective"], run["format_version"]) == (True, "user:f", 3)
    table = json.loads(cli("bank", "compare", "answers", "--bank", "bank", *mine, "--json").out)
    assert table["solvers"][0]["mean_value"] == pytest.approx(case.value)


def test_the_stored_samples_keep_opening():
    earlier = load_run(SAMPLES / "run.json")
    later = judge_answers(SAMPLES / "answers", SAMPLES / "named", accuracy=earlier.accuracy)
    assert (earlier.objective, earlier.ok) == (RESOURCE, True)
    assert compare_runs(earlier, later).changes == ()
    (case,) = load_bank(SAMPLES / "own", objective=negative, constraints=capped)
    assert (case.objective, case.own_constraints) == ("user:negative", True)
    assert judge_solver(lambda problem: case.power, case).all_match
