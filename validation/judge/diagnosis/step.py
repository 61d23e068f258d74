"""One MM step's surrogate, made of the user's own Γ, Γ̃, Δ and rates. It is in nats and watts.

Our solvers make these parts themselves, so they cannot say where someone else's parts lead.
"""

from typing import NamedTuple

import numpy as np

from beamee.model.de import (
    Equivalent,
    equivalent,
    interference_at,
    log_u_hessian,
    sum_of_others,
    to_beams,
)
from beamee.model.inputs import Array
from beamee.model.rates import NATS_PER_BIT, rates_in_nats
from beamee.validation.judge.diagnosis.implied import FORMS, Values, completed
from beamee.validation.judge.stages import Stages, real_modes

_GAP = 1e-9  # The barrier's whole weight at the end, as a share of the rate
_MOST_STEPS = 150


class Point(NamedTuple):
    """The surrogate at one allocation.

    Attributes:
        de: the gains in force. Its `u` is σ²/(K̄ + Γ̃).
        value: the numerator of F5.
        marginal_rates: (K, M) the numerator's derivatives by the powers, in nats per watt.
    """

    power: Array
    de: Equivalent
    value: float
    marginal_rates: Array


class Step:
    """F5 at the anchor `truth.power`. In the exact variant, only Δ and the rates are the user's."""

    def __init__(self, truth: Stages, given: Values, frozen: bool, form: str = FORMS[0]) -> None:
        problem, values = truth.problem, completed(truth, given, form)
        self.problem, self.anchor, self.frozen = problem, truth.power, frozen
        self.truth, self.given, self.form = truth, given, form
        self.gain, self.gamma, self.delta = problem.gain, values["gamma"], values["delta"]
        self.gamma_tilde = values["gamma_tilde"] / problem.noise * real_modes(problem)
        self.interference = interference_at(self.gain, self.anchor)
        # What the user's K̄/σ² has besides the interference: 1, if it is right
        self.noise = np.maximum(1 + (values["k_bar"] - truth.k_bar) / problem.noise, 1e-6)
        self.eta = float(values["ee"]) * NATS_PER_BIT
        self.rate = float(values["rates"].sum()) * NATS_PER_BIT
        if "ee" in given and not {"r_plus", "rates"} & set(given):
            self.rate = self.eta * self.consumed(self.anchor)

    def in_variant(self, frozen: bool) -> "Step":
        """The same step in a given variant."""
        return Step(self.truth, self.given, frozen, self.form)

    def consumed(self, power: Array) -> float:
        """The denominator of F5."""
        return self.problem.xi * float(power.sum()) + self.problem.circuit_power

    def ratio(self, point: Point) -> float:
        """The surrogate's EE, which is Dinkelbach's next η."""
        return point.value / self.consumed(point.power)

    def at(self, power: Array, near: Point | None = None) -> Point:
        """Evaluate at (K, M) `power`. A point `near` it only saves time."""
        if self.frozen:
            interference = interference_at(self.gain, power)
            rest = self.noise + self.gamma_tilde
            de = Equivalent(interference, 1 / (rest + interference), self.gamma, self.gamma_tilde)
            own = (np.log1p(self.gamma * power) - np.log1p(self.gamma * self.anchor)).sum()
        else:
            de, rest = equivalent(self.gain, power, near.de.u if near else None), 1.0
            own = rates_in_nats(power, de).sum() - self.truth.rates.sum() * NATS_PER_BIT
        others = (np.log1p(de.interference / rest) - np.log1p(self.interference / rest)).sum()
        value = self.rate + own + others - np.vdot(self.delta, power - self.anchor)
        slopes = de.gamma / (1 + de.gamma * power) + sum_of_others(to_beams(self.gain, de.u))
        return Point(power, de, float(value), slopes - self.delta)

    def steepness(self, point: Point) -> Array:
        """(K, M) −ρ′: how fast each marginal rate falls as its power grows, at fixed gains."""
        own = point.de.gamma / (1 + point.de.gamma * point.power)
        return own**2 + sum_of_others(to_beams(self.gain**2, point.de.u**2))

    def _curvature(self, point: Point) -> tuple[Array, Array]:
        """Minus the Hessian is diag(first) + secondᵀ·second; see `Surrogate.curvature`."""
        de, users = point.de, np.arange(len(self.gain))
        slack = 1 / (1 + de.gamma * point.power)
        push = np.repeat((de.u[:, :, None] * self.gain)[:, :, None, :], len(users), axis=2)
        push[users, :, users, :] *= 0.0 if self.frozen else slack[:, None, :] ** 2
        push = push.reshape(*de.u.shape, -1)
        if not self.frozen:
            root = np.linalg.cholesky(log_u_hessian(self.gain, point.power, de))
            push = np.linalg.solve(root, push)
        return (de.gamma * slack).ravel() ** 2, push.reshape(de.u.size, -1)

    def solve_f6(self, price: float, budget: float) -> Point:
        """Maximise the numerator less `price` for each watt, by a primal-dual barrier method.

        The slacks are the powers and the unspent budget. Each has a multiplier, and the product
        of the two is led to zero.
        """
        size = self.anchor.size
        total = min(budget, self.problem.default_total) / 2
        point = self.at(np.full(self.anchor.shape, total / size))
        slacks = np.append(point.power, budget - total)
        multipliers = (np.abs(point.marginal_rates).max() + price) * total / size / slacks
        if not multipliers.any():  # No beam reaches any user.
            return self.at(0 * self.anchor)
        for _ in range(_MOST_STEPS):
            signal = point.de.gamma * point.power
            weight = 0.2 * float(multipliers @ slacks) / (size + 1)
            if weight * size <= _GAP * max((signal / (1 + signal)).sum(), _GAP * abs(self.rate)):
                break

            def slope(at: Point, slacks: Array, weight: float = weight) -> Array:
                return (
                    at.marginal_rates.ravel() - price + weight / slacks[:-1] - weight / slacks[-1]
                )

            # Newton's step, by Woodbury's identity
            diagonal, rows = self._curvature(point)
            diagonal = diagonal + multipliers[:-1] / slacks[:-1]
            rows = np.vstack([rows, np.full(size, np.sqrt(multipliers[-1] / slacks[-1]))])
            rise, scaled = slope(point, slacks), rows / diagonal
            inner = np.linalg.solve(np.eye(len(rows)) + scaled @ rows.T, scaled @ rise)
            move = rise / diagonal - inner @ scaled
            moves = np.append(move, -move.sum())
            changes = (weight - multipliers * (slacks + moves)) / slacks

            length = _inside(slacks, moves)
            for _ in range(30):  # Halve a step that goes far past the peak.
                trial = slacks + length * moves
                point = self.at(trial[:-1].reshape(self.anchor.shape), point)
                if slope(point, trial) @ move >= -abs(rise @ move):
                    break
                length /= 2
            slacks, multipliers = trial, multipliers + _inside(multipliers, changes) * changes
        return point

    def solve_f5(self, budget: float) -> Point:
        """Dinkelbach's method. With a budget that does not bind, this is P1."""
        eta = max(self.ratio(self.at(self.anchor)), 0.0)
        for _ in range(30):
            point = self.solve_f6(self.problem.xi * eta, budget)
            tried, eta = eta, max(self.ratio(point), 0.0)
            if self.problem.xi == 0 or abs(eta - tried) <= 1e-7 * eta:
                break
        return point


def _inside(values: Array, changes: Array) -> float:
    """The share of `changes`, at most 1, that keeps all `values` well above zero."""
    return 0.99 / max(0.99, float((-changes / values).max()))
