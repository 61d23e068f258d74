"""The search under a user's own constraints. Only the reference takes those, and it is slow.

So this makes about a dozen well-chosen local solves in a pass, where the compiled search makes
hundreds. runs/agreement.py holds the rule for making another pass.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from beamee.fast.kernels.system import strength_of
from beamee.fast.newton.starts import hand_overs, restarts
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.runs.agreement import Agreement, Height
from beamee.runs.result import Result
from beamee.runs.settings import Progress
from beamee.runs.status import Status
from beamee.workers.progress_bar import progress_bar

_RESTARTS, _MOVES = 6, 4  # in a pass, with an effort of 1
_MOST_PASSES = 3
_SAME = 1e-6  # The reference's values are about this accurate, so closer optima count as one.
_TRACE = 1e-3  # of the default start, mixed into every other, so that no user begins with no rate
_INFEASIBLE = (Status.INFEASIBLE, Status.NO_FEASIBLE_POINT)


def _height(result: Result) -> Height:
    feasible = result.status not in _INFEASIBLE and math.isfinite(result.stationarity)
    return feasible, result.value if feasible else result.floor_share


def _best(ends: list[Result]) -> Result:
    return max(ends, key=lambda end: (end.converged, _height(end)))


def search_by_restarts(
    problem: Problem,
    climb: Callable[[Array], Result],
    free_optimum: Array,
    seed: int,
    effort: float,
    progress: Progress | None,
) -> Result:
    """`climb` from the default start, `free_optimum`, random starts, and changes to the best.

    `free_optimum` is the best allocation that is known without the user's constraints.
    """
    rng, strength = np.random.default_rng(seed), strength_of(problem.omega)
    random_count, moves = math.ceil(effort * _RESTARTS), math.ceil(effort * _MOVES)
    default = problem.default_start()
    agreement = Agreement(_MOST_PASSES, effort)
    ends: list[Result] = []
    random_ends: list[Result] = []
    history = []

    def starts(fixed: list[Array], first: int) -> Iterator[Array]:
        yield from fixed
        yield from restarts(rng, strength, problem.default_total, random_count)
        for _ in range(moves):
            yield hand_overs(rng, strength, [_best(ends[first:]).power], problem.p_max)[0]

    def make_pass(fixed: list[Array]) -> None:
        first, title = len(ends), f"Local solves, pass {agreement.passes + 1}"
        with progress_bar(title, len(fixed) + random_count + moves, progress is None) as advance:
            for start in starts(fixed, first):
                ends.append(climb(problem.rows.scaled_inside(start + _TRACE * (default - start))))
                best = _best(ends)
                history.append(best.value)
                advance()
                if progress:
                    progress(len(history), best.value, best.stationarity)
                if best.status is Status.INFEASIBLE:  # That is proved, whatever the start.
                    break
        restarted = ends[first + len(fixed) :][:random_count]
        random_ends.extend(restarted)
        agreement.add_pass(map(_height, restarted), _height(_best(ends[first:])))

    make_pass([default, free_optimum])
    best = _best(ends)
    while best.status is not Status.INFEASIBLE and agreement.wants_a_pass(_height(best)):
        make_pass([])  # On the fixed starts, the passes would agree for no reason.
        best = _best(ends)

    at_best = [end.converged and _same(best.value, end.value) for end in random_ends]
    return replace(
        best,
        method="search",
        history=np.array([ends[0].history[0], *history]),
        optima=_optima([end.value for end in ends if end.converged]),
        restarts=len(random_ends),
        restarts_at_best=sum(at_best),
        settings=best.settings | agreement.counts(_height(best)),
    )


def _same(higher: float, lower: float) -> bool:
    return higher - lower <= _SAME * abs(higher)


def _optima(values: list[float]) -> Array:
    """The highest first, with the values of one optimum made equal."""
    ordered = sorted(values, reverse=True)
    for index in range(1, len(ordered)):
        if _same(ordered[index - 1], ordered[index]):
            ordered[index] = ordered[index - 1]
    return np.array(ordered)
