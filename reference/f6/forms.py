"""Each user's minorant in CVXPY, in three forms. docs/cone-form.md derives the exact one.

The minorant is the user's R⁺ less the tangent of its R⁻. The variable is x = λ/unit on a set of
entries, with units that make every coefficient at most one, as does dividing each κ by the
anchor's. Given raw gains near 1e-12, conic solvers return wrong answers.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from beamee.model.inputs import Array, Indices, InputError, Mask, choice
from beamee.model.problem import Problem
from beamee.reference.f6.surrogate import Surrogate

FORMS = ("exp_cone", "log_det")
LOG_DET_MAX_BEAMS = 16


def require_form(form: str, problem: Problem, frozen: bool) -> None:
    """Refuse a form that does not exist for this problem and reading."""
    if choice("form", form, FORMS) != "log_det":
        return
    if not frozen:
        raise InputError("form='log_det' needs de='frozen': exact F6 has no log-det form")
    if problem.n_beams > LOG_DET_MAX_BEAMS:
        raise InputError(
            f"form='log_det' is limited to M <= {LOG_DET_MAX_BEAMS}, got "
            f"M = {problem.n_beams}; form='exp_cone' solves the same problem"
        )


def adder(groups: Indices, size: int, weights: Array) -> sparse.csr_array:
    """The matrix that adds a weighted vector up by group."""
    return sparse.csr_array((weights, (groups, np.arange(len(groups)))), (size, len(groups)))


class Minorants:
    """What the parts of F6 build on, for the (K, M) mask `entries` and (K, M) units of power.

    In the exact reading R⁺ does not depend on the anchor, which only sets the scaling. So one
    compiled program serves many MM steps, and only the tangent moves.

    Attributes:
        x: (S,) the powers on `entries`, each over its `unit`.
        spread: the (K·M, S) matrix that turns `x` into watts on all entries.
        total: the total power, W.
        rates: (K,) variables in nats, which the constraint `below` keeps under the minorants.
    """

    def __init__(self, surrogate: Surrogate, entries: Mask, unit: Array, form: str) -> None:
        self.surrogate, self.entries = surrogate, entries
        self.users, self.beams = np.nonzero(entries)
        self.listeners = np.indices(surrogate.kappa.shape)[0].ravel()  # the user of each mode
        self.unit = unit[entries]
        self.x = cp.Variable(len(self.unit), nonneg=True)
        self.spread = adder(np.flatnonzero(entries), entries.size, self.unit)
        self.total = self.unit @ self.x

        # (K, N, S): the power that one unit of each entry brings to each mode, over the anchor's κ
        self.received = surrogate.gain[:, :, self.beams] * self.unit / surrogate.kappa[:, :, None]
        others = np.arange(len(entries))[:, None, None] != self.users
        coupling = (self.received * others).reshape(surrogate.kappa.size, -1)
        self.kappa = 1 / surrogate.kappa.ravel() + sparse.csr_array(coupling) @ self.x

        if not surrogate.frozen:
            self.r_plus = self._exact()
        else:
            self.r_plus = self._frozen_log_det() if form == "log_det" else self._frozen()
        self._slope = cp.Parameter(len(self.listeners))
        self._constant = cp.Parameter(len(entries))
        tangent = self._sum(cp.multiply(self._slope, self.kappa), self.listeners) + self._constant
        self.rates = cp.Variable(len(entries))
        self.below = self.rates <= self.r_plus - tangent

    def move_to(self, surrogate: Surrogate) -> None:
        """Put the tangent of R⁻ = Σ log κ at the anchor of `surrogate`."""
        self._slope.value = (self.surrogate.kappa / surrogate.kappa).ravel()
        self._constant.value = (np.log(surrogate.kappa) - 1).sum(axis=1)

    def _sum(self, terms: cp.Expression | Array, users: Indices) -> cp.Expression:
        """(K,): add up terms, each of which belongs to one of `users`."""
        return adder(users, len(self.entries), np.ones(len(users))) @ terms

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
        """Proposition 2 literally: log det(I + Γ_k Λ_k) + log det(Γ̃_k + K̄_k) for each user."""
        one, gamma, gamma_tilde, weight, constant = self._frozen_terms()
        modes, rates = self.surrogate.kappa.shape[1], []
        for k in range(len(self.entries)):
            own, rows = np.flatnonzero(self.users == k), slice(k * modes, (k + 1) * modes)
            k_bar = np.diag(weight[rows]) @ cp.diag(self.kappa[rows])
            rate = cp.log_det(np.diag(gamma_tilde[rows]) + k_bar)
            if len(own):
                rate += cp.log_det(np.diag(one[own]) + np.diag(gamma[own]) @ cp.diag(self.x[own]))
            rates.append(rate)
        return cp.hstack(rates) + constant
