import numpy as np
import pytest
from helpers import HARD, assert_trustworthy, distance, random_omega, random_problem

import beamee
from beamee.validation.suites.cases import draw_case


def assert_exact(result):
    assert_trustworthy(result)
    recomputed = beamee.evaluate(result.problem, result.power).stationarity
    assert result.stationarity <= 1e-9 and recomputed == pytest.approx(
        result.stationarity, abs=2e-11
    )
    assert np.diff(result.history).min(initial=0) >= -1e-13 * result.ee


EXTREME = {
    "an SNR of 135 dB": (1e12 * random_omega(), {}),
    "an SNR of -165 dB": (1e-12 * random_omega(), {"p_max": 1e-6}),
    "sum rate at a megawatt": (random_omega(), {"p_max": 1e6, "xi": 0.0}),
    "flat": (np.full((3, 2, 40), 1e-12), {}),
}


@pytest.mark.parametrize("share", [0, 1])
@pytest.mark.parametrize("name", HARD | EXTREME)
def test_edge_cases(name, share):
    omega, parameters = (HARD | EXTREME)[name]
    problem = beamee.Problem(omega, **parameters)
    assert_exact(beamee.solve(problem, "newton", share * problem.default_start()))


def test_random_cases_converge_in_few_steps():
    results = [
        beamee.solve(c.problem, "newton", c.start) for c in (draw_case(5, i) for i in range(500))
    ]
    for result in results:
        assert_exact(result)
    assert np.median([result.iterations for result in results]) <= 10


@pytest.mark.parametrize("p_max", [0.5, 100.0])
def test_it_leaves_the_saddle_on_which_mm_stops(p_max):
    problem = beamee.Problem(np.full((2, 1, 1), 1e-12), p_max=p_max)
    saddle = beamee.solve(problem, tolerance=1e-10, trace=True)  # with no head start
    assert saddle.converged and saddle.power[0] == pytest.approx(saddle.power[1])
    escaped = beamee.solve(problem, "newton", saddle.power)
    assert escaped.ee == pytest.approx(
        beamee.solve(problem.replace(omega=[[[1e-12]]]), "newton").ee
    )
    assert escaped.ee > 1.5 * saddle.ee


def test_warm_starts_limits_and_traces():
    problem = random_problem()
    result = beamee.solve(problem, "newton", trace=True)
    assert beamee.solve(problem, "newton", result.power).iterations == 0
    nearby = beamee.solve(problem.replace(p_c=1.01), "newton", result.power)
    assert nearby.iterations < result.iterations and distance(nearby.power, result.power) < 0.05
    ees = [beamee.evaluate(problem, power).ee for power in result.trace.iterates]
    np.testing.assert_allclose(ees, result.history, rtol=1e-11)
    limited = beamee.solve(problem, "newton", max_iterations=2)
    assert limited.status == "iteration_limit" and limited.ee == result.history[2]
    assert beamee.solve(problem, "newton", ee_tolerance=0.1).status == "small_change"
    assert beamee.solve(problem, "newton", tolerance=1e-300).status in ("stalled", "converged")
    with pytest.raises(ValueError, match="frozen"):
        beamee.solve(problem, "newton", de="frozen")
