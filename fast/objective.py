"""The sum rate and its two MM surrogates, each with its gradient. Everything is in nats and watts.

All three are Σ R⁺ minus the tangent of Σ R⁻ at an anchor Λ^(ℓ):

- TRUE: the anchor is the point itself, which gives the DE sum rate;
- EXACT: the numerator of F5;
- FROZEN: the same, with Γ and Γ̃ kept at the anchor.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.fast.de import fixed_point
from beamee.fast.jit import kernel, vector_kernel
from beamee.fast.linalg import sum_of_others, to_beams, to_receiver, total_of
from beamee.model.inputs import Array

TRUE, EXACT, FROZEN = 0, 1, 2


class Objective(NamedTuple):
    """A problem, and which function of the powers is being maximised on it."""

    gain: Array  # (K, N, M): Ω/σ²
    beam_gain: Array  # (M, K·N): the same, beam by beam
    budget: float
    xi: float
    circuit: float
    kind: int
    anchor_interference: Array  # (K, N)
    anchor_gamma: Array  # (K, M)
    anchor_gamma_tilde: Array  # (K, N)


class Point(NamedTuple):
    """An allocation with an objective evaluated on it. Its arrays are never changed."""

    power: Array  # (K, M)
    interference: Array  # (K, N): κ − 1
    u: Array  # (K, N): 1/(κ + γ̃)
    gamma: Array  # (K, M)
    gamma_tilde: Array  # (K, N)
    factors: Array  # (K, N, N): see `fixed_point`; unused if FROZEN
    gradient: Array  # (K, M)
    rates: Array  # (K,): each user's part of `value`
    value: float
    total: float


@kernel
def true_objective(
    omega: Array, noise: float, budget: float, xi: float, circuit: float
) -> Objective:
    """The DE sum rate of a problem."""
    users, modes, beams = omega.shape
    gain, beam_gain = np.empty(omega.shape), np.empty((beams, users * modes))
    for k in range(users):
        for n in range(modes):
            for m in range(beams):
                gain[k, n, m] = omega[k, n, m] / noise
            for m in range(beams):
                beam_gain[m, k * modes + n] = gain[k, n, m]
    none = np.empty((0, 0))
    return Objective(gain, beam_gain, budget, xi, circuit, TRUE, none, none, none)


@kernel
def surrogate_at(true: Objective, anchor: Point, frozen: bool) -> Objective:
    """Steps 3 and 4 of Algorithm 3. The anchor's κ stands for Δ = Σ_others Ξ(1/κ)."""
    return Objective(
        true.gain,
        true.beam_gain,
        true.budget,
        true.xi,
        true.circuit,
        FROZEN if frozen else EXACT,
        anchor.interference,
        anchor.gamma,
        anchor.gamma_tilde,
    )


@kernel
def _own_rates(gamma: Array, power: Array) -> Array:
    """log det(I + Γ_k Λ_k) for each user."""
    rates = np.empty(len(power))
    for k in range(len(power)):
        # Π(1 + x) − 1 needs one logarithm for many beams, and keeps its digits for small x.
        rate = grown = 0.0
        for m in range(power.shape[1]):
            if power[k, m] > 0:
                snr = gamma[k, m] * power[k, m]
                grown = grown * (1 + snr) + snr
                if grown > 1e100:
                    rate, grown = rate + math.log(grown), 0.0
        rates[k] = rate + math.log1p(grown)
    return rates


@kernel
def evaluate(objective: Objective, power: Array, guess: Array) -> Point:
    """Evaluate `objective` at `power`. `guess` is any positive (K, N) start for u."""
    gain, frozen = objective.gain, objective.kind == FROZEN
    users, modes, beams = gain.shape
    interference = to_receiver(gain, sum_of_others(power))
    if frozen:
        gamma, gamma_tilde = objective.anchor_gamma, objective.anchor_gamma_tilde
        u, factors = np.empty((users, modes)), np.empty((0, 0, 0))
    else:
        u, gamma_tilde, factors = fixed_point(gain, power, interference, guess)
        gamma = to_beams(gain, u)
    anchor = interference if objective.kind == TRUE else objective.anchor_interference

    rates = _own_rates(gamma, power)
    harm = np.empty((users, modes))
    value = 0.0
    for k in range(users):
        for n in range(modes):
            heard, anchor_kappa = gamma_tilde[k, n], 1 + anchor[k, n]
            if frozen:
                u[k, n] = 1 / (1 + interference[k, n] + heard)
            rise = (interference[k, n] - anchor[k, n]) / anchor_kappa
            excess = rise + heard / anchor_kappa  # (κ + γ̃)/κ^(ℓ) − 1
            log_term = math.log1p(excess) if excess > -0.5 else -math.log(u[k, n] * anchor_kappa)
            trace_term = heard / (anchor_kappa + heard) if frozen else heard * u[k, n]
            rates[k] += log_term - trace_term - rise
            harm[k, n] = excess * u[k, n]  # 1/κ^(ℓ) − u
        value += rates[k]

    gradient = sum_of_others(to_beams(gain, harm))
    for k in range(users):
        for m in range(beams):
            gradient[k, m] = gamma[k, m] / (1 + gamma[k, m] * power[k, m]) - gradient[k, m]
    return Point(
        power, interference, u, gamma, gamma_tilde, factors, gradient, rates, value, total_of(power)
    )


@kernel
def ratio(objective: Objective, point: Point) -> float:
    """Value over consumed power: EE for the true objective, Dinkelbach's η for a surrogate."""
    return point.value / (objective.xi * point.total + objective.circuit)


@vector_kernel
def slope(gradient: Array, level: float, start: Array, end: Array) -> float:
    """The derivative of value − level * total in the direction end − start."""
    total = 0.0
    for k in range(start.shape[0]):
        for m in range(start.shape[1]):
            total += (gradient[k, m] - level) * (end[k, m] - start[k, m])
    return total


@kernel
def stationarity(objective: Objective, point: Point) -> float:
    """The scale-free KKT residual of a point of the true objective."""
    level = objective.xi * ratio(objective, point)
    steepest = along = 0.0
    for k in range(point.power.shape[0]):
        for m in range(point.power.shape[1]):
            net = point.gradient[k, m] - level
            if net > steepest:
                steepest = net
            if point.power[k, m] > 0:
                along += net * point.power[k, m]
    gap = min(objective.budget, 2 * point.total) * steepest - along
    if not (point.value > 0 and math.isfinite(gap)):
        return 0.0 if total_of(objective.beam_gain) == 0 else math.inf
    return max(gap, 0.0) / point.value
