"""The passes of the search under a user's own constraints, with a scripted local solver."""

from dataclasses import replace
from itertools import count, repeat

import pytest
from helpers import random_problem

import beamee
from beamee.restarting import search_by_restarts
from beamee.runs.status import Status


def searched(values, **changes):
    """A search whose local solves end at these values, in turn."""
    problem, values = random_problem(), iter(values)
    end = replace(beamee.solve(problem), **changes)

    def climb(start):
        return replace(end, power=start, ee=float(next(values)))

    return search_by_restarts(problem, climb, end.power, 0, 1.0, lambda *_: None)


@pytest.mark.parametrize(
    ("values", "passes", "trials", "restarts_at_best"),
    [
        ([1, 1, 2, 2, 2, 1, 1, 1] + [1] * 4, 1, 3, 3),
        ([2, 2, 1, 1, 1, 1, 1, 1] + [2] * 4 + [2, 2] + [1] * 8, 2, 3, 2),
        ([1] * 11 + [2] + ([1] * 9 + [2]) * 2, 3, 3, 0),
        ([2] + [1] * 31, 3, 1, 0),
    ],
)
def test_it_goes_on_while_few_trials_agree(values, passes, trials, restarts_at_best):
    result = searched(values)
    assert (result.value, result.iterations, result.passes) == (2, len(values), passes)
    assert (result.restarts, result.restarts_at_best) == (6 * passes, restarts_at_best)
    assert result.trials_at_best == trials and result.agreed == (trials == 3)


def test_values_that_keep_rising_end_at_the_limit_with_advice():
    result = searched(count(1))
    assert result.value == 32 and result.converged and "other seeds" in result.message


def test_proved_infeasibility_ends_the_search_at_once():
    result = searched(repeat(1), status=Status.INFEASIBLE)
    assert (result.iterations, result.restarts, result.agreed, result.doubt) == (1, 0, False, "")
