"""Look for the global optimum: random restarts, then local moves from the best optima found.

Optima differ mostly in which users are served and where their beams meet. Every start is drawn
before its round runs, from one generator, so the result does not depend on the number of threads.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.result import Result, Status
from beamee.model.settings import Progress, Settings
from beamee.workers.threads import in_threads

Solver = Callable[[Problem, Array, Settings], Result]
_NEWTON = Settings(tolerance=1e-9, max_iterations=2000)
_SAME = 1e-8  # Optima closer than this in EE count as one.
_ROUND = 24  # starts in a round
_RESTART_ROUNDS = 2
_PATIENCE = 7  # rounds of moves without a gain, for up to eight users
_ELITE = 4  # optima that moves start from
_WEAK_BEAM = 0.1  # A restart leaves out the beams below this share of a user's strongest.
_LEAST_TOTAL = 0.1  # It spends between this share of the default start's total, and all of it.
_DROP, _REPLACE = 0.25, 0.35  # the shares of these two kinds of move; the rest only hand over
_RUN_SHARE = 16  # A run of beams reaches up to M over this to each side: about a cluster's width.


def _restart(rng: Generator, problem: Problem, strength: Array) -> Array:
    """Uneven shares for the users, each spread over its stronger beams."""
    weights = (strength * rng.exponential(size=strength.shape)) ** 2 * (strength > _WEAK_BEAM)
    weights /= weights.sum(axis=1, keepdims=True) + 1e-300
    weights *= rng.exponential(size=(len(weights), 1)) ** 3
    return weights * (
        problem.default_total * rng.uniform(_LEAST_TOTAL, 1) / (weights.sum() + 1e-300)
    )


def _hand_over(rng: Generator, power: Array, strength: Array, user: int, share: float) -> None:
    """Give `user` a run of beams around one of its strong ones, and clear the others off it."""
    beams = power.shape[1]
    centre = int(np.argmax(strength[user] * rng.exponential(size=beams)))
    reach = int(rng.integers(0, 2 + beams // _RUN_SHARE))
    run = np.arange(centre - reach, centre + reach + 1) % beams
    power[:, run] = 0
    power[user, run] = share * strength[user, run] / (strength[user, run].sum() + 1e-300)


def _move(rng: Generator, problem: Problem, strength: Array, optimum: Array) -> Array:
    """Drop a user, hand one a run of beams, or replace the user that is most in its way."""
    power, spent = optimum.copy(), optimum.sum(axis=1)
    served, kind = np.flatnonzero(spent), rng.random()
    if len(served) == 0:
        return _restart(rng, problem, strength)
    if kind < _DROP:
        power[rng.choice(served)] = 0
    else:
        user = int(rng.integers(len(power)))
        if kind < _DROP + _REPLACE:
            power[np.argmax(power @ strength[user] * rng.exponential(size=len(power)))] = 0
        _hand_over(rng, power, strength, user, spent.sum() / len(served) * rng.uniform(0.5, 2))
    return power * min(1.0, problem.p_max / (power.sum() + 1e-300))


def _score(result: Result) -> float:
    """The objective. Allocations that miss the floors rank below all that meet them."""
    return result.ee if result.status is not Status.NO_FEASIBLE_POINT else result.floor_share - 2


def _beats(score: float, other: float) -> bool:
    return score - other > _SAME * abs(other)


def _elite(results: list[Result]) -> list[Result]:
    """The best distinct optima. Of equal ones, a converged one is kept, and then the highest."""
    elite: list[Result] = []
    for result in sorted(results, key=_score, reverse=True):
        if not elite or _beats(_score(elite[-1]), _score(result)):
            elite.append(result)
        elif result.converged and not elite[-1].converged:
            elite[-1] = result
    return elite[:_ELITE]


def search(
    problem: Problem,
    seed: int,
    effort: float,
    jobs: int,
    progress: Progress | None,
    newton: Solver,
    waterfill: Solver,
    deadline: float = math.inf,
) -> Result:
    """Run the search. See `beamee.search`. Work ends early at the monotonic `deadline`.

    The answer of `waterfill` is one of the starts, so the search never ends below it.
    """
    rng = np.random.default_rng(seed)
    strength = problem.omega.sum(axis=1)
    strength /= strength.max(axis=1, keepdims=True) + 1e-300
    default = problem.default_start() * (not problem.silent)
    elite: list[Result] = []
    history, optima = [newton(problem, default, Settings(max_iterations=0)).history[0]], []

    def watch_clock(*_: float) -> None:
        if time.monotonic() > deadline:
            raise TimeoutError

    def rounds() -> Iterator[list[Array]]:
        yield [default]
        with suppress(TimeoutError):
            found = waterfill(problem, default, Settings(progress=watch_clock))
            if problem.constrained:  # There Newton's method may leave a good start.
                elite.append(found)
            yield [found.power]
        for _ in range(math.ceil(_RESTART_ROUNDS * effort)):
            yield [_restart(rng, problem, strength) for _ in range(_ROUND)]
        patience, idle = _PATIENCE * effort * max(1, problem.n_users / 8), 0
        while idle < patience:
            # Half of the moves start from the best optimum, and the rest from the runners-up.
            parents = [elite[i // 2 % len(elite) if i % 2 else 0] for i in range(_ROUND)]
            before = _score(elite[0])
            yield [_move(rng, problem, strength, parent.power) for parent in parents]
            idle = 0 if _beats(_score(elite[0]), before) else idle + 1

    def polish(start: Array) -> Result:
        return newton(problem, start, _NEWTON)

    for starts in rounds():
        results = list(map(polish, starts)) if jobs == 1 else in_threads(polish, starts, jobs)
        optima += [result.ee for result in results if _score(result) >= 0]
        elite = _elite(elite + results)
        history.append(float(elite[0].history[-1]) if _score(elite[0]) < 0 else elite[0].ee)
        if progress:
            progress(len(history) - 1, history[-1], elite[0].stationarity)
        if time.monotonic() > deadline:
            break
    return replace(
        elite[0], method="search", history=np.array(history), optima=-np.sort(np.negative(optima))
    )
