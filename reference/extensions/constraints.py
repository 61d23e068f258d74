"""Floors under the rates, and linear limits on the powers."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from beamee.model.constraints import FEASIBLE, Rows
from beamee.model.inputs import Array, Mask
from beamee.reference.f6.minorants import Minorants
from beamee.reference.f6.parts import F5, Part, Terms
from beamee.reference.f6.surrogate import Sample

_FEW_TIMES = 10  # A user who needs a rate gets a unit of power of at most this many times its own.


def inverse_unit_for(needy: Mask, anchor: Sample) -> Array:
    """(K, 1): units that resolve the powers of the `needy` users, however small they are."""
    spent = anchor.power.sum(axis=1)
    inverse = np.zeros(len(spent))
    np.divide(1, _FEW_TIMES * spent, out=inverse, where=needy & (spent > 0))
    return inverse[:, None]


class Floors(Part):
    """R_k >= floor_k. Each minorant lies below its rate, so the true rate meets the floor too."""

    needs_power = True

    def __init__(self, floors: Array) -> None:
        self.needy = floors > 0
        self.users = np.flatnonzero(floors)
        self.wanted = floors
        self.floors = cp.Parameter(len(self.users))

    def move_to(self, anchor: Sample, gain: float) -> None:
        # An anchor that misses a floor by rounding must still be feasible.
        rates = anchor.parts
        nearly = (rates < self.wanted) & (rates >= self.wanted * (1 - FEASIBLE))
        self.floors.value = np.where(nearly, rates, self.wanted)[self.users]

    def nats_that_matter(self, sample: Sample) -> Array:
        return self.wanted

    def inverse_unit(self, f5: F5) -> Array:
        return inverse_unit_for(np.asarray(self.needy), f5.anchor)

    def pose(self, model: Minorants) -> Terms:
        above = model.rates[self.users] - self.floors
        return Terms(constraints=[above / model.size[self.users] >= 0])

    def miss(self, sample: Sample) -> float:
        # A minorant far below its rate is a small difference of large terms.
        size = np.maximum(self.floors.value, sample.rates[self.users])
        return float(((self.floors.value - sample.parts[self.users]) / size).max())


class Limits(Part):
    """A·λ <= b, for the budget and every cap and limit."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        bound = np.where(rows.bound > 0, rows.bound, np.inf)  # A zero only forbids its entries.
        shares = rows.weight / bound[rows.row]
        shape = (len(bound), rows.allowed.size)
        self.matrix = sparse.csr_array((shares, (rows.row, rows.entry)), shape)

    def inverse_unit(self, f5: F5) -> Array:
        return self.matrix.max(axis=0).toarray().reshape(self.rows.allowed.shape)

    def pose(self, model: Minorants) -> Terms:
        loads = self.matrix @ model.spread
        self._touched = np.flatnonzero(loads.sum(axis=1))  # The others cannot bind.
        self._within = loads[self._touched] @ model.x <= 1
        return Terms(constraints=[self._within])

    def price(self) -> Array:
        multipliers = self.scale * self._within.dual_value
        return (multipliers @ self.matrix[self._touched]).reshape(self.rows.allowed.shape)
