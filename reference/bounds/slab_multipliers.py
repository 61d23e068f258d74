"""A compiled search for a slab's multipliers. No bound rests on it: slab_bound.py checks them.

A high y_km helps, since it raises the other users' prices. So the best y_km is the highest that
keeps the two vertices on beam m below their user's level, and one level at each end fixes all M
of them. A `sweep` finds how far each vertex lies above a typical one of its end. With those
distances held fixed, `descend` needs to move only the 2K levels, ν, and any α and β.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba import njit

from beamee.model.inputs import Array, Indices, Mask
from beamee.workers.code_cache import cached_njit

F = TypeVar("F", bound=Callable[..., Any])
_NEWTON_STEPS = 30


class Fixed(NamedTuple):
    """What stays the same in one descent."""

    gain: Array  # (K, N, M)
    a: Array  # (K, M)
    typical: Array  # (K, N): the signature of each user's typical vertex
    ends: Array  # (K, 2)
    above: Array  # (K, 2, M): how far each vertex lies above the typical one,
    swept: Array  # (K,): at these values of w + α
    xi: float
    circuit: float
    most_power: float
    width: float  # Each maximum is rounded off over this many nats.
    weights: Array  # (K,): w
    priced: Indices  # the users that have an α,
    needs: Array  # and the rates that they must reach
    sharing: Mask  # For max-min, the α of these are scaled
    held: float  # so that their α·needs is this. For the EE it is zero.
    barred: Array  # (K·M,): the price of a watt on a forbidden entry
    row: Indices  # These three are the limits' `Shares`.
    entry: Indices
    share: Array


class Relaxed(NamedTuple):
    """What a descent fills in: the multipliers at its end, and the users' free choices there."""

    z: Array  # (K, 2, N): of the typical vertices
    y: Array  # (K, M)
    alpha: Array
    beta: Array
    power: Array  # (K, M)
    shares: Array  # (K, 2): of each end


def _compiled(function: F) -> F:
    """For Python to call, from any thread."""
    return cached_njit(function, nogil=True, error_model="numpy")


def _inner(function: F) -> F:
    """For compiled code to call. It compiles sooner with no way in from Python."""
    return njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


@_inner
def _solve(matrix: Array, vector: Array) -> float:
    """Overwrite `vector` with H⁻¹g, given H's lower triangle. Returns gᵀH⁻¹g."""
    size = len(vector)
    decrement = 0.0
    for j in range(size):
        for i in range(size - 1, j, -1):
            factor = matrix[i, j] / matrix[j, j]
            vector[i] -= factor * vector[j]
            for n in range(j + 1, i + 1):
                matrix[i, n] -= factor * matrix[n, j]
        decrement += vector[j] ** 2 / matrix[j, j]
    for j in range(size - 1, -1, -1):
        for i in range(j + 1, size):
            vector[j] -= matrix[i, j] * vector[i]
        vector[j] /= matrix[j, j]
    return decrement


@_inner
def _surplus(
    worth: Array, signature: Array, total: float, z: Array, tolerance: float, x: Array, work: Array
) -> float:
    """max of R − c·λ at κ = 1 + total·signature, by Newton's method on log z. `worth` is W/c.

    It updates z, and leaves each beam's γ/c in x.
    """
    modes, beams = worth.shape
    u = work[0]
    p = work[1]
    step = work[2]
    before = work[3]
    hessian = work[4:]
    last = value = math.inf
    for remaining in range(_NEWTON_STEPS, -1, -1):
        value = 0.0
        product = 1.0
        for m in range(beams):
            x[m] = 0.0
        for n in range(modes):
            u[n] = scale = z[n] / (1 + total * signature[n])
            step[n] = z[n] - 1
            value = value + z[n] - 1
            product = product / z[n]
            for j in range(modes):
                hessian[n, j] = 0.0
            for m in range(beams):
                x[m] += worth[n, m] * scale
        for m in range(beams):
            if x[m] > 1:
                dry = 1 / x[m]
                value = value + dry - 1
                product = product * x[m]
                if product > 1e200:
                    value = value + math.log(product)
                    product = 1.0
                for n in range(modes):
                    p[n] = share = worth[n, m] * u[n] * dry
                    step[n] += (1 - dry) * share
                    for j in range(n + 1):
                        hessian[n, j] += (2 * dry - 1) * share * p[j]
        value += math.log(product)
        if not remaining:
            break
        if value > last:  # The step was too long.
            for n in range(modes):
                z[n] = math.sqrt(z[n] * before[n])
            continue
        for n in range(modes):
            hessian[n, n] += step[n] + 1
        if not _solve(hessian, step) > 2 * tolerance:
            break
        last = value
        for n in range(modes):
            before[n] = z[n]
            move = min(abs(step[n]), 2.0)
            factor = 1 + move * (1 + move / 2)
            z[n] = z[n] / factor if step[n] > 0 else min(z[n] * factor, 1.0)
    return value


@_inner
def _set_worth(gain: Array, weight: float, price: Array, worth: Array) -> None:
    for n in range(len(gain)):
        for m in range(len(price)):
            worth[n, m] = gain[n, m] * weight / price[m]


@_inner
def _set_prices(y: Array, tariff: Array, price: Array) -> bool:
    """c_km = tariff_km + Σ_{j≠k} y_jm, and whether all are positive."""
    positive = True
    for m in range(y.shape[1]):
        total = 0.0
        for k in range(len(y)):
            total += y[k, m]
        for k in range(len(y)):
            price[k, m] = tariff[k, m] + (total - y[k, m])
            positive &= price[k, m] > 0
    return positive


@_compiled
def sweep(
    gain: Array,
    weights: Array,
    signature: Array,
    totals: Array,
    y: Array,
    tariff: Array,
    z: Array,
    warm: bool,
    tolerance: float,
) -> Array:
    """(K, T, V): each user's best w·R − c·λ, at each of its T totals and V signatures."""
    users, modes, beams = gain.shape
    price = np.empty((users, beams))
    worth = np.empty((modes, beams))
    x = np.empty(beams)
    work = np.empty((modes + 4, modes))
    values = np.empty(z.shape[:3])
    _set_prices(y, tariff, price)
    for k in range(users):
        _set_worth(gain[k], weights[k], price[k], worth)
        for t in range(z.shape[1]):
            for v in range(z.shape[2]):
                same = v > 0 and totals[k, t] == 0  # With no interference there is one vertex.
                if same or (v > 0 and not warm):
                    for n in range(modes):
                        z[k, t, v, n] = z[k, t, v - 1, n]
                if same:
                    values[k, t, v] = values[k, t, 0]
                else:
                    values[k, t, v] = weights[k] * _surplus(
                        worth, signature[k, v], totals[k, t], z[k, t, v], tolerance, x, work
                    )
    return values


@_inner
def _read_constraints(
    point: Array, fixed: Fixed, relaxed: Relaxed, weights: Array, tariff: Array
) -> float:
    """Fill in α, β, w + α and ν + Aᵀβ. Returns Σβ − α·needs."""
    alpha, beta = relaxed.alpha, relaxed.beta
    first = 2 * len(weights) + 1
    nu = math.exp(point[first - 1])
    shared = value = 0.0
    for i in range(len(alpha)):
        k = fixed.priced[i]
        alpha[i] = max(fixed.swept[k] * math.exp(point[first + i]) - fixed.weights[k], 0.0)
        shared += alpha[i] * fixed.needs[i] * fixed.sharing[i]
    for k in range(len(weights)):
        weights[k] = fixed.weights[k]
    for i in range(len(alpha)):
        if fixed.sharing[i]:
            alpha[i] *= fixed.held / shared
        value -= alpha[i] * fixed.needs[i]
        weights[fixed.priced[i]] += alpha[i]
    for j in range(len(beta)):
        beta[j] = max(point[first + len(alpha) + j], 0.0)
        value += beta[j]
    for i in range(len(tariff)):
        tariff[i] = nu + fixed.barred[i]
    for i in range(len(fixed.row)):
        tariff[fixed.entry[i]] += fixed.share[i] * beta[fixed.row[i]]
    return value


@_inner
def _constraint_slopes(
    point: Array, fixed: Fixed, relaxed: Relaxed, rates: Array, slope: Array
) -> None:
    """The slope in each α and β: by how much the free choices meet its floor or its limit.

    It is zero where the multiplier is zero and cannot fall.
    """
    alpha, power = relaxed.alpha, relaxed.power.reshape(-1)
    first = 2 * len(rates) + 1
    reached = 0.0  # the share of their needs that the sharing users reach, on average
    for i in range(len(alpha)):
        if fixed.sharing[i]:
            reached += alpha[i] * rates[fixed.priced[i]] / fixed.held
    for i in range(len(alpha)):
        k = fixed.priced[i]
        spare = rates[k] - fixed.needs[i] * (reached if fixed.sharing[i] else 1.0)
        stuck = alpha[i] == 0 and (point[first + i] < 0 or spare > 0)
        slope[first + i] = 0.0 if stuck else (fixed.weights[k] + alpha[i]) * spare
    for j in range(first + len(alpha), len(slope)):
        slope[j] = 1.0
    for i in range(len(fixed.row)):
        slope[first + len(alpha) + fixed.row[i]] -= fixed.share[i] * power[fixed.entry[i]]
    for i in range(first + len(alpha), len(slope)):
        if point[i] < 0 or (point[i] == 0 and slope[i] > 0):
            slope[i] = 0.0


@_inner
def _smoothed_bound(point: Array, fixed: Fixed, relaxed: Relaxed, slope: Array) -> float:
    """The bound on EE times the circuit power, or on the least rate, with its maxima rounded off.

    `point` holds each end's level above its typical vertex, then log ν, the log of each priced
    user's growth in w + α, and β. A user's levels grow with it. This fills in `relaxed` and the
    gradient `slope`.
    """
    gain, a, typical, ends, above, swept, xi, circuit, most_power, width = fixed[:10]
    z, y, _, _, power, shares = relaxed
    users, modes, beams = gain.shape
    nu = math.exp(point[2 * users])
    weights = np.empty(users)
    tariff = np.empty((users, beams))
    value = _read_constraints(point, fixed, relaxed, weights, tariff.reshape(-1))
    at_low = np.zeros((users, beams))
    for k in range(users):
        low, high = ends[k, 0], ends[k, 1]
        growth = weights[k] / swept[k]
        for m in range(beams):
            most = (point[2 * k + 1] - above[k, 1, m]) / high if high > 0 else 0.0
            if low > 0:
                apart = most - (point[2 * k] - above[k, 0, m]) / low
                spread = math.sqrt(apart**2 + (width / high) ** 2)
                most = most - (apart + spread) / 2
                at_low[k, m] = (1 + apart / spread) / 2
            y[k, m] = a[k, m] * most * growth
    price = np.empty((users, beams))
    worth = np.empty((modes, beams))
    x = np.empty((2, beams))
    if not _set_prices(y, tariff, price):
        return math.inf
    work = np.empty((modes + 4, modes))
    pair = np.empty(2)
    sent = np.zeros(beams)
    rates = np.empty(users)
    spent = 0.0
    for k in range(users):
        growth = weights[k] / swept[k]
        _set_worth(gain[k], weights[k], price[k], worth)
        for t in range(2):
            found = _surplus(worth, typical[k], ends[k, t], z[k, t], 1e-7, x[t], work)
            pair[t] = weights[k] * found + (growth * point[2 * k + t] if ends[k, t] > 0 else 0.0)
        spread = math.sqrt((pair[1] - pair[0]) ** 2 + width**2)
        value += (pair[0] + pair[1] + spread) / 2
        shares[k, 1] = (1 + (pair[1] - pair[0]) / spread) / 2
        shares[k, 0] = 1 - shares[k, 1]
        rates[k] = shares[k, 0] * pair[0] + shares[k, 1] * pair[1]
        for m in range(beams):
            dry = shares[k, 0] / max(x[0, m], 1.0) + shares[k, 1] / max(x[1, m], 1.0)
            power[k, m] = max(1 - dry, 0.0) * weights[k] / price[k, m]
            sent[m] += power[k, m]
    for k in range(users):
        pair[0] = pair[1] = 0.0
        for m in range(beams):
            heard = a[k, m] * (sent[m] - power[k, m])
            pair[0] += heard * at_low[k, m]
            pair[1] += heard * (1 - at_low[k, m])
            spent += power[k, m]
            # Without what the user pays and is paid, its bracket is its weighted rate.
            rates[k] += price[k, m] * power[k, m] - y[k, m] * (sent[m] - power[k, m])
        rates[k] /= weights[k]
        for t in range(2):
            unused = shares[k, t] - pair[t] / ends[k, t] if ends[k, t] > 0 else 0.0
            slope[2 * k + t] = unused * weights[k] / swept[k]
    slope[2 * users] = -nu * spent
    _constraint_slopes(point, fixed, relaxed, rates, slope)
    # So far this is the bound at no power. At the most power it is higher by `more`.
    lever = most_power / (xi * most_power + circuit)
    more = lever * (nu * circuit - xi * value)
    spread = math.sqrt(more**2 + (width / 8) ** 2)
    lever *= (1 + more / spread) / 2
    for i in range(len(slope)):
        slope[i] *= 1 - lever * xi
    slope[2 * users] += lever * nu * circuit
    return value + (more + spread) / 2 + fixed.held


@_compiled
def descend(
    point: Array,
    inverse: Array,
    steps: int,
    enough: float,
    least: float,
    fixed: Fixed,
    relaxed: Relaxed,
) -> float:
    """BFGS on `_smoothed_bound`, which moves `point`. `inverse` is the first guess at H⁻¹.

    The line search bisects for the weak Wolfe conditions, which suits a function with near-kinks.
    The descent ends below `least`, since with no feasible point it would never end.
    """
    size = len(point)
    slope = np.zeros(size)
    trial = np.empty(size)
    new = np.zeros(size)
    step = np.empty(size)
    image = np.empty(size)
    value = _smoothed_bound(point, fixed, relaxed, slope)
    idle = 0
    for _ in range(steps if value < math.inf else 0):
        descent = 0.0
        for i in range(size):
            step[i] = 0.0
            for j in range(size):
                step[i] -= inverse[i, j] * slope[j]
            descent += step[i] * slope[i]
        short = 0.0
        long = math.inf
        length = 1.0
        reached = math.inf
        curvature = 0.0
        for _ in range(20):
            for i in range(size):
                trial[i] = point[i] + length * step[i]
            reached = _smoothed_bound(trial, fixed, relaxed, new)
            curvature = -descent
            for i in range(size):
                curvature += step[i] * new[i]
            if not reached <= value + 1e-4 * length * descent:
                long = length
            elif curvature < -0.1 * descent and reached > least:
                short = length
            else:
                break
            length = 3 * length if long == math.inf else short + 0.35 * (long - short)
        else:
            break
        stretch = 0.0
        for i in range(size):
            image[i] = 0.0
            for j in range(size):
                image[i] += inverse[i, j] * (new[j] - slope[j])
            stretch += image[i] * (new[i] - slope[i])
        for i in range(size):
            point[i], slope[i] = trial[i], new[i]
            for j in range(size):
                inverse[i, j] += (
                    (length + stretch / curvature) * step[i] * step[j]
                    - image[i] * step[j]
                    - step[i] * image[j]
                ) / curvature
        idle = idle + 1 if value - reached < enough else 0
        value = reached
        if idle == 3 or value <= least:
            break
    return _smoothed_bound(point, fixed, relaxed, slope)
