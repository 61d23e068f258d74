"""Closed-form water-filling at the present prices: an ascent direction that finds the support.

Price the interference that an entry causes linearly, c = ξ·EE + Σ_others Ξ(1/κ − u). With Γ held,
the best power is [1/(c + μ) − 1/γ]⁺. That overshoots badly, because Γ falls as a user's power
rises. So each user's u, and with it Γ, may change by one factor s, fixed by the DE's equations
summed over the modes:

    λ = [1/(c + μ) − 1/(sγ)]⁺,        Σ_m [1 − (c + μ)/(sγ)]⁺ + s·Σ_n κu = N.

This maximises a concave model that has the true gradient, so moving towards it ascends.
"""

import math

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.kernels.linalg import zero_vector
from beamee.fast.kernels.objective import Point
from beamee.model.inputs import Array, Indices

_LEAST_MU = 1e-12  # times 1/budget: with ξ = 0, some price must still be positive
_CLOSED_BRACKET = 1e-14  # The ends of the bracket are then a few floating-point numbers apart.
_ABOVE_ROUNDING = 1 + 1e-12  # A bound times this holds in spite of rounding.
_HUGE = 1e100
_MAX_STEPS = 200


@leaf
def _root(modes: int, size: int, depth: float, noise_share: float) -> float:
    """s, if the wet beams are a fixed set of this size, whose (c + μ)/γ add up to `depth`."""
    spare = modes - size
    root = math.sqrt(spare * spare + 4 * noise_share * depth)
    return (spare + root) / (2 * noise_share) if spare > 0 else 2 * depth / (root - spare)


@leaf
def _fill_user(
    price: Array,
    floor: Array,
    mu: float,
    noise_share: float,
    modes: int,
    in_use: Indices,
    wet: Indices,
    out: Array,
) -> tuple[float, float]:
    """Write one user's powers for `floor` = 1/γ into `out`; return their total and −∂total/∂μ.

    For any fixed set of beams the equation for s is quadratic. Its root bounds s from above, so
    the beams that are dry at that root can be dropped for good. The first set is those `in_use`.
    """
    depth = 0.0
    for m in in_use:
        depth += (price[m] + mu) * floor[m]
    factor = modes / noise_share
    if 0 < depth < _HUGE:
        factor = min(factor, _ABOVE_ROUNDING * _root(modes, len(in_use), depth, noise_share))
    size = 0
    for m in range(len(price)):
        wet[np.uint64(size)], out[m] = m, 0.0
        size += (price[m] + mu) * floor[m] < factor
    for round_ in range(len(price) + 2):
        kept, depth = 0, 0.0
        for i in range(size):
            m = np.uint64(wet[i])
            ratio = (price[m] + mu) * floor[m]
            wet[np.uint64(kept)] = m
            kept += ratio < factor
            depth += ratio if ratio < factor else 0.0
        if kept == 0 or (kept == size and round_ > 0):
            size = kept
            break
        size, factor = kept, _root(modes, kept, depth, noise_share)
    total = slope = floors = 0.0
    for m in wet[:size]:
        water = 1 / (price[m] + mu)
        out[m] = max(water - floor[m] / factor, 0.0)
        total, slope, floors = total + out[m], slope + water * water, floors + floor[m] / factor
    return total, slope - floors * floors / (depth / factor + noise_share * factor)


@leaf
def _favour_steepest(gradient: Array, level: float, budget: float, out: Array) -> None:
    """Below an SNR of about 1e-15 the formula rounds to zero, and one entry should get all."""
    steepest, best = level, (0, 0)
    for k in range(len(gradient)):
        for m in range(gradient.shape[1]):
            if gradient[k, m] > steepest:
                steepest, best = gradient[k, m], (k, m)
    out[best] = budget if steepest > level else 0.0


@kernel
def price_water_filling(
    point: Point, level: float, mu: float, budget: float, accuracy: float
) -> Array:
    """The model's (K, M) optimum within the budget, at `level` = ξ·EE.

    The search for μ starts at `mu` and meets the budget to `accuracy`; scaling does the rest.
    """
    (users, beams), modes = point.power.shape, point.u.shape[1]
    price, floor = np.empty((users, beams)), np.empty((users, beams))
    target = np.empty((users, beams))
    noise_share, wet = zero_vector(users), np.empty(beams, np.int64)
    for k in range(users):
        for m in range(beams):
            gamma = point.gamma[k, m]
            harm = gamma / (1 + gamma * point.power[k, m]) - point.gradient[k, m]
            price[k, m], floor[k, m] = level + max(harm, 0.0), 1 / gamma
        for n in range(modes):
            noise_share[k] += (1 + point.interference[k, n]) * point.u[k, n]

    least = 0.0 if level > 0 else _LEAST_MU / budget
    low, high, mu = -1.0, math.inf, max(mu, least)
    for _ in range(_MAX_STEPS):
        total = slope = 0.0
        for k in range(users):
            in_use = point.beam[point.first[k] : point.first[k + 1]]
            spent, fall = _fill_user(
                price[k], floor[k], mu, noise_share[k], modes, in_use, wet, target[k]
            )
            total, slope = total + spent, slope + fall
        if abs(total - budget) <= accuracy * budget or (mu == least and total < budget):
            break
        if total > budget:
            low = mu
        else:
            high = mu
        closed = high - low <= _CLOSED_BRACKET * low
        if total > 0 and closed:  # At very low SNR no μ meets the budget.
            break
        # Newton's method on 1/total, which is nearly linear in μ
        proposal = max(mu + (total - budget) / slope * total / budget, least)
        if closed:
            mu = low
        elif low < proposal < high:
            mu = proposal
        else:
            mu = 0.5 * (max(low, least) + high) if high < math.inf else 2 * (mu + level)
    if total == 0:
        _favour_steepest(point.gradient, level, budget, target)
    elif total > budget or mu > least:
        for k in range(users):
            for m in range(beams):
                target[k, m] *= budget / total
    return target
