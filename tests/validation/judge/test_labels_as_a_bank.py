"""Results serve as a bank, for solvers of whole batches and for stacked files of answers."""

import json
from dataclasses import replace
from functools import cache
from itertools import permutations
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import ROOT, random_problem

import beamee
from beamee.runs import result as result_module
from beamee.validation import (
    accuracy,
    assert_solver,
    checking,
    compare_runs,
    compare_solvers,
    each_case,
    export_bank,
    judge_answers,
    judge_solver,
    load_bank,
    load_run,
)
from beamee.validation.judge import verdicts


@cache
def labels(count=4, shape=(3, 2, 6), method="search", **options):
    problems = [random_problem(seed, shape, p_max=0.05) for seed in range(count)]
    return tuple(beamee.solve_many(problems, method, jobs=1, **options))


def powers(results):
    return np.array([result.power for result in results])


def judged(answers, bank=None, **options):
    return judge_solver(lambda _: answers, bank or labels(), batch=True, **options)


class Tensor:
    """As in PyTorch, it cannot be converted while it tracks gradients."""

    def __init__(self, array, tracked=True):
        self.array, self.tracked = array, tracked

    def detach(self):
        return Tensor(self.array, False)

    def __array__(self, dtype=None, copy=None):
        if self.tracked:
            raise RuntimeError("it requires grad")
        return self.array


def test_the_shortfall_is_against_the_label_and_the_report_names_it(tmp_path):
    report = judge_solver(lambda problem: problem.default_start(), labels())
    for verdict, label in zip(report.verdicts, labels(), strict=True):
        ee = beamee.evaluate(label.problem, label.problem.default_start()).ee
        assert verdict.shortfall == pytest.approx(1 - ee / label.ee, rel=1e-9)
    assert "against the labels from search" in str(report)
    assert "Algorithm 1" not in str(report) + report.details()
    report.save(tmp_path / "run.json")
    assert str(load_run(tmp_path / "run.json")) == str(report)
    assert report.as_dict()["format_version"] == 4


@each_case({"first": beamee.solve(random_problem())})
def test_each_result_is_a_case(case):
    assert case.name == "first" and assert_solver(beamee.solve, case, strict=True)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_file_of_labels_is_a_bank_and_an_answer(cli, tmp_path, suffix):
    beamee.save(labels(), path := tmp_path / f"labels.{suffix}")
    assert judged(powers(labels()), path).all_match
    run = cli("bank", "judge", path, "--bank", path, "--strict")
    assert run.code == 0 and "labels from search" in run.out and "warning" not in run.err
    export_bank(tmp_path / "bank", suffix, bank=path)
    assert judged(powers(labels()), tmp_path / "bank").yardstick == "the labels from search"


def test_the_report_says_which_drop_a_case_is(cli, tmp_path):
    np.savez(drops := tmp_path / "drops.npz", omega=[label.problem.omega for label in labels()[:2]])
    path = tmp_path / "labels.mat"
    assert cli("label", drops, "--p-max=10mW,1W", "--method=newton", "--out", path).code == 0
    results = beamee.load(path)
    answers = powers(results)
    answers[3] *= 0.1
    report = judged(answers, path)
    assert "case3 (drops.npz[1]): wrong" in str(report)
    assert "case3 has the index 3 in labels.mat (4 in MATLAB)" in str(report)
    report.save(tmp_path / "run.json")
    assert str(load_run(tmp_path / "run.json")) == str(report)
    changes = compare_runs(judged(powers(results), path), report)
    assert "case3 (drops.npz[1]): WORSE" in str(changes)
    assert "case1 has the index 1 in your list of 2 results" in str(
        judged(answers[2:], results[2:])
    )
    assert "index" not in str(judged(answers[3:], {"case7": results[3]}))


def test_labels_for_another_objective_make_no_false_claim(tmp_path):
    beamee.save(labels()[:2], tmp_path / "ee.npz")
    report = judge_answers(tmp_path / "ee.npz", labels(2, method="newton", objective="fair_ee"))
    assert not report.ok and "claims" not in report.details()


def test_answers_that_are_no_numbers_or_no_file(tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps(powers(labels()).astype(str).tolist()))
    with pytest.raises(beamee.InputError, match=r"text .* where numbers belong"):
        judge_answers(path, labels())
    for content in ({"power": "failed", "ee": 0.5}, ["a", "b"], "failed"):
        path.write_text(json.dumps(content))
        with pytest.raises(beamee.InputError, match=r"holds text in .* must be numbers"):
            judge_answers(path, labels())
    with pytest.raises(beamee.InputError, match="batch=True"):
        judge_answers(powers(labels()), labels())


def test_check_and_evaluate_take_tensors_that_track_gradients():
    problems, stack = [label.problem for label in labels()], powers(labels())
    assert beamee.check(problems[0], Tensor(stack[0])).ok
    for tensors in (Tensor(stack), [Tensor(power) for power in stack]):
        ee = beamee.evaluate(problems, tensors).ee
        assert ee == pytest.approx([label.ee for label in labels()])
    stubborn = Tensor(stack[0])
    stubborn.detach = lambda: stubborn
    with pytest.raises(beamee.InputError, match="power cannot be converted to a NumPy array"):
        beamee.check(problems[0], stubborn)


def test_the_stored_samples_of_version_4_open():
    folder = ROOT / "tests/data/judged-v4"
    (case,) = load_bank(folder / "bank")
    now, then = judge_solver(lambda _: 0.5 * case.power, case), load_run(folder / "run.json")
    assert case.label == "search" and then.yardstick == now.yardstick
    assert then.worst_shortfall == pytest.approx(now.worst_shortfall, rel=1e-9)


def test_what_did_not_converge_is_no_label(tmp_path):
    good, problem = labels(), labels()[1].problem
    stopped, loose = beamee.solve(problem, max_iterations=1), beamee.solve(problem, tolerance=0.1)
    assert loose.converged
    bank = [good[0], stopped, ValueError("bad drop"), loose, good[3]]
    stack = powers([good[0], good[1], good[2], good[1], good[3]])
    np.save(tmp_path / "all.npy", stack)
    for judge in (
        lambda: judged(stack, bank),
        lambda: judged(stack[[0, 4]], bank),
        lambda: judge_answers(tmp_path / "all.npy", bank),
    ):
        with pytest.warns(UserWarning, match="3 of the 5 results did not converge.*bad drop"):
            report = judge()
        assert report.all_match and [v.case for v in report.verdicts] == ["case0", "case4"]
        assert "did not converge: case1, case2, case3" in str(report)
    with pytest.raises(beamee.InputError, match="none of the results converged"):
        judged(stack, [stopped])
    with pytest.raises(beamee.InputError, match="cases or else results"):
        judged(stack, [good[0], problem])


def test_labels_keep_their_objective():
    bank = labels(2, method="newton", objective="fair_ee")
    report = judged(0.9 * powers(bank), bank)
    lower = beamee.evaluate(bank[0].problem, 0.9 * bank[0].power, objective="fair_ee").value
    assert report.verdicts[0].shortfall == pytest.approx(1 - lower / bank[0].value)
    assert report.objective == "fair_ee" and "below the label" in str(report)


def test_what_a_solver_of_batches_may_return():
    stack, seen = powers(labels()), []
    ee = np.array([label.ee for label in labels()])
    assert judge_solver(lambda all_: seen.append(all_) or stack, labels(), batch=True).all_match
    assert seen == [[label.problem for label in labels()]]
    for answers in (
        list(stack),
        stack.tolist(),
        iter(stack),
        labels(),
        Tensor(stack),
        [Tensor(power) for power in stack],
        SimpleNamespace(power=Tensor(stack), ee=Tensor(ee)),
    ):
        assert judged(answers).all_match
    claims = judged(SimpleNamespace(power=stack, ee=ee * [1, 1, 1.01, 1]))
    assert [verdict.fault for verdict in claims.verdicts] == ["", "", "false_claim", ""]


def test_a_bad_drop_fails_alone_and_a_bad_batch_is_reported_once():
    answers = list(powers(labels()))
    answers[1], answers[2] = np.nan * answers[1], KeyError("lost")
    assert [v.fault for v in judged(answers).verdicts] == ["", "infeasible", "error", ""]
    stack = powers(labels())
    for answers, cause in (
        (stack[:3], "(D, K, M) = (4, 3, 6)"),
        (stack[0], "got the shape (3, 6)"),
        (stack.swapaxes(1, 2), "transpose it"),
        (None, "got NoneType"),
    ):
        report = judged(answers)
        assert report.counts == {"wrong": 4} and " ".join(str(report).split()).count(cause) == 1
    report = judge_solver(lambda _: 1 / 0, labels(), batch=True)
    assert report.counts == {"wrong": 4} and report.details().count("ZeroDivisionError") == 1


def test_single_precision_is_forgiven_its_rounding_and_nothing_else():
    bank = labels(1, (8, 2, 128), "newton")
    stack = powers(bank)
    assert bank[0].budget_binds

    def fault(factor, dtype, claim=1.0):
        ee = np.array([claim * bank[0].ee], dtype)
        answer = SimpleNamespace(power=(factor * stack).astype(dtype), ee=ee)
        return judged(answer, bank).verdicts[0].fault

    assert fault(1 + 5e-6, np.float32, 1 + 1e-5) == ""
    assert fault(1 + 5e-6, np.float64) == fault(1 + 5e-5, np.float32) == "infeasible"
    assert fault(1, np.float64, 1 + 1e-5) == fault(1, np.float32, 1 + 2e-4) == "false_claim"
    widened = ((1 + 5e-6) * stack).astype(np.float32).astype(float)
    assert judged(widened, bank).verdicts[0].shortfall > -1e-7  # The overshoot earns nothing.


def write(path, **variables):
    if path.suffix == ".npy":
        np.save(path, variables["power"])
    elif path.suffix == ".npz":
        np.savez(path, **variables)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, variables)
    else:
        with h5py.File(path, "w") as file:
            file.update(variables)
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "h5"])
def test_a_stacked_file_with_its_axes_in_any_order(tmp_path, suffix):
    stack = powers(labels()).astype(np.float32)
    ee = np.array([label.ee for label in labels()], np.float32) * np.float32([1, 2, 1, 1])
    for axes in permutations(range(3)):
        path = write(tmp_path / f"mine.{suffix}", power=stack.transpose(axes), ee=ee)
        faults = [verdict.fault for verdict in judge_answers(path, labels()).verdicts]
        assert faults == ["", "" if suffix == "npy" else "false_claim", "", ""]
    with pytest.raises(beamee.InputError, match=r"must have the shape .* --bank"):
        judge_answers(write(path, power=stack[:3]), labels())


def test_units_cells_and_rows_in_a_stacked_file(tmp_path):
    stack, cells = powers(labels()), np.empty(4, object)
    cells[:] = [power.T for power in stack]
    assert judge_answers(write(tmp_path / "a.npz", power_mW=1e3 * stack), labels()).all_match
    assert judge_answers(write(tmp_path / "a.mat", power=cells), labels()).all_match
    np.savetxt(tmp_path / "a.csv", stack.reshape(4, -1), delimiter=",")
    with pytest.warns(UserWarning, match="each row is read as one drop"):
        assert judge_answers(tmp_path / "a.csv", labels()).all_match
    np.savetxt(tmp_path / "a.csv", stack.reshape(-1, 6), delimiter=",")
    with pytest.warns(UserWarning, match="each row is read as one user"):
        assert judge_answers(tmp_path / "a.csv", labels()).all_match
    with pytest.warns(UserWarning, match="each column is read as one user"):
        path = write(tmp_path / "a.mat", power=stack.reshape(-1, 6).T)
        assert judge_answers(path, labels()).all_match


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["p_{k}_{m}", "user{k}_beam{m}", "beam{m}_user{k}"])
def test_a_header_that_names_users_and_beams_decides_their_order(tmp_path, name):
    header = ",".join(name.format(k=k, m=m) for m in range(6) for k in range(3))
    rows = powers(labels()).swapaxes(1, 2).reshape(4, -1)
    np.savetxt(path := tmp_path / "a.csv", rows, delimiter=",", header=header, comments="")
    assert judge_answers(path, labels()).all_match


def test_a_shuffled_index_beside_the_answers_gets_a_warning(tmp_path):
    order = [2, 0, 3, 1]
    stack = powers(labels())[order]
    rows = np.column_stack([order, stack.reshape(4, -1)])
    header = "," + ",".join(f"p_{k}_{m}" for k in range(3) for m in range(6))
    np.savetxt(tmp_path / "a.csv", rows, "%.17g", ",", header=f"index{header}", comments="")
    for path in (write(tmp_path / "a.npz", power=stack, drop=order), tmp_path / "a.csv"):
        with pytest.warns(UserWarning, match="not used to reorder the answers"):
            assert not judge_answers(path, labels()).ok


def test_a_slip_of_units_or_of_rounding_is_named():
    bank = labels(1, method="newton")
    stack = powers(bank)
    assert bank[0].budget_binds
    with np.errstate(divide="ignore"):
        dbm = 10 * np.log10(stack) + 30
    slips = [
        ("in dBm", dbm),
        ("in dBm", np.maximum(dbm, -60)),
        ("in dBW", dbm - 30),
        ("in mW", 1e3 * stack),
        ("shares of the budget", stack / stack.sum()),
        ("rounding", 1.0001 * stack),
    ]
    for words, answer in slips:
        (verdict,) = judged(answer, bank).verdicts
        assert verdict.fault == "infeasible" and words in verdict.reason
    for answer in (3 * stack, 1.01 * stack, -stack, np.nan * stack):
        reason = judged(answer, bank).verdicts[0].reason
        assert "infeasible" in reason and "may be" not in reason and "rounding" not in reason


def test_ambiguous_axes_are_never_read_in_silence(tmp_path, recwarn):
    bank = labels()[:3]  # as many drops as users
    stack = powers(bank)
    stated = write(tmp_path / "a.npz", power=stack.swapaxes(0, 1), layout="KDM")
    assert judge_answers(stated, bank).all_match and not recwarn
    for name, usual in (("a.npy", stack), ("a.mat", stack.T)):
        with pytest.warns(UserWarning, match="would fit too"):
            assert judge_answers(write(tmp_path / name, power=usual), bank).all_match
    with pytest.raises(beamee.InputError, match=r"may be \(D, M, K\) or \(K, M, D\)"):
        judge_answers(write(tmp_path / "a.mat", power=np.moveaxis(stack, 0, -1)), bank)


def test_solvers_are_compared_on_labels(cli, tmp_path):
    stack = powers(labels())
    stack[1] = np.nan
    found = compare_solvers({"net": lambda _: stack}, labels(), batch=True)
    beamee.save(labels(), tmp_path / "labels.npz")
    path = write(tmp_path / "net.npy", power=stack)
    run = cli("bank", "compare", path, "--bank", tmp_path / "labels.npz", "--json")
    for row in (found.summary()[0], json.loads(run.out)["solvers"][0]):
        assert (row["solver"], row["solved"], row["failed"]) == ("net", 3, 1)
        assert row["mean_shortfall"] == 0.25 and row["p95_shortfall"] == pytest.approx(0.85)
    assert "worst cases for net: case1 (failed)" in str(found)
    assert "labels from search" in str(found)


def test_a_far_answer_costs_no_saddle_test_and_no_whole_climb(monkeypatch):
    bank = [replace(label) for label in labels()]
    whole = [
        accuracy.loss(r.problem, start, beamee.evaluate(r.problem, start).ee, r.ee, 1e-3)
        for r in bank
        for start in [r.problem.default_start()]
    ]
    for module, name in (
        (checking, "find_saddle"),
        (result_module, "find_saddle"),
        (verdicts, "loss"),
    ):
        monkeypatch.setattr(module, name, lambda *_, name=name, **__: pytest.fail(name))
    report = judge_solver(lambda problem: problem.default_start(), bank, accuracy=1e-3)
    assert min(whole) > 0.01 and {verdict.fault for verdict in report.verdicts} == {"far_off"}
