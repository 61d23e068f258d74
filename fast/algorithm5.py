"""Algorithm 5: P2, the surrogate sum rate within the budget, by a search for the multiplier μ.

The bracket is the paper's. Inside it the next μ comes from the secant through the last two
water-fillings, because total power is nearly linear in 1/μ; bisection takes over when that fails.
"""

import math

import numpy as np

from beamee.fast.jit import kernel
from beamee.fast.joint_step import joint_step
from beamee.fast.linalg import blend
from beamee.fast.objective import Objective, Point, evaluate
from beamee.fast.waterfilling import water_fill
from beamee.model.inputs import Array

_TOLERANCE = 1e-10
_MAX_ITERATIONS = 300


@kernel
def _mu_max(surrogate: Objective) -> float:
    """A μ at which no entry gets power: the paper's μ_max with Γ̃ = 0 and the largest Γ."""
    largest = 0.0
    for m in range(len(surrogate.beam_gain)):
        total = 0.0
        for row in range(surrogate.beam_gain.shape[1]):
            total += surrogate.beam_gain[m, row]
        largest = max(largest, total)
    return largest * (1 + 1e-12)


@kernel
def _next_mu(mu: float, surplus: float, last_mu: float, last_surplus: float) -> float:
    """The root of the secant in 1/μ, within a factor 100 of `mu`. Surpluses are over the budget."""
    if last_mu == 0:  # There is no secant yet.
        return mu * (1 + 0.1 * min(surplus, 9.0))
    rate = (surplus - last_surplus) * mu * last_mu / (last_mu - mu)
    if not rate > 0:
        return mu * (100.0 if surplus > 0 else 0.01)
    return mu / min(max(1 - mu * surplus / rate, 0.01), 100.0)


@kernel
def _onto_budget(surrogate: Objective, under: Point, over: Point, mu: float) -> Point:
    """Meet the budget exactly, between the water-fillings on its two sides.

    At low SNR the total is so steep in μ that no floating-point μ would meet it.
    """
    budget = surrogate.budget
    if under.total < budget < over.total:
        span = over.total - under.total
        weights = (over.total - budget) / span, (budget - under.total) / span
    else:
        weights = budget / under.total, 0.0
    point = evaluate(
        surrogate, blend(under.power, over.power, weights[0], weights[1]), under.gamma_tilde
    )
    return joint_step(surrogate, point, 0.5 * mu, 0.0, 1e-6)[0]


@kernel
def algorithm5(surrogate: Objective, point: Point, guess: float) -> tuple[Point, Array]:
    """Solve P2 from `point`, trying μ = `guess` first. Returns the optimum and the μ tried.

    The budget is an inequality: if it is slack, the search ends at a μ too small to matter.
    """
    budget = surrogate.budget
    mus = np.empty(_MAX_ITERATIONS)
    low, high = 0.0, _mu_max(surrogate)  # step 1
    negligible = 1e-13 * min(high, 1 / budget)
    mu = max(guess, negligible) if 0 < guess < high else 0.5 * min(high, 1 / budget)
    under = over = point
    last_mu = last_surplus = 0.0
    width, count = math.inf, 0
    for count in range(1, _MAX_ITERATIONS + 1):
        mus[count - 1] = mu
        point = water_fill(surrogate, point, mu)  # steps 3 to 13
        surplus = point.total / budget - 1
        if abs(surplus) <= _TOLERANCE:  # step 20
            under = over = point
            break
        if surplus < 0:  # steps 14 to 18
            high, under = mu, point
            if mu <= negligible:
                return point, mus[:count]
        else:
            low, over = mu, point
        if high - low <= 1e-14 * high:
            break
        proposal = max(_next_mu(mu, surplus, last_mu, last_surplus), negligible)  # step 19
        crawling = False
        if count % 4 == 0 and low > 0:
            crawling, width = math.log(high / low) > 0.5 * width, math.log(high / low)
        if crawling or not low < proposal < high:
            proposal = math.sqrt(low * high) if low > 0 else 0.5 * high
        last_mu, last_surplus, mu = mu, surplus, proposal
    if under.total == 0 and not over.total > budget:
        return under, mus[:count]
    return _onto_budget(surrogate, under, over, mu), mus[:count]
