"""Choosing a conic solver. MOSEK is the real package, with its licence and optimiser mocked."""

import json
import sys

import cvxpy as cp
import mosek
import pytest
from helpers import assert_trustworthy, random_problem

import beamee
from beamee.convex import backends
from beamee.reference.ergodic import draw_samples, solve_ergodic

PROBLEM = random_problem(p_max=0.05)
NO_LICENCE = mosek.Error(mosek.rescode.err_missing_license_file, "no licence")


@pytest.fixture
def licence(monkeypatch):
    """The features that are licensed."""
    features = [mosek.feature.pts, mosek.feature.pton]

    def check_out(_, feature):
        if feature not in features:
            raise NO_LICENCE

    monkeypatch.setattr(mosek.Env, "checkoutlicense", check_out)
    return features


@pytest.fixture
def optimiser(monkeypatch):
    """Clarabel answers in MOSEK's place, and always stalls. `left` solves come before an error."""
    state, real = {"left": 10**9}, cp.Problem.solve

    def solve(program, solver, **options):
        if solver != "MOSEK":
            return real(program, solver=solver, **options)
        state["left"] -= 1
        if state["left"] < 0:
            raise mosek.Error(mosek.rescode.err_license_server, "the server is gone")
        if not options.get("accept_unknown"):
            raise cp.SolverError
        return real(program, solver="CLARABEL", **backends.PRECISE["clarabel"][0])

    monkeypatch.setattr(cp.Problem, "solve", solve)
    return state


def test_conic_problems_need_their_own_feature(licence):
    assert backends.choose_solver(None) == "mosek"
    licence.remove(mosek.feature.pton)
    assert beamee.solve(PROBLEM, "reference").solver == "CLARABEL"
    with pytest.raises(ValueError, match=r"MOSEKLM_LICENSE_FILE.*clarabel"):
        beamee.solve(PROBLEM, "reference", solver="mosek")


@pytest.mark.parametrize("polish", [True, False])
def test_stalled_answers_are_verified_and_used(licence, optimiser, polish):
    result = beamee.solve(PROBLEM, "reference", polish=polish)
    assert_trustworthy(result)
    assert (result.solver, result.detail) == ("MOSEK", "")


def test_clarabel_takes_over_only_if_no_solver_was_named(licence, optimiser, tmp_path):
    optimiser["left"] = 3
    result = beamee.solve(PROBLEM, "reference")
    assert_trustworthy(result)
    beamee.save(result, tmp_path / "r.json")
    assert (
        result.solver == "CLARABEL" and "server is gone" in beamee.load(tmp_path / "r.json").message
    )
    named = beamee.solve(PROBLEM, "reference", solver="mosek")
    assert named.status == "solver_failed" and "server is gone" in named.message
    tiny = random_problem(0, (1, 1, 2))
    ergodic = solve_ergodic(tiny, draw_samples(tiny, 2))
    assert ergodic.status == "converged" and "Clarabel" in ergodic.detail


def test_our_settings_reach_the_real_optimiser(licence, monkeypatch, cli):
    seen = []

    def optimize(task):
        seen.append(task.getdouparam(mosek.dparam.intpnt_co_tol_rel_gap))
        raise NO_LICENCE

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    run = cli("solve", "--method=reference", "--no-polish", "--p-max=1mW")
    assert run.code == 0 and "went on with Clarabel" in run.out and seen == [1e-12, 1e-10, 1e-8]


def test_validate_and_compare_take_a_solver(licence, optimiser, cli):
    optimiser["left"] = 0
    run = cli("validate", "--cases=1", "--largest=tiny", "--solver=mosek")
    assert run.code == 1 and "--solver mosek" in run.out
    run = cli("compare", "--p-max=1mW", "--solver=mosek", "--json")
    assert run.code == 1 and json.loads(run.out)["runs"]["reference"]["solver"] == "MOSEK"
    assert cli("compare", "--solver=magic").code == cli("validate", "--solver=magic").code == 2


@pytest.mark.parametrize("name", backends.SOLVERS)
def test_a_missing_or_broken_solver_is_reported_as_such(monkeypatch, tmp_path, name):
    monkeypatch.delitem(sys.modules, name, raising=False)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "path", [])
        with pytest.raises(ValueError, match=f"is not installed: run 'pip install {name}'"):
            beamee.solve(PROBLEM, "reference", solver=name)
    (tmp_path / f"{name}.py").write_text("raise ImportError('built for NumPy 1')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ValueError, match=r"cannot be loaded \(built for NumPy 1\)"):
        beamee.solve(PROBLEM, "reference", solver=name)
