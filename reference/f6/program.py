"""F6 as one CVXPY program: the users' minorants, with the terms of every part."""

import cvxpy as cp
import numpy as np

from beamee.model.inputs import Array, Mask
from beamee.reference.f6.forms import Minorants
from beamee.reference.f6.parts import F5

# Compiling a program costs more than solving it, so one is reused until it is this much too large
_SPARE_FACTOR, _SPARE_ENTRIES = 1.5, 4
# or its scaling is off by this, in natural logarithms.
_MOST_DRIFT = 1.5


class Program:
    """F6 on the (K, M) mask `entries`, with the (K, M) powers in units of `unit`."""

    def __init__(self, f5: F5, entries: Mask, unit: Array, form: str) -> None:
        self.f5, self.entries = f5, entries
        self.model = Minorants(f5.surrogate, entries, unit, form)
        for part in f5.parts:
            part.scale = f5.weight
        terms = [part.pose(self.model) for part in f5.parts]
        self._constraints = [constraint for term in terms for constraint in term.constraints]
        objective = cp.Maximize(sum(term.gain for term in terms) / f5.weight)
        self.problem = cp.Problem(objective, [self.model.below, *self._constraints])

    def serves(self, f5: F5, entries: Mask, unit: Array) -> bool:
        """Whether this program covers `entries` without waste, and its scaling still fits."""
        lasts = not f5.surrogate.frozen and all(part.lasts for part in f5.parts)
        if f5 is not self.f5 and not (lasts and f5.parts is self.f5.parts):
            return False
        wasteful = self.entries.sum() > _SPARE_FACTOR * entries.sum() + _SPARE_ENTRIES
        if (entries & ~self.entries).any() or wasteful:
            return False
        drift = np.append(
            unit[self.entries] / self.model.unit, f5.surrogate.kappa / self.f5.surrogate.kappa
        )
        return bool(np.abs(np.log(drift)).max() < _MOST_DRIFT)

    def power(self) -> Array:
        """The solver's answer as (K, M) watts, dust and all."""
        power = np.zeros(self.entries.shape)
        power[self.entries] = self.model.x.value * self.model.unit
        return power

    def value(self) -> float:
        """The solver's own figure for F6's optimum, in nats."""
        return self.f5.weight * float(self.problem.solution.opt_val)

    def weights(self) -> Array:
        """(K,): what a nat of each user's minorant is worth, by the solver's multipliers."""
        return self.f5.weight * self.model.below.dual_value

    def slack(self) -> float:
        """Σ multiplier·slack over the linear inequalities, in nats. At the optimum it is zero."""
        linear = [
            constraint
            for constraint in self._constraints
            if isinstance(constraint, cp.constraints.Inequality) and constraint.expr.is_affine()
        ]
        return self.f5.weight * sum(np.abs(c.dual_value * c.expr.value).sum() for c in linear)
