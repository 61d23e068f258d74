"""Each user's minorant in CVXPY: its R⁺, less the tangent of its R⁻."""

import cvxpy as cp
import numpy as np

from beamee.model.inputs import Array, Mask
from beamee.reference.f6 import forms, weak
from beamee.reference.f6.group import Group, adder
from beamee.reference.f6.surrogate import Surrogate


class Minorants:
    """What the parts of F6 build on, for the (K, M) mask `entries` and (K, M) units of power.

    In the exact variant R⁺ does not depend on the anchor, which only sets the scaling. So one
    compiled program serves many MM steps, and only the tangent moves. That is not so if it has a
    weak user, one whose `size` is below a nat; see scales.py.

    Attributes:
        x: (S,) the powers on `entries`, each over its `unit`.
        spread: the (K·M, S) matrix that turns `x` into watts on all entries.
        total: the total power, W.
        rates: (K,) variables in nats, which `constraints` keep under the minorants.
        size: (K,) nats. Divide a constraint on a user's rate by this.
    """

    def __init__(
        self, surrogate: Surrogate, entries: Mask, unit: Array, size: Array, form: str
    ) -> None:
        self.surrogate, self.entries, self.size = surrogate, entries, size
        self.unit = unit[entries]
        self.x = cp.Variable(len(self.unit), nonneg=True)
        self.spread = adder(np.flatnonzero(entries), entries.size, self.unit)
        self.total = self.unit @ self.x
        self._shares = cp.Variable(len(entries))
        self.rates = cp.multiply(size, self._shares)

        self._weak = size < 1
        self._tangent_at: Surrogate | None = None
        self._below: list[tuple[Group, cp.Constraint]] = []
        self.constraints: list[cp.Constraint] = []
        if not self._weak.all():
            self._add_ordinary(Group(surrogate, ~self._weak, entries, self.x, self.unit), form)
        if self._weak.any():
            self._add_weak(Group(surrogate, self._weak, entries, self.x, self.unit))

    def _add_ordinary(self, group: Group, form: str) -> None:
        if not self.surrogate.frozen:
            r_plus = forms.exact(group)
        else:
            r_plus = forms.frozen_log_det(group) if form == "log_det" else forms.frozen(group)
        self._slope = cp.Parameter(len(group.listener))
        self._constant = cp.Parameter(len(group.users))
        tangent = group.add_up(cp.multiply(self._slope, group.kappa), group.listener)
        self._keep_below(group, (r_plus - (tangent + self._constant)) / self.size[group.users])

    def _add_weak(self, group: Group) -> None:
        form = weak.frozen if self.surrogate.frozen else weak.exact
        minorants, cones = form(group, self.size[group.users])
        self.constraints += cones
        self._keep_below(group, minorants)

    def _keep_below(self, group: Group, minorants: cp.Expression) -> None:
        below = self._shares[group.users] <= minorants
        self._below.append((group, below))
        self.constraints.append(below)

    def move_to(self, surrogate: Surrogate) -> None:
        """Put the tangent of R⁻ = Σ log κ at the anchor of `surrogate`."""
        ordinary = ~self._weak
        if ordinary.any() and surrogate is not self._tangent_at:
            self._tangent_at = surrogate
            self._slope.value = (self.surrogate.kappa / surrogate.kappa)[ordinary].ravel()
            self._constant.value = (np.log(surrogate.kappa[ordinary]) - 1).sum(axis=1)

    def multipliers(self) -> Array:
        """(K,): what the solved objective gains from a nat of each minorant."""
        found = np.empty(len(self.size))
        for group, below in self._below:
            found[group.users] = below.dual_value
        return found / self.size
