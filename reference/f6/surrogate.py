"""The numerator of F5 at an anchor Λ^(ℓ), with its derivatives, in plain NumPy and in nats.

No conic solver is involved here, so this is what their answers are checked against.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beamee.model.de import (
    Equivalent,
    equivalent,
    interference_at,
    log_u_hessian,
    sum_of_others,
    to_beams,
)
from beamee.model.inputs import Array, Mask
from beamee.model.problem import Problem
from beamee.model.rates import rates_in_nats


@dataclass(frozen=True, eq=False)
class Sample:
    """The surrogate's value and (K, M) gradient at one allocation, and its anchor's Δ."""

    power: Array
    de: Equivalent
    value: float
    gradient: Array
    delta: Array
    parts: Array  # (K,): each user's part of the value, which is its minorant
    rates: Array  # (K,): the same, before the error of the tangent is added
    harm: Array  # (K, M): what that part loses for each watt of the others on each beam

    @property
    def own_gradient(self) -> Array:
        """γ/(1 + γλ): what an entry's own user gains per watt."""
        return self.de.gamma / (1 + self.de.gamma * self.power)


class Surrogate:
    """Σ_k R⁺_k(Λ) − R⁻_k(Λ^(ℓ)) − tr(Δ_k (Λ_k − Λ_k^(ℓ))).

    If `frozen`, R⁺ keeps the anchor's Γ, Γ̃ and Φ̃ and is then no lower bound on the rate.
    """

    def __init__(self, problem: Problem, anchor: Array, frozen: bool = False) -> None:
        self.problem, self.anchor, self.frozen = problem, anchor, frozen
        self.gain = problem.gain
        self.de = equivalent(self.gain, anchor)  # Γ^(ℓ) and Γ̃^(ℓ)
        self.kappa = 1 + self.de.interference
        self.delta = sum_of_others(to_beams(self.gain, 1 / self.kappa))  # Δ^(ℓ)

    def consumed(self, power: Array) -> float:
        """The denominator of F5, W."""
        return self.problem.xi * float(power.sum()) + self.problem.circuit_power

    def at(self, power: Array, near: Sample | None = None) -> Sample:
        """Evaluate at `power`. A sample `near` it only saves time."""
        if self.frozen:
            interference = interference_at(self.gain, power)
            u = 1 / (1 + interference + self.de.gamma_tilde)
            de = Equivalent(interference, u, self.de.gamma, self.de.gamma_tilde)
            # R⁺ − R⁻ at the anchor's interference, to which `log_ratio` adds the change in R⁺
            rates, base = rates_in_nats(power, self.de), self.kappa + self.de.gamma_tilde
            now = 1 / u
        else:
            de = equivalent(self.gain, power, (near.de if near else self.de).u)
            rates, base, now = rates_in_nats(power, de), self.kappa, 1 + de.interference
        rise = de.interference - self.de.interference
        log_ratio = np.where(
            now < base / 2, np.log(now / base), np.log1p(np.maximum(rise / base, -0.5))
        )
        bend = log_ratio - rise / self.kappa  # Σ rise/κ is tr(Δ (Λ − Λ^(ℓ)))
        # Δ minus the derivative of the others' R⁺, as one sum of 1/κ^(ℓ) − u
        harm = to_beams(self.gain, (rise + de.gamma_tilde) * de.u / self.kappa)
        value, parts = float(rates.sum() + bend.sum()), rates + bend.sum(axis=1)
        gradient = de.gamma / (1 + de.gamma * power) - sum_of_others(harm)
        return Sample(power, de, value, gradient, self.delta, parts, rates, harm)

    def curvature(self, sample: Sample, entries: Mask) -> Array:
        """Minus the Hessian on the (K, M) mask `entries`: a positive semidefinite matrix."""
        users, beams = np.nonzero(entries)
        de = sample.de
        own = np.arange(len(self.gain))[:, None, None] == users
        damping = 0.0 if self.frozen else (1 + de.gamma * sample.power)[entries] ** -2.0
        # (K, N, S): how each entry moves the DE's optimality condition in log u
        push = de.u[:, :, None] * self.gain[:, :, beams] * np.where(own, damping, 1.0)
        response: Any = push
        if not self.frozen:
            response = np.linalg.solve(log_u_hessian(self.gain, sample.power, de), push)
        coupled = push.reshape(de.u.size, -1).T @ response.reshape(de.u.size, -1)
        return coupled + np.diag(sample.own_gradient[entries] ** 2)
