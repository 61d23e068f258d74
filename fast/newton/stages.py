"""The stages of one pass of the search: random restarts, then moves from the best optima found.

Each stage is a generator that yields after every batch of climbs. The counts were tuned on some 400
QuaDRiGa, Sionna and random problems, and `effort` scales them.
"""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np
from numpy.random import Generator

from beamee.fast.kernels.system import strength_of
from beamee.fast.newton.atlas import Peak
from beamee.fast.newton.climber import Climber
from beamee.fast.newton.population import FINE, Optimum, Population
from beamee.fast.newton.starts import drops, hand_overs, restarts, solos

_BATCH = 24  # starts in a batch, and restarts in a pass
_ELITE = 4  # optima that moves start from
_PATIENCE = 6  # batches of moves without a gain, for up to eight users
# Patience shrinks as more restarts agree on the best: down to this share, once that share do.
_LEAST_PATIENCE, _AGREED = 1 / 3, 1 / 3

_MANY_USERS = 16  # With more, restarts rarely come near the best, and a population is bred instead.
_MEMBERS = 12  # its size, and the restarts that found it
# A generation makes this many children of random members by a splice, and this many in a
# neighbourhood. One more comes from a neighbourhood of the best member, around each user in turn.
_SPLICES, _LOCAL = 8, 4
_FAINT = 0.03  # Those restarts spend this share of the usual power, and so find their users sooner.
_BREEDING_PATIENCE = 0.5  # generations without a gain, for each user


class Stages:
    """The stages, which file their climbs in the atlas of `climber`."""

    def __init__(self, climber: Climber, rng: Generator) -> None:
        self.climber, self.atlas, self.problem = climber, climber.atlas, climber.problem
        self.rng, self.strength = rng, strength_of(climber.problem.omega)
        self.thinned: set[Peak] = set()  # tried without each of their users

    @property
    def breeding(self) -> bool:
        """Whether a population takes the place of the moves."""
        many = self.problem.n_users > _MANY_USERS
        return many and self.climber.system is not None and self.climber.height > 0

    def alone(self) -> Iterator[None]:
        """Serve each of the strongest users alone."""
        most = 2 if self.breeding else _MANY_USERS
        users = np.argsort(-self.problem.omega.sum(axis=(1, 2)), kind="stable")[:most]
        self.climber.climb(solos(self.strength, self.problem.default_total, users))
        yield

    def restart(self, count: int, share: float = 1.0) -> Iterator[None]:
        """Climb from independent random starts, with up to this share of the default power."""
        for done in range(0, count, _BATCH):
            size, total = min(_BATCH, count - done), share * self.problem.default_total
            for end in self.climber.climb(restarts(self.rng, self.strength, total, size)):
                end.peak.restarts += 1
                if end.converged:
                    end.peak.converged_restarts += 1
            yield

    def _doubt(self) -> float:
        agreed = self.atlas.peaks[0].restarts / self.atlas.restarts
        return 1 - (1 - _LEAST_PATIENCE) * min(agreed / _AGREED, 1)

    def move(self, patience: float) -> Iterator[None]:
        """Climb from changed copies of the best optima, until `patience` batches bring no gain."""
        idle = 0
        while idle < round(patience * self._doubt(), 9):
            before = self.atlas.top
            elite = self.atlas.best(_ELITE)
            # Half of the moves start from the best optimum, and the rest from all of the elite.
            powers = [result.power for result in elite.values()]
            parents = [powers[i // 2 % len(powers) if i % 2 else 0] for i in range(_BATCH)]
            starts = [*hand_overs(self.rng, self.strength, parents, self.problem.p_max)]
            if peak := next((peak for peak in elite if peak not in self.thinned), None):
                self.thinned.add(peak)
                starts.extend(drops(self.rng, elite[peak].power, _BATCH))
            self.climber.climb(starts)
            idle = 0 if self.atlas.top.beats(before) else idle + 1
            yield

    def breed(self, patience: float) -> Iterator[None]:
        """Improve the best optima side by side, until `patience` generations bring no gain."""
        assert self.climber.system is not None
        founders = [
            Optimum(found.power, found.value) for found in self.atlas.best(_MEMBERS).values()
        ]
        population, idle = Population(self.climber.system, founders), 0
        everyone = self.rng.permutation(self.problem.n_users)
        turns = cycle(everyone)
        while idle < patience:
            before = self.atlas.top
            parents = [*self.rng.integers(len(founders), size=_SPLICES + _LOCAL), population.leader]
            users = [*[None] * _SPLICES, *self.rng.choice(everyone, _LOCAL), next(turns)]
            tasks = list(zip(parents, users, self.rng.spawn(len(users)), strict=True))
            children = self.climber.map(lambda task: population.child_of(*task), tasks)
            for parent, child in zip(parents, children, strict=True):
                if child:
                    population.admit(parent, child)
                    if child.ee > self.atlas.height * (1 - FINE):
                        self.climber.file(*child)
            idle = 0 if self.atlas.top.beats(before) else idle + 1
            yield

    def explore(self, effort: float) -> Iterator[None]:
        """Make the restarts, and go on from the best optima as suits the number of users."""
        users = self.problem.n_users
        if self.breeding:
            yield from self.restart(math.ceil(effort * _MEMBERS), _FAINT)
            yield from self.breed(effort * users * _BREEDING_PATIENCE)
        else:
            yield from self.restart(math.ceil(effort * _BATCH))
            yield from self.move(effort * _PATIENCE * max(1, users / 8))
