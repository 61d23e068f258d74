"""Algorithm 2's fixed point, by Newton's method on each user's N unknowns.

The fixed point u = 1/(κ + γ̃(u)) minimises Σ log(1 + λγ) + Σ (κu − log u − 1), which is convex
in log u. Only the beams that carry power take part, so they are gathered first.
"""

import math

import numpy as np

from beamee.fast.jit import kernel, vector_kernel
from beamee.fast.linalg import cholesky, cholesky_solve
from beamee.model.inputs import Array, Indices


@kernel
def gather_snr(gain: Array, power: Array, beams: Indices, snr: Array) -> int:
    """Fill the first columns of `snr` with gain * power of one user's beams in use; count them."""
    used = 0
    for m in range(len(power)):
        if power[m] > 0:
            beams[used] = m
            used += 1
    for n in range(len(gain)):
        for i in range(used):
            snr[n, i] = gain[n, beams[i]] * power[beams[i]]
    return used


@vector_kernel
def _moments(snr: Array, used: int, u: Array, slack: Array, heard: Array, overlap: Array) -> None:
    """Fill `heard` with γ̃, and the lower triangle of `overlap` with −∂γ̃/∂u."""
    for i in range(used):
        slack[i] = 1.0
    for n in range(len(u)):
        weight = u[n]
        for i in range(used):
            slack[i] += weight * snr[n, i]
    for i in range(used):
        slack[i] = 1 / slack[i]
    for n in range(len(u)):
        total = 0.0
        for i in range(used):
            total += snr[n, i] * slack[i]
        heard[n] = total
        for j in range(n + 1):
            total = 0.0
            for i in range(used):
                total += (snr[n, i] * slack[i]) * (snr[j, i] * slack[i])
            overlap[n, j] = total


@kernel
def _factor_hessian(interference: Array, u: Array, heard: Array, matrix: Array) -> None:
    """Turn the overlaps in `matrix` into the Cholesky factor of the Hessian in log u."""
    for n in range(len(u)):
        for j in range(n + 1):
            matrix[n, j] *= -u[n] * u[j]
        noise_share = u[n] * (1 + interference[n])
        matrix[n, n] = noise_share + max(matrix[n, n] + u[n] * heard[n], 0.0)
    cholesky(matrix)


@kernel
def _improve(interference: Array, u: Array, heard: Array, matrix: Array, step: Array) -> bool:
    """Take one descent step on u, and say whether it was the last one needed."""
    worst = 0.0
    for n in range(len(u)):
        step[n] = 1 - u[n] * (1 + interference[n] + heard[n])
        worst = max(worst, abs(step[n]))
    _factor_hessian(interference, u, heard, matrix)
    if worst > 0.5:  # Far away, the paper's own step is the longer one.
        for n in range(len(u)):
            u[n] = 1 / (1 + interference[n] + heard[n])
        return False
    if worst < 1e-15:
        return True
    cholesky_solve(matrix, step)
    low = high = 0.0
    for n in range(len(u)):
        low, high = min(low, step[n]), max(high, step[n])
    spread = high - low
    if spread < 0.1:
        for n in range(len(u)):
            u[n] *= 1 + step[n]
    else:  # This damping descends on any sum of log-sum-exp and exp terms.
        damping = math.log1p(spread) / spread
        for n in range(len(u)):
            u[n] *= math.exp(damping * step[n])
    return spread < 1e-8 or worst < 1e-13


@kernel
def fixed_point(
    gain: Array, power: Array, interference: Array, guess: Array
) -> tuple[Array, Array, Array]:
    """Return u (K, N), γ̃ (K, N) and the factored Hessians in log u (K, N, N).

    γ̃ is NaN for a user whose iteration fails, so that no such point can pass as stationary.
    """
    users, modes, n_beams = gain.shape
    u, heard = np.empty((users, modes)), np.empty((users, modes))
    factors = np.empty((users, modes, modes))
    snr, slack, beams = np.empty((modes, n_beams)), np.empty(n_beams), np.empty(n_beams, np.int64)
    step, unused = np.empty(modes), np.empty((modes, modes))
    for k in range(users):
        used = gather_snr(gain[k], power[k], beams, snr)
        own_u, own_heard, factor, own_interference = u[k], heard[k], factors[k], interference[k]
        for n in range(modes):
            ceiling = 1 / (1 + own_interference[n])
            own_u[n] = min(guess[k, n], ceiling) if used else ceiling
        for _ in range(500):
            _moments(snr, used, own_u, slack, own_heard, factor)
            if _improve(own_interference, own_u, own_heard, factor, step):
                _moments(snr, used, own_u, slack, own_heard, unused)
                break
        else:
            own_heard[0] = math.nan
    return u, heard, factors
