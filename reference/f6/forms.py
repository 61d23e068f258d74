"""F6 as a CVXPY program, in three forms. docs/cone-form.md derives the exact one.

Up to a constant, F6 maximises Σ R⁺ − price·λ with price = Δ + ξη. The variable is x = λ/unit on a
set of entries, where unit = min(Pmax, 1/price). That makes every coefficient at most one, as does
dividing each κ by the anchor's. Given raw gains near 1e-12, conic solvers return wrong answers.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from beamee.model.inputs import Array, Indices, Mask
from beamee.reference.f6.surrogate import Surrogate

FORMS = ("exp_cone", "log_det")
LOG_DET_MAX_BEAMS = 16
# Compiling a program costs more than solving it, so one is reused until it is this much too large
_SPARE_FACTOR, _SPARE_ENTRIES = 1.5, 4
# or its scaling is off by this, in natural logarithms.
_MOST_DRIFT = 1.5


def adder(groups: Indices, size: int, weights: Array) -> sparse.csr_array:
    """The matrix that adds a weighted vector up by group."""
    return sparse.csr_array((weights, (groups, np.arange(len(groups)))), (size, len(groups)))


class Program:
    """F6 on the (K, M) mask `entries`, with the price as a parameter.

    `rate` is Σ R⁺ as an expression. In the exact reading it does not depend on the anchor, which
    only sets the scaling, so one compiled program serves many MM steps.
    """

    def __init__(
        self, surrogate: Surrogate, entries: Mask, price: Array, budget: float, form: str
    ) -> None:
        self.surrogate, self.entries = surrogate, entries
        self.users, self.beams = np.nonzero(entries)
        self.listeners = np.indices(surrogate.kappa.shape)[0].ravel()  # the user of each mode
        self.unit = self._unit(price, budget)
        self.x = cp.Variable(len(self.unit), nonneg=True)
        self.price = cp.Parameter(len(self.unit))

        # (K, N, S): the power that one unit of each entry brings to each mode, over the anchor's κ
        self.received = surrogate.gain[:, :, self.beams] * self.unit / surrogate.kappa[:, :, None]
        others = np.arange(len(entries))[:, None, None] != self.users
        coupling = (self.received * others).reshape(surrogate.kappa.size, -1)
        self.kappa = 1 / surrogate.kappa.ravel() + sparse.csr_array(coupling) @ self.x

        if not surrogate.frozen:
            self.rate = self._exact()
        else:
            self.rate = self._frozen_log_det() if form == "log_det" else self._frozen()
        self.problem = self._pose(budget)

    def _pose(self, budget: float) -> cp.Problem:
        constraints = [(self.unit / budget) @ self.x <= 1] if np.isfinite(budget) else []
        return cp.Problem(cp.Maximize(self.rate - self.price @ self.x), constraints)

    def _unit(self, price: Array, budget: float) -> Array:
        return 1 / np.maximum(price[self.entries], 1 / budget)

    def _sum(self, terms: cp.Expression | Array, users: Indices) -> cp.Expression:
        """Add up terms, each of which belongs to one of `users`."""
        return cp.sum(terms)

    def _exact(self) -> cp.Expression:
        """R⁺ = max over p of −Σ rel_entr(p, Wλ) − Σ p + Σ entr(1 − q) − Σ rel_entr(s, κ)."""
        kappa = self.surrogate.kappa
        size = len(self.unit)
        gain = self.received[self.users, :, np.arange(size)]  # (S, N)
        entry, mode = np.nonzero(gain)  # p_nm is left out where W_nm = 0
        if len(entry) == 0:
            return self._sum(cp.log(self.kappa) + np.log(kappa).ravel(), self.listeners)
        p = cp.Variable(len(entry))
        ones = np.ones(len(entry))
        q = adder(entry, size, ones) @ p
        s = 1 - adder(self.users[entry] * kappa.shape[1] + mode, kappa.size, ones) @ p
        # log(W unit) and log κ^(ℓ) leave the cones as linear terms; with s = 1 − Σ p they merge.
        linear = cp.multiply(np.log(gain[entry, mode]) - 1, p)
        return (
            self._sum(linear - cp.rel_entr(p, self.x[entry]), self.users[entry])
            + self._sum(cp.entr(1 - q), self.users)
            + self._sum(np.log(kappa).ravel() - cp.rel_entr(s, self.kappa), self.listeners)
        )

    def _frozen_terms(self) -> tuple[Array, Array, Array, Array, cp.Expression]:
        """Coefficients that write 1 + γλ and γ̃ + κ as sums of order one, and the constant left."""
        de, kappa = self.surrogate.de, self.surrogate.kappa.ravel()
        snr, u = de.gamma[self.entries] * self.unit, de.u.ravel()
        heard = de.gamma_tilde.ravel() * u
        constant = self._sum(np.log1p(snr), self.users) - self._sum(
            np.log(u) + heard, self.listeners
        )
        return 1 / (1 + snr), snr / (1 + snr), heard, kappa * u, constant

    def _frozen(self) -> cp.Expression:
        """Proposition 2's determinants of diagonal matrices, as sums of logarithms."""
        one, gamma, gamma_tilde, weight, constant = self._frozen_terms()
        own = cp.log(one + cp.multiply(gamma, self.x))
        heard = cp.log(gamma_tilde + cp.multiply(weight, self.kappa))
        return self._sum(own, self.users) + self._sum(heard, self.listeners) + constant

    def _frozen_log_det(self) -> cp.Expression:
        """Proposition 2 literally: Σ log det(I + Γ_k Λ_k) + log det(Γ̃_k + K̄_k)."""
        one, gamma, gamma_tilde, weight, rate = self._frozen_terms()
        modes = self.surrogate.kappa.shape[1]
        for k in range(len(self.entries)):
            own, rows = np.flatnonzero(self.users == k), slice(k * modes, (k + 1) * modes)
            if len(own):
                rate += cp.log_det(np.diag(one[own]) + np.diag(gamma[own]) @ cp.diag(self.x[own]))
            k_bar = np.diag(weight[rows]) @ cp.diag(self.kappa[rows])
            rate += cp.log_det(np.diag(gamma_tilde[rows]) + k_bar)
        return rate

    def serves(self, surrogate: Surrogate, entries: Mask, price: Array, budget: float) -> bool:
        """Whether this program covers `entries` without waste, and its scaling still fits."""
        if surrogate.frozen and surrogate is not self.surrogate:
            return False
        wasteful = self.entries.sum() > _SPARE_FACTOR * entries.sum() + _SPARE_ENTRIES
        if (entries & ~self.entries).any() or wasteful:
            return False
        drift = np.append(
            self._unit(price, budget) / self.unit, surrogate.kappa / self.surrogate.kappa
        )
        return bool(np.abs(np.log(drift)).max() < _MOST_DRIFT)

    def set_price(self, price: Array) -> None:
        """Set the (K, M) price per watt."""
        self.price.value = price[self.entries] * self.unit

    def power(self) -> Array:
        """The solver's answer as (K, M) watts, dust and all."""
        power = np.zeros(self.entries.shape)
        power[self.entries] = self.x.value * self.unit
        return power

    def value(self, surrogate: Surrogate) -> float:
        """The solver's own figure for the most that F5's numerator − ξη·total can be, in nats."""
        tangent_at_zero = np.log(surrogate.kappa).sum() - np.vdot(surrogate.delta, surrogate.anchor)
        return float(self.problem.solution.opt_val - tangent_at_zero)
