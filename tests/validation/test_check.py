import json

import numpy as np
import pytest
import scipy.io
from helpers import random_problem

import beamee


@pytest.fixture(scope="module", params=[0.1, 100.0], ids=["budget binds", "budget slack"])
def solved(request):
    return beamee.solve(random_problem(p_max=request.param))


def test_an_optimum_passes_with_dust_and_in_single_precision(solved):
    for power in (
        np.where(solved.power > 0, solved.power, -1e-11),
        np.where(solved.power > 0, solved.power, 1e-11),
        solved.power.astype(np.float32),
    ):
        report = beamee.check(solved.problem, power)
        assert report.ok and report.feasible and report.ee == pytest.approx(solved.ee)


def test_each_dropped_beam_fails_and_the_steepest_entry_is_named(solved):
    for index in np.argwhere(solved.power):
        power = solved.power.copy()
        power[tuple(index)] = 0
        report = beamee.check(solved.problem, power)
        # That is the dropped entry, or one that its interference had kept off.
        k, m = divmod(beamee.evaluate(solved.problem, power).gradient.argmax(), 6)
        assert report.feasible and not report.ok
        assert f"user {k + 1}, beam {m + 1} (index [{k}, {m}]) has 0 W and should have more" in str(
            report
        )


def test_wasted_power_is_named(solved):
    power = 0.99 * solved.power
    k, m = np.unravel_index(beamee.evaluate(solved.problem, power).gradient.argmin(), power.shape)
    power[k, m] = 0.01 * solved.total_power
    reasons = beamee.check(solved.problem, power).reasons
    assert f"[{k}, {m}]" in reasons[-1] and "should have less" in reasons[-1]


def test_one_percent_over_budget():
    solved = beamee.solve(random_problem(p_max=0.1))
    report = beamee.check(solved.problem, 1.01 * solved.power)
    assert not report.feasible and "exceeded by 1 mW (1%)" in str(report)


@pytest.mark.parametrize(
    ("value", "feasible", "cause"),
    [
        (0.0, True, "rate is zero"),
        (-1e-3, False, "negative"),
        (np.nan, False, "nan"),
        (np.inf, False, "inf"),
    ],
)
def test_hopeless_answers(value, feasible, cause):
    report = beamee.check(random_problem(), np.full((3, 6), value))
    assert not report and report.feasible == feasible and cause in str(report)


def test_command_line(cli, tmp_path, solved):
    drop, answer, stored = tmp_path / "drop.npy", tmp_path / "answer.mat", tmp_path / "result.json"
    np.save(drop, solved.problem.omega)
    budget = f"--p-max={solved.problem.p_max}W"
    matrices = np.stack([np.diag(row) for row in solved.power], axis=-1)
    for variables in ({"power": solved.power}, {"P": solved.power.T}, {"Lambda": matrices}):
        scipy.io.savemat(answer, variables)
        assert cli("check", drop, answer, budget).code == 0
    run = cli("check", drop, answer, "--p-max=1mW", "--json")
    assert run.code == 1 and json.loads(run.out)["feasible"] is False
    beamee.save(solved, stored)
    assert cli("check", stored).code == cli("check", drop, stored).code == 0
    assert cli("check", drop).code == 2
