import json

import numpy as np
import pytest
from helpers import PAPER_METHODS, random_omega

import beamee


@pytest.fixture
def drop(tmp_path):
    omega = random_omega()
    omega[1] = 0
    np.savez(tmp_path / "drop.npz", omega=omega)
    np.save(tmp_path / "drop.npy", omega)
    return tmp_path / "drop.npz"


@pytest.mark.parametrize("suffix", [".npz", ".npy"])
@pytest.mark.parametrize("method", PAPER_METHODS)
def test_json_equals_the_api(cli, drop, method, suffix):
    run = cli(
        "solve",
        drop.with_suffix(suffix),
        "--p-max",
        "10 mW",
        "--noise",
        "-100dBm",
        "--method",
        method,
        "--json",
    )
    answer = json.loads(run.out)
    expected = beamee.solve(beamee.Problem(np.load(drop)["omega"], p_max=0.01, noise=1e-13))
    assert run.code == 0 and answer["status"] == "converged"
    assert answer["ee"] == pytest.approx(expected.ee, rel=1e-9)
    np.testing.assert_allclose(answer["power"], expected.power, atol=1e-9)


def test_the_summary_names_the_budget_and_the_idle_users(cli, drop):
    out = cli("solve", drop, "--p-max", "10dBm").out
    assert "K=3, N=2, M=6" in out and "the budget binds" in out and "Users 2, 3 get no power" in out
    assert "does not bind" in cli("solve", drop, "--p-max", "1kW").out


def test_the_built_in_example_has_the_papers_size(cli):
    run = cli("solve")
    assert run.code == 0 and "K=8, N=4, M=128" in run.out


def test_compare(cli, drop):
    run = cli("compare", drop)
    assert run.code == 0 and "The methods agree" in run.out


def test_not_converged_exits_with_1_and_advice(cli, drop):
    run = cli("solve", drop, "--max-iterations", 1)
    assert run.code == 1 and "iteration_limit" in run.out and "Raise" in run.out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--p-max", "30"], "--p-max: '30' is ambiguous"),
        (["--noise", "0W"], "noise must be positive"),
        (["--method", "magic"], "unknown method"),
        (["missing.npz"], "missing.npz"),
    ],
)
def test_bad_input_exits_with_2(cli, arguments, cause):
    run = cli("solve", *arguments)
    assert run.code == 2 and cause in run.err and run.out == ""
