import json

import homemade
import numpy as np
import pytest
import scipy.io
from helpers import distance, random_omega, random_power, random_problem

import beamee
from beamee.convex.backends import Backend
from beamee.reference.algorithm1 import dinkelbach
from beamee.reference.f6.solver import F6Solver
from beamee.reference.paper import paper_f5
from beamee.validation import diagnose, export_bank, load_bank
from beamee.validation.judge.stages import STAGES, probe_point

# Each bug, the stage where it first shows, and a word of its cause
BUGS = {
    "own power": ("k_bar", "own power"),
    "no noise": ("k_bar", "noise is left out"),
    "early": ("gamma", "stopped early"),
    "early, other start": ("gamma", "stopped early"),
    "no phi": ("gamma", ""),
    "over noise": ("gamma_tilde", "σ²"),
    "log2": ("r_plus", "bits and nats"),
    "no trace": ("r_plus", "trace term"),
    "no xi": ("ee", "ξ is dropped"),
    "own delta": ("delta", "the user itself"),
    "delta in bits": ("delta", "ln 2"),
    "bits for nats": ("next_power", "bits and nats"),
    "no xi in level": ("next_power", "ξ is dropped"),
    "no budget": ("next_power", "budget is ignored"),
}


def values(problem, power, bug=None):
    return homemade.formulas(problem, power, bug) | {
        "next_power": homemade.frozen_step(problem, power, bug)
    }


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("bug", BUGS)
def test_the_stage_and_the_cause_are_named(bug, seed):
    problem = random_problem(seed, p_max=0.1 if bug == "no budget" else 50.0)
    power = probe_point(problem)
    found = diagnose(problem, power, **values(problem, power, bug))
    stage, cause = BUGS[bug]
    assert found.first_wrong == stage and cause in found.cause
    assert f"First wrong: {stage}" in str(found) and max(map(len, str(found).splitlines())) <= 80


@pytest.mark.parametrize("bug", ["own power", "early", "log2", "no trace"])
def test_a_later_stage_alone_reveals_the_cause(bug):
    problem = random_problem()
    rates = homemade.formulas(problem, power := probe_point(problem), bug)["rates"]
    assert BUGS[bug][1] in diagnose(problem, power, rates=rates).cause


def test_a_right_implementation_has_no_fault_on_any_shipped_case():
    for case in load_bank():
        for power in (probe_point(case.problem), case.power):
            assert diagnose(case.problem, power, **homemade.formulas(case.problem, power)).ok, (
                case.name
            )
    problem = random_problem(p_max=50.0)
    found = diagnose(problem, power := probe_point(problem), **values(problem, power))
    assert found.first_wrong is None and "frozen variant" in str(found)
    single = {
        name: np.float32(getattr(beamee.stages(problem, power), name))
        for name in ("gamma", "rates", "p1")
    }
    assert diagnose(problem, power, **single)


@pytest.mark.parametrize("de", ["exact", "frozen"])
@pytest.mark.parametrize("p_max", [0.1, 50.0])
def test_the_solutions_are_the_references(de, p_max):
    problem = random_problem(p_max=p_max)
    found = beamee.stages(problem, power := random_power(problem), de=de)
    f5, f6 = paper_f5(problem, power, de == "frozen"), F6Solver(Backend())
    for ours, eta in ((found.f6, found.ee * np.log(2)), (found.p2, 0)):
        assert distance(ours, f6.solve(f5, eta, f5.anchor).power) < 1e-7
    for ours, budget in ((found.p1, 1e4), (found.next_power, p_max)):
        f5 = paper_f5(problem.replace(p_max=budget), power, de == "frozen")
        assert distance(ours, dinkelbach(f5, f6)[0]) < 1e-7
    assert beamee.stages(problem.for_sum_rate(), power).p1 is None


@pytest.mark.parametrize("shape", [(3, 2, 6), (3, 2, 3)])
def test_transposed_axes(shape):
    problem = random_problem(0, shape)
    gamma = beamee.stages(problem, power := probe_point(problem)).gamma
    for wrong in (gamma.T, gamma.ravel(order="F").reshape(gamma.shape)):
        found = diagnose(problem, power, gamma=wrong)
        assert found.first_wrong == "gamma" and "transposed" in found.cause


def test_the_worst_entry_is_named_and_no_cause_is_invented():
    problem = beamee.Problem([random_omega(n, (n, 6)) for n in (2, 1, 3)])
    right = beamee.stages(problem, power := probe_point(problem))
    k_bar = [np.diag(row[:n]) for row, n in zip(right.k_bar, problem.n_rx, strict=True)]
    delta = right.delta.copy()
    delta[2, 4] *= 1.001
    found = diagnose(problem, power, delta=delta, k_bar=k_bar)
    assert (found.first_wrong, found.cause, found.findings[1].worst) == ("delta", "", (2, 4))
    assert "user 3, beam 5" in str(found)
    assert "NaN" in diagnose(problem, power, rates=[1, np.nan, 1]).cause


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "nothing to diagnose"),
        ({"gama": 1}, "unknown stage"),
        ({"gamma": [1, 2]}, "shape"),
        ({"ee": "a"}, "numbers"),
    ],
)
def test_bad_input(given, cause):
    with pytest.raises(ValueError, match=cause):
        diagnose(random_problem(), random_power(random_problem()), **given)


def test_an_exported_case_carries_the_stages_at_its_probe_point(cli, tmp_path):
    case = next(case for case in load_bank() if case.name == "unequal_high")
    (path,) = export_bank(tmp_path, bank=[case])
    stored, answer = scipy.io.loadmat(path), tmp_path / "mine.mat"
    assert stored["probe_power"].shape == (12, 3) and stored["probe_power"].min() > 0
    mine = {name: stored[f"probe_{name}"] for name in STAGES} | {"p2": stored["probe_frozen_p2"]}
    scipy.io.savemat(answer, mine)
    run = cli("diagnose", path, answer)
    assert run.code == 0 and run.out.count(" ok ") == len(STAGES)
    scipy.io.savemat(
        answer, {"GammaTilde": mine["gamma_tilde"], "Delta": mine["delta"] / np.log(2), "x": 1}
    )
    run = cli("diagnose", path, answer, "--json")
    assert (
        run.code == 1
        and json.loads(run.out)["first_wrong"] == "delta"
        and "not compared: x" in run.err
    )


def test_solve_takes_a_start_and_shows_its_trace(cli, tmp_path):
    beamee.save(problem := random_problem(p_max=0.1), tmp_path / "p.json")
    np.savetxt(tmp_path / "start.csv", start := random_power(problem), delimiter=",")
    run = cli(
        "solve",
        tmp_path / "p.json",
        "--start",
        tmp_path / "start.csv",
        "--trace",
        "--out",
        tmp_path / "r.mat",
    )
    iterates = beamee.load(tmp_path / "r.mat").trace.iterates
    assert run.code == 0 and "Step" in run.out and np.array_equal(iterates[0], start)
    assert distance(iterates[1], beamee.stages(problem, start).next_power) < 1e-9
    assert (
        "infeasible"
        in cli("solve", tmp_path / "p.json", "--start", tmp_path / "start.csv", "--p-max=1mW").err
    )
