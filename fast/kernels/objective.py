"""The sum rate and its two MM surrogates, each with its gradient. Everything is in nats and watts.

All three are Σ R⁺ minus the tangent of Σ R⁻ at an anchor Λ^(ℓ):

- TRUE: the anchor is the point itself, which gives the DE sum rate;
- EXACT: the numerator of F5;
- FROZEN: the same, with Γ and Γ̃ kept at the anchor.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.kernels.de import fixed_point
from beamee.fast.kernels.linalg import interference_at, sum_of_others, support_of, to_beams
from beamee.fast.kernels.system import System
from beamee.model.inputs import Array, Indices, Mask

TRUE, EXACT, FROZEN = 0, 1, 2
_NEAR_OVERFLOW = 1e100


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
    stop: Mask  # Long loops end once stop[0] is true, after Ctrl-C.


class Point(NamedTuple):
    """An allocation with an objective evaluated on it. Its arrays are never changed."""

    power: Array  # (K, M)
    first: Indices  # (K + 1,): user k's beams in use are beam[first[k] : first[k + 1]]
    beam: Indices  # (S,)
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
def true_objective(omega: Array, system: System, stop: Mask) -> Objective:
    """The DE sum rate of a problem."""
    users, modes, beams = omega.shape
    gain, beam_gain = np.empty(omega.shape), np.empty((beams, users * modes))
    for k in range(users):
        for n in range(modes):
            for m in range(beams):
                gain[k, n, m] = omega[k, n, m] / system.noise
            for m in range(beams):
                beam_gain[m, k * modes + n] = gain[k, n, m]
    none = np.empty((0, 0))
    return Objective(
        gain, beam_gain, system.budget, system.xi, system.circuit, TRUE, none, none, none, stop
    )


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
        true.stop,
    )


@kernel
def no_guess(objective: Objective) -> Array:
    """A `guess` for `evaluate` when there is no nearby point."""
    users, modes, _ = objective.gain.shape
    guess = np.empty((users, modes))
    for k in range(users):  # Numba's np.full is slow to compile.
        for n in range(modes):
            guess[k, n] = math.inf
    return guess


@leaf
def _own_terms(gamma: Array, power: Array, beams: Indices, gradient: Array) -> tuple[float, float]:
    """Turn one user's prices into its gradient in place; return log det(I + ΓΛ) and tr Λ."""
    # Π(1 + x) − 1 needs one logarithm for many beams, and keeps its digits for small x.
    rate = grown = total = 0.0
    for m in beams:
        snr = gamma[m] * power[m]
        grown, total = grown * (1 + snr) + snr, total + power[m]
        if grown > _NEAR_OVERFLOW:
            rate, grown = rate + math.log(grown), 0.0
    for m in range(len(power)):
        gradient[m] = gamma[m] / (1 + gamma[m] * power[m]) - gradient[m]
    return rate + math.log1p(grown), total


@kernel
def evaluate(objective: Objective, power: Array, guess: Array) -> Point:
    """Evaluate `objective` at `power`. `guess` is a (K, N) start for γ̃, or `no_guess`."""
    gain, frozen = objective.gain, objective.kind == FROZEN
    users, modes, _ = gain.shape
    first, beam = support_of(power)
    interference = interference_at(objective.beam_gain, power, first, beam)
    if frozen:
        gamma, gamma_tilde = objective.anchor_gamma, objective.anchor_gamma_tilde
        u, factors = np.empty((users, modes)), np.empty((0, 0, 0))
    else:
        u, gamma_tilde, factors = fixed_point(
            objective.beam_gain, power, first, beam, interference, guess
        )
        gamma = to_beams(gain, u)
    anchor = interference if objective.kind == TRUE else objective.anchor_interference

    rates, harm = np.zeros(users), np.empty((users, modes))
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

    gradient = sum_of_others(to_beams(gain, harm))
    value = total = 0.0
    for k in range(users):
        rate, spent = _own_terms(gamma[k], power[k], beam[first[k] : first[k + 1]], gradient[k])
        rates[k] += rate
        value, total = value + rates[k], total + spent
    return Point(
        power,
        first,
        beam,
        interference,
        u,
        gamma,
        gamma_tilde,
        factors,
        gradient,
        rates,
        value,
        total,
    )


@leaf
def ratio(objective: Objective, point: Point) -> float:
    """Value over consumed power: EE for the true objective, Dinkelbach's η for a surrogate."""
    return point.value / (objective.xi * point.total + objective.circuit)


@leaf
def stationarity(objective: Objective, point: Point) -> float:
    """The scale-free KKT residual of a point of the true objective."""
    level = objective.xi * ratio(objective, point)
    steepest, along = level, 0.0
    for k in range(len(point.power)):
        for m in range(point.power.shape[1]):
            if point.gradient[k, m] > steepest:
                steepest = point.gradient[k, m]
        for m in point.beam[point.first[k] : point.first[k + 1]]:
            along += (point.gradient[k, m] - level) * point.power[k, m]
    gap = min(objective.budget, 2 * point.total) * (steepest - level) - along
    if point.value > 0 and math.isfinite(gap):
        return max(gap, 0.0) / point.value
    return 0.0 if point.value == 0 == steepest else math.inf  # No beam reaches any user.
