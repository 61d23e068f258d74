import csv
import io
import json

import numpy as np
import pytest
import scipy.io
from helpers import ROOT, SUFFIXES, assert_same, random_omega, random_problem
from matplotlib.figure import Figure

import beamee

A = np.array([np.eye(3, 6), np.ones((3, 6)) * (np.arange(6) < 3)])
PROBLEM = random_problem(
    noise=[1e-14, 2e-14, 3e-14],
    weights=[1, 2, 3],
    min_rates=1.5,
    beam_max=0.15,
    user_max=[0.1, np.inf, 1],
    limits=list(zip(A, [0, 0.2], strict=True)),
)


@pytest.fixture
def drop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("drop.npy", random_omega())
    return "drop.npy"


@pytest.mark.slow
@pytest.mark.parametrize("limits", ["limits.mat", "limits.npz"])
def test_values_with_units_and_files(cli, drop, limits):
    scipy.io.savemat("limits.mat", {"a": A.T, "b": [0, 0.2]})
    np.savez("limits.npz", a=A, b=[0, 0.2])
    np.savetxt("weights.csv", [1.0, 2, 3])
    flags = ["--noise=10fW,20fW,30fW", "--weights=weights.csv", "--min-rates=1.5 bit/s/Hz"]
    flags += ["--beam-max=150mW", "--user-max=20dBm,inf,1W", "--limits", limits]
    run = cli("solve", drop, *flags, "--out=r.mat", "--plot=r.png")
    assert run.code == 0 and "Constraint that binds" in run.out and "limit 1" in run.out
    assert beamee.load("r.mat").value == pytest.approx(beamee.solve(PROBLEM).value, rel=1e-9)
    assert cli("check", "r.mat").code == cli("certify", "r.mat").code == 0
    assert "below its floor" in cli("check", "r.mat", "--min-rates=9").out


def test_max_min_and_floors_that_fail(cli, drop):
    assert cli("solve", drop, "--max-min", "--out=r.json").code == cli("check", "r.json").code == 0
    for command in ("solve", "certify"):
        run = cli(command, drop, "--min-rates=1,50,1")
        assert run.code == 1 and "infeasible" in run.out
    rows = list(
        csv.DictReader(io.StringIO(cli("sweep", drop, "--min-rates=1.5", "--p-max=1mW,1W").out))
    )
    assert [(row["status"], row["format_version"]) for row in rows] == [
        ("infeasible", "2"),
        ("converged", "2"),
    ]
    assert cli("compare", drop, "--min-rates=1.5").code == 0


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--beam-max=0.1", "ambiguous"),
        ("--weights=1,2", "3 users"),
        ("--min-rates=high", "nor a file"),
        ("--limits=drop.npy", "a and b"),
    ],
)
def test_bad_options(cli, drop, flag, cause):
    run = cli("solve", drop, flag)
    assert run.code == 2 and cause in run.err


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_constrained_result_reads_back_whole(tmp_path, suffix):
    result = beamee.solve(PROBLEM, objective="max_min", trace=True)
    beamee.save(result, tmp_path / f"r{suffix}")
    assert_same(result, beamee.load(tmp_path / f"r{suffix}"))


@pytest.mark.parametrize(
    ("extras", "objective", "version"),
    [
        ({}, "ee", 1),
        ({}, "sum_rate", 1),
        ({}, "max_min", 2),
        *(({n: v}, "ee", 2) for n, v in (PROBLEM.extras | {"noise": PROBLEM.noise}).items()),
    ],
)
def test_only_records_with_a_new_field_are_version_2(tmp_path, extras, objective, version):
    beamee.save(beamee.solve(random_problem(**extras), objective=objective), tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["format_version"] == version


def test_files_of_version_2_still_open():
    # These files are what users have. Never rewrite them.
    folder = ROOT / "tests/data/v2"
    problem = beamee.load(folder / "problem.json")
    assert problem.user_max.tolist() == [0.04, np.inf] and problem.limits[0][0][0, 1] == 2
    for suffix in SUFFIXES:
        result = beamee.load(folder / f"result{suffix}")
        assert_same(result.problem, problem)
        assert beamee.check(problem, result.power).value == pytest.approx(result.value, rel=1e-9)
    assert beamee.load(folder / "certificate.json").upper >= result.value
    assert beamee.validation.assert_solver(beamee.solve, folder / "bank").all_match


def test_the_plots_show_floors_and_caps_and_the_water_meets_its_level():
    result = beamee.solve(PROBLEM, "newton")
    for draw, limit in (
        (beamee.plots.rates, 1.5),
        (beamee.plots.beam_powers, 0.15),
        (beamee.plots.user_powers, 0.1),
    ):
        assert draw(result, Figure().subplots()).patches[-1].get_data().values[0] == limit
    ax = beamee.plots.water_filling(result, Figure().subplots())
    level, (floors, water) = ax.patches[-1].get_data().values, ax.containers
    wet = water.datavalues > 0
    np.testing.assert_allclose((floors.datavalues + water.datavalues)[wet], level[wet], rtol=1e-6)
