"""Only a climb that converged has met an optimum."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import HARD, SUFFIXES

import beamee
from beamee.fast.newton.search import search
from beamee.fast.newton.solver import newton
from beamee.posing import pose
from beamee.rechecking import recheck
from beamee.runs.status import Status

# Two users on one beam: each is an optimum when served alone, and the first is the better one.
PROBLEM = beamee.Problem(np.array([1e-12, 0.8e-12]).reshape(2, 1, 1))


def searched(stalls):
    """A search whose climbs are called stalled if `stalls` says so, and the ends of all climbs."""
    ends = []

    def climb(problem, start, settings):
        found = newton(problem, start, settings)
        if settings.max_iterations:
            found = replace(found, status=Status.STALLED) if stalls(found, len(ends)) else found
            ends.append(found)
        return found

    run = search(PROBLEM, 0, 1.0, 1, None, climb, climb)
    return recheck(run, pose(PROBLEM), PROBLEM, "ee", 1e-9), ends


def test_a_height_where_climbs_only_stall_is_no_optimum():
    plain, _ = searched(lambda *_: False)
    result, _ = searched(lambda found, _: found.power[1, 0] > 0)
    assert (plain.distinct_optima, result.distinct_optima) == (2, 1)
    assert result.restarts_at_best == plain.restarts_at_best > 0
    assert np.array_equal(result.history, plain.history)


def test_a_climb_that_stalls_at_the_height_of_an_optimum_does_not_count():
    plain, _ = searched(lambda *_: False)
    result, ends = searched(lambda _, index: index % 2)
    assert result.optima == pytest.approx(sorted(end.value for end in ends if end.converged)[::-1])
    assert 0 < result.restarts_at_best < plain.restarts_at_best
    assert result.restarts == 24 and np.array_equal(result.history, plain.history)


def test_a_stalled_climb_may_be_the_answer_but_no_restart_confirms_it():
    result, ends = searched(lambda found, _: found.power[0, 0] > 0)
    assert result.status is Status.STALLED and result.ee == max(end.value for end in ends)
    assert (result.distinct_optima, result.restarts_at_best) == (1, 0)
    assert result.optima[0] < 0.99 * result.ee


@pytest.mark.parametrize("suffix", SUFFIXES[:3])
def test_a_search_without_an_optimum_survives_a_file(suffix, tmp_path):
    beamee.save(searched(lambda *_: True)[0], tmp_path / f"best{suffix}")
    again = beamee.load(tmp_path / f"best{suffix}")
    assert (len(again.optima), again.distinct_optima, again.restarts_at_best) == (0, 0, 0)


def test_restarts_that_miss_the_floors_reach_no_optimum():
    result = beamee.search(PROBLEM.replace(min_rates=3.0), effort=0.1)
    assert not result.converged and (result.restarts, result.restarts_at_best) == (3, 0)


def test_a_faint_channel_on_which_a_climb_gives_up_has_one_optimum():
    omega, parameters = HARD["80 dB weaker"]
    result = beamee.search(beamee.Problem(omega, **parameters), objective="max_min", effort=0.2)
    assert result.converged and result.distinct_optima == 1
