"""F6 as one CVXPY program: the users' minorants, with the terms of every part."""

import cvxpy as cp
import numpy as np

from beamee.convex.backends import ConicFailure
from beamee.model.inputs import Array, Mask
from beamee.reference.f6.minorants import Minorants
from beamee.reference.f6.parts import F5
from beamee.reference.f6.scales import Scales
from beamee.reference.f6.surrogate import Sample

# Compiling a program costs more than solving it, so one is reused until it is this much too large
_SPARE_FACTOR, _SPARE_ENTRIES = 1.5, 4
# or its scaling is off by this, in natural logarithms.
_MOST_DRIFT = 1.5


class Program:
    """F6 on the (K, M) mask `entries`."""

    def __init__(self, f5: F5, entries: Mask, scales: Scales, form: str) -> None:
        self.f5, self.entries, self.scales = f5, entries, scales
        self.model = Minorants(f5.surrogate, entries, scales.power, scales.rates, form)
        terms = [part.pose(self.model) for part in f5.parts]
        self._constraints = [constraint for term in terms for constraint in term.constraints]
        objective = cp.Maximize(sum(term.gain for term in terms) / scales.objective)
        self.problem = cp.Problem(objective, [*self.model.constraints, *self._constraints])
        self._sample: Sample | None = None

    def serves(self, f5: F5, entries: Mask, scales: Scales) -> bool:
        """Whether this program covers `entries` without waste, and its scaling still fits."""
        is_weak = self.scales.rates < 1
        lasts = not (f5.surrogate.frozen or is_weak.any()) and all(p.lasts for p in f5.parts)
        if f5 is not self.f5 and not (lasts and f5.parts is self.f5.parts):
            return False
        if (is_weak != (scales.rates < 1)).any():
            return False
        wasteful = self.entries.sum() > _SPARE_FACTOR * entries.sum() + _SPARE_ENTRIES
        if (entries & ~self.entries).any() or wasteful:
            return False
        drifts = (
            scales.power[self.entries] / self.model.unit,
            scales.rates / self.scales.rates,
            scales.objective / self.scales.objective,
            f5.surrogate.kappa / self.f5.surrogate.kappa,
        )
        return all(np.abs(np.log(drift)).max() < _MOST_DRIFT for drift in drifts)

    def move_to(self, f5: F5) -> None:
        """Get ready to solve an F6 of `f5`."""
        self.model.move_to(f5.surrogate)
        self._sample = None
        for part in f5.parts:
            part.scale = self.scales.objective

    def power(self) -> Array:
        """The solver's answer as (K, M) watts, dust and all."""
        power = np.zeros(self.entries.shape)
        power[self.entries] = self.model.x.value * self.model.unit
        return power

    def sample(self, f5: F5) -> Sample:
        """The surrogate of `f5` at that answer, once it is brought within the limits."""
        if self._sample is None:
            power = self.power()
            if not np.isfinite(power).all():
                raise ConicFailure("its powers are not finite")
            inside = f5.surrogate.problem.rows.scaled_inside(np.maximum(power, 0))
            self._sample = f5.surrogate.at(inside)
        return self._sample

    def value(self) -> float:
        """The solver's own figure for F6's optimum, in nats."""
        return self.scales.objective * float(self.problem.solution.opt_val)

    def weights(self) -> Array:
        """(K,): what a nat of each user's minorant is worth, by the solver's multipliers."""
        return self.scales.objective * self.model.multipliers()

    def slack(self, power: Array) -> float:
        """Σ multiplier·slack over the linear inequalities, in nats. At the optimum it is zero.

        `power` takes the place of the solver's answer. Clearing that answer's dust frees budget.
        """
        linear = [
            constraint
            for constraint in self._constraints
            if isinstance(constraint, cp.constraints.Inequality) and constraint.expr.is_affine()
        ]
        x, answer = self.model.x, self.model.x.value
        x.save_value(power[self.entries] / self.model.unit)
        slack = sum(np.abs(c.dual_value * c.expr.value).sum() for c in linear)
        x.save_value(answer)
        return self.scales.objective * slack
