"""Numerators other than the sum rate."""

import cvxpy as cp
import numpy as np

from beamee.model.inputs import Array
from beamee.objectives.goal import Goal
from beamee.reference.extensions.constraints import inverse_unit_for
from beamee.reference.f6.minorants import Minorants
from beamee.reference.f6.parts import F5, Part, Terms
from beamee.reference.f6.surrogate import Sample


def nats_for(change: float, slopes: Array) -> Array:
    """(K,): how far each rate must move to make this `change`, in a term with these `slopes`."""
    return np.divide(change, slopes, out=np.full(len(slopes), np.inf), where=slopes > 0)


class WeightedRates(Part):
    """Σ_k weights_k·R_k."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights
        self.weight = float(weights.max())

    def numerator(self, sample: Sample) -> float:
        return float(self.weights @ sample.parts)

    def nats_that_matter(self, sample: Sample) -> Array:
        return nats_for(self.numerator(sample), self.weights)

    def pose(self, model: Minorants) -> Terms:
        return Terms(gain=self.weights @ model.rates)


class LeastRate(Part):
    """The least of R_k / fair_k, as the largest t with R_k >= t·fair_k for every user."""

    def __init__(self, fair: Array) -> None:
        self.fair = fair
        self.needy = fair > 0
        self.weight = 1 / ((fair.max() or 1.0) * len(fair))

    def numerator(self, sample: Sample) -> float:
        return float((sample.parts[self.needy] / self.fair[self.needy]).min())

    def nats_that_matter(self, sample: Sample) -> Array:
        return self.numerator(sample) * self.fair

    def inverse_unit(self, f5: F5) -> Array:
        return inverse_unit_for(self.fair > 0, f5.anchor)

    def pose(self, model: Minorants) -> Terms:
        self.t = self.scale * len(self.fair) * cp.Variable()
        users = np.flatnonzero(self.fair)
        if users.size == 0:
            return Terms(gain=self.t)
        above = model.rates[users] - self.t * self.fair[users]
        return Terms(self.t, [above / model.size[users] >= 0])


class TieBreak(Part):
    """A small charge on the sum rate's fall below its tangent. objectives/goal.py says why."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self._factor = cp.Parameter(nonneg=True)
        self._price: cp.Parameter | None = None

    def move_to(self, anchor: Sample, gain: float) -> None:
        self.anchor = anchor
        self.factor = self.goal.tie_break(anchor.parts, anchor.power, gain)
        self._factor.value = self.factor
        if self._price is not None:
            self._price.value = self.price()[self._model.entries] * self._model.unit

    def numerator(self, sample: Sample) -> float:
        anchor = self.anchor
        tangent = anchor.value + float(np.vdot(anchor.gradient, sample.power - anchor.power))
        return self.factor * (sample.value - tangent)

    def inverse_unit(self, f5: F5) -> Array:
        # Where nobody interferes, this price may be all that keeps a power far below the budget.
        return self.price() / self.scale

    def pose(self, model: Minorants) -> Terms:
        self._model = model
        self._price = cp.Parameter(model.x.shape, value=self.price()[model.entries] * model.unit)
        return Terms(gain=self._factor * cp.sum(model.rates) - self._price @ model.x)

    def price(self) -> Array:
        return self.factor * self.anchor.gradient
