"""Tune a slab's multipliers from its parent's, by the compiled search. No bound rests on this."""

import math
from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array, Mask
from beamee.reference.bounds.slab_bound import Multipliers, Slab, SlabRelaxation
from beamee.reference.bounds.slab_multipliers import Fixed, Relaxed, descend, sweep

# As shares of one user's rate: the rounding of maxima, and the accuracy of a vertex.
_WIDTH = 6e-3
_ACCURACY = 3e-4
# The most BFGS steps, and the gain that is worth a further one. α and β need more care.
_PLAIN_EFFORT, _CONSTRAINED_EFFORT = (25, 2e-4), (60, 3e-5)
_FIRST_STEP, _FIRST_STEP_IN_ALPHA = 0.03, 0.1  # for the first guess at H⁻¹
_LEAST_STAKE = 0.1  # With less, the search stalls on the users that count little.
_LIFT = 0.01  # No w + α starts below this share of a typical one.
_CLEARLY_BELOW = 0.9  # With floors, a descent ends at this share of the target.


class Found(NamedTuple):
    """Multipliers, and the relaxed optimum that goes with them."""

    slab: Slab
    power: Array  # (K, M)
    shares: Array  # (K, 2): of each end


class SlabTuner:
    """Finds multipliers for the slabs of one problem."""

    def __init__(self, model: SlabRelaxation) -> None:
        self.model = model
        self._a = np.where(model.a > 0, model.a, 1)
        # (K, N): the signature of interference that is spread evenly over the beams
        self._typical = (model.signature * model.a[:, :, None]).sum(axis=1)
        self._typical /= self._a.sum(axis=1)[:, None]

    def rate(self, bound: float) -> float:
        """Roughly one user's weighted rate at this bound, as a scale for what is small."""
        ceiling = self.model.ceiling
        consumed = ceiling.circuit + min(ceiling.xi * ceiling.most_power, ceiling.circuit)
        return bound * consumed / len(self._a)

    def stakes(self, multipliers: Multipliers, bound: float) -> Array:
        """(K,): how much α makes each user count in the bound, against the average user."""
        ceiling = self.model.ceiling
        if not len(ceiling.priced):
            return np.ones(len(self._a))
        stakes = self.model.weights(multipliers)
        if ceiling.max_min:
            stakes[ceiling.priced] *= self._needs(bound)
        return np.maximum(stakes / stakes.mean(), _LEAST_STAKE)  # type: ignore[no-any-return]

    def typical_values(self, totals: Array, multipliers: Multipliers) -> tuple[Array, Array]:
        """What each user's typical vertex is worth at each of its `totals`, and its z."""
        z = np.full((*totals.shape, 1, self.model.gain.shape[1]), 0.5)
        values = self._sweep(self._typical[:, None].copy(), totals, multipliers, z, True, 1e-7)
        return values[:, :, 0], z[:, :, 0].copy()

    def improve(self, ends: Array, start: Multipliers, bound: float, target: float) -> Found:
        """Search from the multipliers of a parent with this `bound`, to get below `target`."""
        model, ceiling = self.model, self.model.ceiling
        users, modes, beams = model.gain.shape
        found = start = self._prepared(start, bound)
        rate, weights = self.rate(bound), model.weights(start)
        z = np.full((users, 2, beams, modes), 0.5)
        accuracy = _ACCURACY * rate / weights.max()
        typical, z_typical = self.typical_values(ends, start)
        above = self._sweep(model.signature, ends, start, z, False, accuracy) - typical[:, :, None]
        fixed = self._fixed(ends, above, weights, bound)
        relaxed = Relaxed(
            *(z_typical, start.y.copy(), start.alpha.copy(), start.beta.copy()),
            *(np.zeros((users, beams)), np.zeros((users, 2))),
        )
        constrained = start.alpha.size or start.beta.size
        steps, enough = _CONSTRAINED_EFFORT if constrained else _PLAIN_EFFORT
        least = -math.inf
        if ceiling.floors.any():
            least = _CLEARLY_BELOW * target * ceiling.circuit if target > 0 else -rate
        # Start from the levels of the parent's y. Should a price not be positive, leave out y < 0.
        for y in (start.y, np.maximum(start.y, 0)):
            values = above + ends[:, :, None] * (y / self._a)[:, None]
            levels = values.max(axis=2, where=model.a[:, None] > 0, initial=-1e9)
            levels = np.where(ends > 0, levels + _WIDTH * rate, 0.0)
            growth = np.zeros(len(start.alpha))
            point = np.concatenate([levels.ravel(), [np.log(start.nu)], growth, start.beta])
            inverse = self._first_inverse(ends, start, bound)
            if descend(point, inverse, steps, enough * rate, least, fixed, relaxed) < math.inf:
                nu = float(np.exp(point[levels.size]))
                found = Multipliers(relaxed.y, nu, relaxed.alpha, relaxed.beta)
                break
        self._sweep(model.signature, ends, found, z, True, accuracy)
        return Found(Slab(ends, found, z), relaxed.power, relaxed.shares)

    def _fixed(self, ends: Array, above: Array, weights: Array, bound: float) -> Fixed:
        model, ceiling = self.model, self.model.ceiling
        return Fixed(
            gain=model.gain,
            a=model.a,
            typical=self._typical,
            ends=ends,
            above=above,
            swept=weights,
            xi=ceiling.xi,
            circuit=ceiling.circuit,
            most_power=ceiling.most_power,
            width=_WIDTH * self.rate(bound),
            weights=ceiling.weights,
            priced=ceiling.priced,
            needs=self._needs(bound),
            sharing=self._sharing(bound),
            held=bound if ceiling.max_min else 0.0,
            barred=model.barred.ravel(),
            **model.limits._asdict(),
        )

    def _needs(self, bound: float) -> Array:
        return self.model.ceiling.needs(np.array([bound])).ravel()

    def _sharing(self, bound: float) -> Mask:
        return self.model.ceiling.sharing(np.array([bound])).ravel()

    def _prepared(self, start: Multipliers, bound: float) -> Multipliers:
        """The search multiplies ν and each w + α, so none may start near zero.

        For max-min, all multipliers are also scaled so that the sharing users' α·needs is `bound`.
        """
        ceiling = self.model.ceiling
        if not ceiling.max_min:
            least = _LIFT * ceiling.unit - ceiling.weights[ceiling.priced]
            return start._replace(alpha=np.maximum(start.alpha, least))
        needs = self._needs(bound)
        alpha = np.maximum(start.alpha, _LIFT * (start.alpha * needs).mean() / needs)
        factor = bound / (alpha @ (needs * self._sharing(bound)))
        nu = max(factor * start.nu, _LIFT * self.rate(bound) / ceiling.most_power)
        return Multipliers(factor * start.y, nu, factor * alpha, factor * start.beta)

    def _first_inverse(self, ends: Array, start: Multipliers, bound: float) -> Array:
        """A guess at H⁻¹, in the order of the search's point."""
        rate, stakes = self.rate(bound), self.stakes(start, bound)
        levels = rate * stakes[:, None] * ends / np.maximum(ends[:, 1:], 1e-300)
        parts = (
            _FIRST_STEP * np.append(levels, 1 / rate),
            _FIRST_STEP_IN_ALPHA / (rate * stakes[self.model.ceiling.priced]),
            np.full(len(start.beta), _FIRST_STEP * rate),
        )
        return np.diag(np.concatenate(parts))

    def _sweep(
        self,
        signature: Array,
        totals: Array,
        at: Multipliers,
        z: Array,
        warm: bool,
        accuracy: float,
    ) -> Array:
        weights, tariff = self.model.weights(at), self.model.tariff(at)
        return sweep(self.model.gain, weights, signature, totals, at.y, tariff, z, warm, accuracy)
