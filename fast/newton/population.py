"""Breed a population of optima, for problems with many users.

Distant users hardly affect each other, so one optimum may be the best in one part of the cell and
another in the next. And the way to a better optimum often leads through several worse ones. So
several optima are improved side by side, and they pass their good parts to each other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from beamee.fast.kernels.system import System, strength_of, system_with
from beamee.fast.newton.neighbourhoods import Surroundings
from beamee.fast.newton.solver import rough_climb
from beamee.fast.newton.starts import splice
from beamee.model.inputs import Array

FINE = 1e-4  # A child climbs until a step gains less than this share; closer EEs count as one.
_ALIKE = 0.03  # A splice that moves less than this share of the power is not worth a climb.


class Optimum(NamedTuple):
    """The (K, M) powers at the end of a climb, and their EE."""

    power: Array
    ee: float


class Population:
    """`members` are distinct optima."""

    def __init__(self, system: System, founders: Sequence[Optimum]) -> None:
        self.system, self.strength = system, strength_of(system.gain)
        self.members = [Surroundings(system, self.strength, *founder) for founder in founders]

    @property
    def leader(self) -> int:
        """The index of the best member."""
        return int(np.argmax([member.ee for member in self.members]))

    def child_of(self, index: int, user: int | None, rng: Generator) -> Optimum | None:
        """Change a member around `user`, or else by a part of another, unless that is useless."""
        parent = self.members[index]
        start = self._spliced(index, rng) if user is None else parent.propose(user, rng)
        return self._climb(start, FINE * parent.ee) if start is not None and start.any() else None

    def _spliced(self, index: int, rng: Generator) -> Array | None:
        size, parent = len(self.members), self.members[index]
        if size == 1:
            return None
        donor = self.members[(index + rng.integers(1, size)) % size]
        start = splice(rng, parent.power, donor.power, donor.worth - parent.worth)
        return start if np.abs(start - parent.power).sum() > _ALIKE * parent.power.sum() else None

    def _climb(self, start: Array, least_gain: float) -> Optimum:
        """Climb without the users that have no power at the start, which are often the most."""
        whole, served = self.system, np.flatnonzero(start.any(axis=1))
        power = start * (whole.budget / max(start.sum(), whole.budget))
        part = system_with(whole.gain[served], whole.budget, whole.xi, whole.circuit)
        power[served], ee = rough_climb(part, power[served], least_gain)
        return Optimum(power, ee)

    def admit(self, index: int, child: Optimum) -> None:
        """Let a better child replace its own parent, which keeps the population diverse."""
        new = all(abs(child.ee - member.ee) > FINE * child.ee for member in self.members)
        if new and child.ee > self.members[index].ee:
            self.members[index] = Surroundings(self.system, self.strength, *child)
