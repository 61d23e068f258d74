"""Look for the global optimum, in passes, until enough independent trials agree on the best.

stages.py holds the work of one pass, and core/runs/agreement.py the rule for making another.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from beamee.fast.newton.climber import Climber, Solver
from beamee.fast.newton.stages import Stages
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.runs.agreement import Agreement
from beamee.runs.run import Run
from beamee.runs.settings import Progress, Settings

_MOST_PASSES = 6


def _local_solvers(
    climber: Climber, waterfill: Solver, default: Array, deadline: float
) -> Iterator[None]:
    """Climb from the default start, and from where `waterfill` goes from there."""

    def watch_clock(*_: float) -> None:
        if time.monotonic() > deadline:
            raise TimeoutError

    climber.climb_fully([default])
    yield
    with suppress(TimeoutError):
        problem, settings = climber.problem, Settings(progress=watch_clock)
        (found,) = climber.map(lambda start: waterfill(problem, start, settings), [default])
        if climber.system is None:  # With constraints, Newton's method may leave a good start.
            climber.atlas.add(found)
        climber.climb_fully([found.power])
        yield


def search(
    problem: Problem,
    seed: int,
    effort: float,
    jobs: int,
    progress: Progress | None,
    newton: Solver,
    waterfill: Solver,
    deadline: float = math.inf,
) -> Run:
    """Run the search. See `beamee.search`. Work ends early at the monotonic `deadline`.

    The answer of `waterfill` is one of the starts, so the search never ends below it.
    """
    climber, rng = Climber(problem, newton, jobs), np.random.default_rng(seed)
    atlas, default = climber.atlas, problem.default_start()
    if problem.silent:
        default[:] = 0
    history = [climber.newton(problem, default, Settings(max_iterations=0)).history[0]]
    agreement = Agreement(_MOST_PASSES, effort)

    def in_time() -> bool:
        return time.monotonic() <= deadline

    def follow(batches: Iterator[None], current: Climber) -> None:
        """Run these batches of `current`, and report the best of all passes after each."""
        for _ in batches:
            best = current.best if current.atlas.top.beats(atlas.top) else climber.best
            history.append(best.value)
            if progress:
                progress(len(history) - 1, best.value, best.stationarity)
            if not in_time():
                break

    def first_pass() -> Iterator[None]:
        yield from _local_solvers(climber, waterfill, default, deadline)
        stages = Stages(climber, rng)
        yield from stages.alone()
        yield from stages.explore(effort)

    follow(first_pass(), climber)
    agreement.add_pass(atlas.ends_of_restarts(), atlas.top)

    # Later passes leave out the fixed starts of the first, on which they would agree for no reason.
    while agreement.wants_a_pass(atlas.top) and in_time():
        fresh = climber.afresh()
        follow(Stages(fresh, rng).explore(effort), fresh)
        agreement.add_pass(fresh.atlas.ends_of_restarts(), fresh.atlas.top)
        atlas.absorb(fresh.atlas)

    history[-1] = climber.best.value  # A later pass may have reached it a little more exactly.
    return replace(
        climber.best,
        method="search",
        history=np.array(history),
        optima=atlas.optima(),
        restarts=atlas.restarts,
        restarts_at_best=atlas.peaks[0].converged_restarts,
        agreement=agreement.counts(atlas.top),
    )
