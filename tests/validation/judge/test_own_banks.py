"""Banks from a user's own problems, and solvers side by side on them."""

import csv
import json

import numpy as np
import pytest
from helpers import random_omega, random_power, random_problem
from matplotlib.figure import Figure
from scipy.optimize import minimize

import beamee
from beamee.validation import BASELINES, assert_solver, compare_solvers, load_bank, make_bank
from beamee.validation.judge import bank_recipe, building
from beamee.validation.judge.bank import fingerprint

PROBLEMS = {f"drop {seed}": random_problem(seed, (2, 1, 3), p_max=5.0) for seed in range(4)}


def test_a_bank_holds_algorithm_1_the_best_and_a_certificate(tmp_path):
    problem = random_problem(0, (2, 1, 1), p_max=5.0)  # Whoever starts with the beam keeps it.
    starts = [None, *(np.eye(2)[:, :, None] * random_power(problem))]
    bank = make_bank([problem] * 3, starts=starts, folder=tmp_path)
    assert len({round(case.ee, 8) for case in bank}) > 1
    for case, start in zip(bank, starts, strict=True):
        assert case.ee == pytest.approx(beamee.solve(problem, "reference", start).ee, rel=1e-9)
        assert max(c.ee for c in bank) <= case.best_ee * (1 + 1e-12)
        assert case.best_ee <= case.upper_ee <= case.best_ee * (1 + 2e-6)
    assert_solver(beamee.solve, tmp_path, strict=True)
    assert not assert_solver(lambda problem: beamee.solve(problem), bank).all_match


@pytest.mark.slow
def test_an_interrupted_build_resumes(tmp_path, monkeypatch):
    def interrupt(done, _):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        make_bank(PROBLEMS, folder=tmp_path, jobs=1, progress=interrupt)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["drop 0.mat", "drop 1.mat"]
    whole, made, real = make_bank(PROBLEMS), [], building.make_case
    monkeypatch.setattr(building, "make_case", lambda o, **k: made.append(o.name) or real(o, **k))
    resumed = make_bank(PROBLEMS, folder=tmp_path)
    assert sorted(made) == ["drop 2", "drop 3"] and bank_recipe.differences(resumed, whole) == []
    with pytest.raises(ValueError, match="another problem"):
        make_bank({"drop 0": PROBLEMS["drop 1"]}, folder=tmp_path)


@pytest.mark.parametrize(
    ("problems", "options", "cause"),
    [
        ([], {}, "no problems"),
        ([random_omega()], {}, "case0: expected a beamee.Problem"),
        ({"../up": PROBLEMS["drop 0"]}, {}, "name a file"),
        ({"a": PROBLEMS["drop 0"], "A": PROBLEMS["drop 1"]}, {}, "two cases"),
        (PROBLEMS, {"starts": [None]}, "one start"),
        (PROBLEMS, {"starts": {"drop 1": np.full((2, 3), 9.0)}}, "drop 1: start is infeasible"),
    ],
)
def test_bad_input(problems, options, cause):
    with pytest.raises(ValueError, match=cause):
        make_bank(problems, **options)


def test_the_paper_suite():
    bank = load_bank("paper")
    assert len(bank) == 21 and {case.problem.omega.shape for case in bank} == {(8, 4, 128)}
    recipe = {order.name: fingerprint(order.problem) for order in bank_recipe.orders("paper")}
    assert {case.name: fingerprint(case.problem) for case in bank} == recipe
    run = assert_solver(beamee.solve, "paper", strict=True)
    assert all(case.best_ee <= case.upper_ee < 2 * case.best_ee for case in bank)
    assert [case.certified for case in bank] == [
        np.isfinite(v.global_shortfall) for v in run.verdicts
    ]
    for case in bank:
        assert beamee.check(case.problem, case.best_power).ee == pytest.approx(
            case.best_ee, rel=1e-12
        )


@pytest.mark.parametrize("p_max", [1e-9, 0.1, 100.0])
def test_the_baselines(p_max):
    problem = random_problem(p_max=p_max)
    powers = {name: baseline(problem) for name, baseline in BASELINES.items()}
    assert all(beamee.check(problem, power).feasible for power in powers.values())
    gain = problem.omega.sum(axis=1) / problem.noise
    for row, used in zip(gain, powers["strongest beams"] > 0, strict=True):
        assert used.sum() == 2 and row[used].min() > row[~used].max()

    def minus_blind_ee(x):
        return (
            -np.log1p(gain.ravel() * p_max * x).sum() / (5 * p_max * x.sum() + 16) / min(1, p_max)
        )

    budget = {"type": "ineq", "fun": lambda x: 1 - x.sum()}
    best = minimize(
        minus_blind_ee, np.full(18, 1e-3), bounds=[(0, 1)] * 18, constraints=budget, tol=1e-14
    )
    assert minus_blind_ee(powers["blind water-filling"].ravel() / p_max) == pytest.approx(
        best.fun, rel=1e-6
    )


@pytest.mark.slow
def test_solvers_side_by_side(tmp_path):
    def fragile(problem):
        return beamee.solve(problem).power if problem.p_max < 1 else 1 / 0

    found = compare_solvers({"=mine": fragile}, PROBLEMS, p_max=[0.1, 10.0])
    rows = {row["solver"]: row for row in found.summary()}
    assert (
        rows["=mine"]["failed"] == 4
        and rows["search"]["solved"] == 8
        and rows["newton"]["median_seconds"] > 0
    )
    assert max(map(len, str(found).splitlines())) <= 80
    curves = {line.get_label(): line for line in found.plot_ee(Figure().subplots()).lines}
    means = [
        np.mean([beamee.solve(p.replace(p_max=b)).ee for p in PROBLEMS.values()])
        for b in (0.1, 10.0)
    ]
    np.testing.assert_allclose(curves["Algorithm 1"].get_xydata(), [[20, means[0]], [40, means[1]]])
    assert found.plot_accuracy(Figure().subplots()).lines[0].get_ydata()[-1] == 0.5
    assert len(found.save(tmp_path)) == 5 and all(
        path.stat().st_size for path in tmp_path.iterdir()
    )
    table = list(csv.DictReader((tmp_path / "comparison.csv").read_text().splitlines()))
    assert len(table) == 64 and table[0]["solver"] == "'=mine"


def test_make_and_compare_on_the_command_line(cli, tmp_path):
    for folder in ("drops", "mine"):
        (tmp_path / folder).mkdir()
    np.save(tmp_path / "drops/a.npy", PROBLEMS["drop 0"].omega)
    np.save(tmp_path / "start.npy", random_power(PROBLEMS["drop 0"]))
    make = [
        "bank",
        "make",
        tmp_path / "drops",
        "--p-max=10dBm, 5 W",
        "--start",
        tmp_path / "start.npy",
    ]
    assert cli(*make, "--out", tmp_path / "drops").code == 2
    assert cli(*make, "--out", tmp_path / "bank").code == 0
    assert "2 of the 2 cases are already" in cli(*make, "--out", tmp_path / "bank").err
    bank = load_bank(tmp_path / "bank")
    assert [(c.name, round(c.start.sum(), 6)) for c in bank] == [("a_5W", 2.34), ("a_10dBm", 0.01)]
    for case in bank:
        np.savez(tmp_path / f"mine/{case.name}.npz", power=case.best_power, seconds=2.0)
    run = cli("bank", "compare", tmp_path / "mine", "--bank", tmp_path / "bank", "--json")
    mine = json.loads(run.out)["solvers"][0]
    assert (mine["solver"], mine["solved"], mine["median_seconds"]) == ("mine", 2, 2.0)
    assert "and 1 more: the variable 'power', in W" in run.err
