import numpy as np
from helpers import assert_trustworthy, distance
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import beamee
from beamee.validation.suites.cases import draw_case, has_tied_users

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)
cases = st.builds(draw_case, st.integers(0, 2**32), st.integers(0, 8), st.just("small"))


@quick
@given(cases, st.randoms(use_true_random=False))
def test_relabelling_users_and_beams_relabels_the_answer(case, random):
    problem = case.problem
    assume(not has_tied_users(problem))
    users, beams = (random.sample(range(size), size) for size in case.start.shape)
    relabelled = problem.replace(omega=[problem.users[k][:, beams] for k in users])
    expected = beamee.solve(problem, start=case.start).power[users][:, beams]
    assert (
        distance(beamee.solve(relabelled, start=case.start[users][:, beams]).power, expected) < 1e-5
    )


@quick
@given(cases, st.floats(-6, 6), st.floats(-3, 3))
def test_a_change_of_units_scales_the_answer(case, gain_exponent, power_exponent):
    problem, gain, watt = case.problem, 10**gain_exponent, 10**power_exponent
    assume(not has_tied_users(problem))
    powers = {name: getattr(problem, name) * watt for name in ("p_max", "p_c", "p_s")}
    scaled = problem.replace(
        omega=problem.omega * gain, noise=problem.noise * gain * watt, **powers
    )
    expected = beamee.solve(problem, start=case.start).power * watt
    assert distance(beamee.solve(scaled, start=case.start * watt).power, expected) < 1e-5


@quick
@given(cases)
def test_every_iterate_is_feasible_and_no_worse_than_the_last(case):
    result = beamee.solve(case.problem, start=case.start, trace=True)
    assert_trustworthy(result)
    assert result.trace.iterates.min() >= 0
    assert result.trace.iterates.sum(axis=(1, 2)).max() <= case.problem.p_max * (1 + 1e-12)
    assert np.diff(result.history).min(initial=0) >= -1e-12 * result.ee
