"""Look for the global optimum: random restarts, then moves from the best optima found.

Each stage is a generator that yields after every round of climbs. The counts were tuned on some 400
QuaDRiGa, Sionna and random problems, and `effort` scales them.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from beamee.fast.kernels.system import strength_of
from beamee.fast.newton.atlas import Peak, beats
from beamee.fast.newton.climber import Climber, Solver
from beamee.fast.newton.neighbourhoods import Surroundings
from beamee.fast.newton.starts import drops, hand_overs, restarts, solos
from beamee.model.problem import Problem
from beamee.model.result import Result
from beamee.model.settings import Progress, Settings

_ROUND = 24  # starts in a round, and restarts in all
_ELITE = 4  # optima that moves start from
_PATIENCE = 6  # rounds of moves without a gain, for up to eight users
# Patience shrinks as more restarts agree on the best: down to this share, once that share do.
_LEAST_PATIENCE, _AGREED = 1 / 3, 1 / 3

_MANY_USERS = 16  # With more, most moves are made in neighbourhoods, and
_FEW_RESTARTS = 6  # restarts rarely come near the best, and are fewer.
_WHOLE_ROUNDS = 192  # over K: the patience with moves on the whole problem, which cost more with K
_FOCI = 8  # neighbourhoods in a round
# A lower optimum may lie on the way to a higher one. So each of this many runners-up, if within
# this share of the best, is searched once around the few users in which it differs most.
_RUNNERS_UP, _CLOSE, _DETOUR_FOCI = 7, 0.01, 3


class _Stages:
    def __init__(self, climber: Climber, rng: Generator) -> None:
        self.climber, self.atlas, self.problem = climber, climber.atlas, climber.problem
        self.rng, self.strength = rng, strength_of(climber.problem.omega)
        self.thinned: set[Peak] = set()  # tried without each of their users
        self.visited: set[Peak] = set()  # searched as runners-up

    def alone(self, most: int) -> Iterator[None]:
        """Serve each of the strongest users alone."""
        users = np.argsort(-self.problem.omega.sum(axis=(1, 2)), kind="stable")[:most]
        self.climber.climb(solos(self.strength, self.problem.default_total, users))
        yield

    def restart(self, count: int) -> Iterator[None]:
        """Climb from independent random starts."""
        for done in range(0, count, _ROUND):
            size, total = min(_ROUND, count - done), self.problem.default_total
            for peak in self.climber.climb(restarts(self.rng, self.strength, total, size)):
                peak.restarts += 1
            yield

    def _doubt(self) -> float:
        agreed = self.atlas.peaks[0].restarts / self.atlas.restarts
        return 1 - (1 - _LEAST_PATIENCE) * min(agreed / _AGREED, 1)

    def move(self, patience: float) -> Iterator[None]:
        """Climb from changed copies of the best optima, until `patience` rounds bring no gain."""
        idle = 0
        while idle < round(patience * self._doubt(), 9):
            elite, before = self.atlas.best(_ELITE), self.atlas.height
            # Half of the moves start from the best optimum, and the rest from all of the elite.
            powers = [result.power for result in elite.values()]
            parents = [powers[i // 2 % len(powers) if i % 2 else 0] for i in range(_ROUND)]
            starts = [*hand_overs(self.rng, self.strength, parents, self.problem.p_max)]
            if peak := next((peak for peak in elite if peak not in self.thinned), None):
                self.thinned.add(peak)
                starts.extend(drops(self.rng, elite[peak].power, _ROUND))
            self.climber.climb(starts)
            idle = 0 if beats(self.atlas.height, before) else idle + 1
            yield

    def _around(self, centre: Result, users: list[int]) -> None:
        """Climb from what each of these users' neighbourhoods proposes for the optimum `centre`."""
        climber, best = self.climber, self.climber.best
        assert climber.system is not None
        here = Surroundings(climber.system, self.strength, centre.power, best.power)
        tasks = list(zip(users, self.rng.spawn(len(users)), strict=True))
        for proposal in filter(None, climber.map(lambda task: here.propose(*task), tasks)):
            base = climber.best if centre is best else centre  # Gains in one round add up.
            climber.climb([proposal.applied(base.power, self.problem.p_max)])

    def move_locally(self, passes: float) -> Iterator[None]:
        """Search around each user in turn, until this many passes through them bring no gain."""
        queue: list[int] = []
        idle, users = 0, self.problem.n_users
        while idle < passes * users:
            before, best = self.atlas.height, self.climber.best
            _, *rivals = self.atlas.best(1 + _RUNNERS_UP).items()
            for peak, rival in rivals:
                if peak not in self.visited and peak.score > before * (1 - _CLOSE):
                    self.visited.add(peak)
                    differences = np.abs(rival.power - best.power).sum(axis=1)
                    self._around(rival, np.argsort(-differences)[:_DETOUR_FOCI].tolist())
                    break
            else:
                queue += self.rng.permutation(users).tolist() if len(queue) < _FOCI else []
                self._around(best, queue[:_FOCI])
                queue, idle = queue[_FOCI:], idle + _FOCI
            idle = 0 if beats(self.atlas.height, before) else idle
            yield

    def all(self, effort: float) -> Iterator[None]:
        """Every stage after the two local solvers' own climbs."""
        users = self.problem.n_users
        if users <= _MANY_USERS or self.climber.system is None or not self.atlas.height > 0:
            yield from self.alone(_MANY_USERS)
            yield from self.restart(math.ceil(effort * _ROUND))
            yield from self.move(effort * _PATIENCE * max(1, users / 8))
            return
        yield from self.alone(2)
        yield from self.restart(math.ceil(effort * _FEW_RESTARTS))
        yield from self.move_locally(effort)
        while True:
            before = self.atlas.height
            yield from self.move(effort * max(_WHOLE_ROUNDS / users, 1))
            if not beats(self.atlas.height, before):
                return
            yield from self.move_locally(effort / 2)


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
    climber = Climber(problem, newton, jobs)
    atlas, default = climber.atlas, problem.default_start() * (not problem.silent)
    history = [climber.newton(problem, default, Settings(max_iterations=0)).history[0]]

    def watch_clock(*_: float) -> None:
        if time.monotonic() > deadline:
            raise TimeoutError

    def rounds() -> Iterator[None]:
        climber.climb_fully([default])
        yield
        with suppress(TimeoutError):
            settings = Settings(progress=watch_clock)
            (found,) = climber.map(lambda start: waterfill(problem, start, settings), [default])
            if climber.system is None:  # With constraints, Newton's method may leave a good start.
                atlas.add(found)
            climber.climb_fully([found.power])
            yield
        yield from _Stages(climber, np.random.default_rng(seed)).all(effort)

    for _ in rounds():
        best = climber.best
        history.append(best.ee if atlas.height >= 0 else float(best.history[-1]))
        if progress:
            progress(len(history) - 1, history[-1], best.stationarity)
        if time.monotonic() > deadline:
            break
    return replace(
        climber.best,
        method="search",
        history=np.array(history),
        optima=atlas.scores(),
        restarts=atlas.restarts,
        restarts_at_best=atlas.peaks[0].restarts,
    )
