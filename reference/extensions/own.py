"""A user's own constraints as a part of F6, and the first phase, which reaches them."""

import math
from typing import Any

import cvxpy as cp

from beamee.convex.constraints import OwnConstraints
from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array, Mask
from beamee.model.rates import NATS_PER_BIT, slopes_at
from beamee.objectives.goal import floor_share
from beamee.optimality.own import needed_entries
from beamee.reference.extensions.objectives import LeastRate
from beamee.reference.f6.minorants import Minorants
from beamee.reference.f6.parts import F5, Part, Terms
from beamee.reference.f6.surrogate import Sample
from beamee.runs.logbook import Iterate
from beamee.runs.phases import REACHED

_BEYOND = 1.01  # The first phase aims at this share of the constraints, to get inside them.


class Own(Part):
    """The user's constraints. They have variables of their own, which are tied to F6's."""

    needs_power = True

    def __init__(self, own: OwnConstraints) -> None:
        self.own = own

    def move_to(self, anchor: Sample, gain: float) -> None:
        self.anchor = anchor

    def needed_entries(self, anchor: Sample) -> Mask:
        return needed_entries(self.own, anchor.power, anchor.parts / NATS_PER_BIT)

    def pose(self, model: Minorants) -> Terms:
        return Terms(constraints=self._constraints(model, lack=0.0))

    def _constraints(self, model: Minorants, lack: Any) -> list[cp.Constraint]:
        """Each rate may `lack` so many bit/s/Hz."""
        scaled = self.own.scaled_near(self.anchor.power, self.anchor.parts / NATS_PER_BIT)
        self._unit = scaled.unit
        self._tie = cp.vec(scaled.shares, order="C") == (model.spread / scaled.unit) @ model.x
        return [*scaled.constraints, self._tie, (scaled.bits - lack) * NATS_PER_BIT <= model.rates]

    def price(self) -> Array:
        return -self.scale * self._tie.dual_value.reshape(self.anchor.power.shape) / self._unit


class TowardsOwn(Own):
    """The objective of the first phase: the largest share t of all that is asked of the rates.

    That means t times each floor, and the user's constraints with 1 − t bit/s/Hz added to each
    rate. Only a solver can find t, so `numerator` and `assess` give that of the last F6.
    """

    def __init__(self, own: OwnConstraints, floors: Array) -> None:
        super().__init__(own)
        self.floors = LeastRate(floors)
        self.weight, self.needy = self.floors.weight, self.floors.needy
        self._t: Any = cp.Constant(0.0)
        self._before = -math.inf

    def numerator(self, sample: Sample) -> float:
        return float(self._t.value or 0.0)

    def size(self, sample: Sample) -> float:
        return _BEYOND

    def nats_that_matter(self, sample: Sample) -> Array:
        return self.floors.fair

    def inverse_unit(self, f5: F5) -> Array:
        return self.floors.inverse_unit(f5)

    def pose(self, model: Minorants) -> Terms:
        self.floors.scale = self.scale
        self._t, on_floors = self.floors.pose(model)
        on_rates = self._constraints(model, lack=1 - self._t)
        return Terms(self._t, [*on_floors, *on_rates, self._t <= _BEYOND])

    def assess(self, power: Array) -> Iterate:
        """The value is 1 once all is met. Before that, its last change stands for its slope."""
        rates = slopes_at(self.own.problem, power).rates / NATS_PER_BIT
        on_floors = floor_share(self.own.problem, rates) >= REACHED
        if on_floors and self.own.worst_miss(power, rates).share <= FEASIBLE / 10:
            return Iterate(power, rates, 1.0, 0.0)
        share = min(float(self._t.value or 0.0), REACHED)
        change, self._before = abs(share - self._before), share
        return Iterate(power, rates, share, change)
