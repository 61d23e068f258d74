"""Algorithm 5: P2, the surrogate sum rate within the budget, by a search for the multiplier μ.

The bracket is the paper's. Inside it the next μ comes from the secant through the last two
water-fillings, because total power is nearly linear in 1/μ; bisection takes over when that fails.
"""

import math

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.kernels.joint_step import joint_step
from beamee.fast.kernels.linalg import blend
from beamee.fast.kernels.objective import Objective, Point, evaluate
from beamee.fast.kernels.slate import MOST_INNER_STEPS
from beamee.fast.waterfilling import water_fill
from beamee.model.inputs import Array

_TOLERANCE = 1e-10  # on the total power, relative to the budget
_ROUNDING = 2e-15  # A total this close to the budget needs no correction.
_MAX_ITERATIONS = MOST_INNER_STEPS
_NEGLIGIBLE_MU = 1e-13  # relative to a typical μ. If even this leaves the budget slack, μ is zero.
_CLOSED_BRACKET = 1e-14  # The ends of the bracket are then a few floating-point numbers apart.
_LONGEST_STRIDE = 100.0  # μ changes by at most this factor, since the secant is only local.
_FIRST_STRIDE = 0.1  # With no secant yet, μ moves by this share of the surplus, and at most 90%.
_PROGRESS_CHECK = 4  # Bisect if this many secant steps do not halve the bracket, in logarithms.
_LAST_STEP_ACCURACY = 1e-6  # of the Newton step that follows the blend onto the budget


@leaf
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
    """The root of the secant in 1/μ. Surpluses are over the budget."""
    if last_mu == 0:  # There is no secant yet.
        return mu * (1 + _FIRST_STRIDE * min(surplus, 9.0))
    rate = (surplus - last_surplus) * mu * last_mu / (last_mu - mu)
    if not rate > 0:
        return mu * (_LONGEST_STRIDE if surplus > 0 else 1 / _LONGEST_STRIDE)
    return mu / min(max(1 - mu * surplus / rate, 1 / _LONGEST_STRIDE), _LONGEST_STRIDE)


@kernel
def _onto_budget(under: Array, least: float, over: Array, most: float, budget: float) -> Array:
    """Meet the budget exactly, between the water-fillings on its two sides, with these totals.

    At low SNR the total is so steep in μ that no floating-point μ would meet it.
    """
    if least < budget < most:
        span = most - least
        return blend(under, over, (most - budget) / span, (budget - least) / span)
    return blend(under, over, budget / least, 0.0)


@kernel
def algorithm5(surrogate: Objective, point: Point, guess: float) -> tuple[Array, float, Array]:
    """Solve P2 from `point`, trying μ = `guess` first. Returns the powers, their η and each μ.

    The budget is an inequality: if it is slack, the search ends at a μ too small to matter.
    """
    budget = surrogate.budget
    mus = np.empty(_MAX_ITERATIONS)
    low, high = 0.0, _mu_max(surrogate)  # step 1
    negligible = _NEGLIGIBLE_MU * min(high, 1 / budget)
    mu = max(guess, negligible) if 0 < guess < high else 0.5 * min(high, 1 / budget)
    under, over, least, most = point.power, point.power, point.total, point.total
    last_mu = last_surplus = 0.0
    width, count, settled = math.inf, 0, False
    for count in range(1, _MAX_ITERATIONS + 1):
        mus[count - 1] = mu
        point = water_fill(surrogate, point, mu)  # steps 3 to 13
        surplus = point.total / budget - 1
        settled = abs(surplus) <= _ROUNDING or (surplus < -_TOLERANCE and mu <= negligible)
        if settled or abs(surplus) <= _TOLERANCE:  # step 20
            under, least, most = point.power, point.total, point.total
            break
        if surplus < 0:  # steps 14 to 18
            high, under, least = mu, point.power, point.total
        else:
            low, over, most = mu, point.power, point.total
        if high - low <= _CLOSED_BRACKET * high:
            break
        proposal = max(_next_mu(mu, surplus, last_mu, last_surplus), negligible)  # step 19
        crawling = False
        if count % _PROGRESS_CHECK == 0 and low > 0:
            crawling, width = math.log(high / low) > 0.5 * width, math.log(high / low)
        if crawling or not low < proposal < high:
            proposal = math.sqrt(low * high) if low > 0 else 0.5 * high
        last_mu, last_surplus, mu = mu, surplus, proposal
    mus = mus[:count]
    if settled or (least == 0 and not most > budget):  # In the latter case no beam is worth power.
        return point.power, point.ratio, mus
    near = evaluate(surrogate, _onto_budget(under, least, over, most, budget), point.gamma_tilde)
    last = joint_step(surrogate, near, 0.5 * mu, 0.0, _LAST_STEP_ACCURACY, math.inf)
    return last.power, last.ratio, mus
