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
from beamee.fast.kernels.linalg import (
    interference_at,
    sum_of_others,
    support_of,
    to_beams,
    zero_vector,
)
from beamee.fast.kernels.system import System
from beamee.model.inputs import Array, Indices, Mask

TRUE, EXACT, FROZEN = 0, 1, 2
_NEAR_OVERFLOW = 1e100
MOST_GROWTH = 10  # A step adds at most this many times the total, as its model is only local.
_ON_BUDGET = 1e-13  # Less room than this share of the budget is rounding error.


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
    ratio: float  # value over consumed power: the EE or, for a surrogate, Dinkelbach's η
    room: float  # the watts that a Newton step may add
    steepest: float  # the largest entry of the gradient, or zero


@kernel
def true_objective(system: System, stop: Mask) -> Objective:
    """The DE sum rate of a problem."""
    gain, beam_gain, budget, xi, circuit = system
    none = np.empty((0, 0))
    return Objective(gain, beam_gain, budget, xi, circuit, TRUE, none, none, none, stop)


@kernel
def surrogate_with(
    true: Objective, interference: Array, gamma: Array, gamma_tilde: Array, frozen: bool
) -> Objective:
    """The surrogate at an anchor with this DE. Its κ stands for Δ = Σ_others Ξ(1/κ)."""
    return Objective(
        true.gain,
        true.beam_gain,
        true.budget,
        true.xi,
        true.circuit,
        FROZEN if frozen else EXACT,
        interference,
        gamma,
        gamma_tilde,
        true.stop,
    )


@kernel
def surrogate_at(true: Objective, anchor: Point, frozen: bool) -> Objective:
    """The same, at an evaluated point."""
    return surrogate_with(true, anchor.interference, anchor.gamma, anchor.gamma_tilde, frozen)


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
def _own_terms(
    gamma: Array, power: Array, beams: Indices, gradient: Array, highest: Array
) -> tuple[float, float]:
    """Turn one user's prices into its gradient in place; return log det(I + ΓΛ) and tr Λ.

    `highest` keeps the largest gradient on each beam, which is quicker than one running maximum.
    """
    # Π(1 + x) − 1 needs one logarithm for many beams, and keeps its digits for small x.
    rate = grown = total = 0.0
    for m in beams:
        snr = gamma[m] * power[m]
        grown, total = grown * (1 + snr) + snr, total + power[m]
        if grown > _NEAR_OVERFLOW:
            rate, grown = rate + math.log(grown), 0.0
    for m in range(len(power)):
        gradient[m] = gamma[m] / (1 + gamma[m] * power[m]) - gradient[m]
        highest[m] = max(highest[m], gradient[m])
    return rate + math.log1p(grown), total


@kernel
def evaluate(objective: Objective, power: Array, guess: Array) -> Point:
    """Evaluate `objective` at `power`. `guess` is a (K, N) start for γ̃, or `no_guess`."""
    gain, frozen = objective.gain, objective.kind == FROZEN
    users, modes, beams = gain.shape
    first, beam = support_of(power)
    interference = interference_at(gain, objective.beam_gain, power, first, beam)
    if frozen:
        gamma, gamma_tilde = objective.anchor_gamma, objective.anchor_gamma_tilde
        u, factors = np.empty((users, modes)), np.empty((0, 0, 0))
    else:
        u, gamma_tilde, factors = fixed_point(
            objective.beam_gain, power, first, beam, interference, guess
        )
        gamma = to_beams(gain, u)
    anchor = interference if objective.kind == TRUE else objective.anchor_interference

    rates, harm = zero_vector(users), np.empty((users, modes))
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
    value = total = steepest = 0.0
    highest = zero_vector(beams)
    for k in range(users):
        in_use = beam[first[k] : first[k + 1]]
        rate, spent = _own_terms(gamma[k], power[k], in_use, gradient[k], highest)
        rates[k] += rate
        value, total = value + rates[k], total + spent
    for m in range(beams):
        steepest = max(steepest, highest[m])
    room = objective.budget - total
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
        value / (objective.xi * total + objective.circuit),
        min(room, MOST_GROWTH * total) if room > _ON_BUDGET * objective.budget else 0.0,
        steepest,
    )


@leaf
def _net_slope(point: Point, level: float) -> float:
    """The slope of value − level * total, as all powers grow by the same factor."""
    along = 0.0
    for k in range(len(point.power)):
        for m in point.beam[point.first[k] : point.first[k + 1]]:
            along += (point.gradient[k, m] - level) * point.power[k, m]
    return along


@leaf
def budget_price(point: Point, level: float) -> float:
    """An estimate of what the budget adds to `level`, the price of a watt."""
    return (
        max(_net_slope(point, level) / point.total, 0.0) if point.room == 0 < point.total else 0.0
    )


@leaf
def stationarity(objective: Objective, point: Point) -> float:
    """The scale-free KKT residual of a point of the true objective."""
    level = objective.xi * point.ratio
    steepest = max(level, point.steepest)
    gap = min(objective.budget, 2 * point.total) * (steepest - level) - _net_slope(point, level)
    if point.value > 0 and math.isfinite(gap):
        return max(gap, 0.0) / point.value
    return 0.0 if point.value == 0 == steepest else math.inf  # No beam reaches any user.
