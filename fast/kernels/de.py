"""Algorithm 2's fixed point, by Newton's method on each user's N unknowns.

The fixed point u = 1/(κ + γ̃(u)) minimises Σ log(1 + λγ) + Σ (κu − log u − 1), which is convex
in log u. Only the beams that carry power take part, so their SNRs are gathered first.
"""

import math
from typing import Any

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf, unrolled
from beamee.fast.compiler.simd import dot
from beamee.fast.kernels.linalg import factorise, solve_factored
from beamee.model.inputs import Array, Indices

# Sizes of the residual 1 − u(κ + γ̃), or of a step in log u:
_FAR = 0.5  # Beyond this residual, the paper's own step is longer than Newton's.
_SAFE_STEP = 0.3  # A shorter step needs no damping.
_LAST_STEP = 1e-7  # The error after a step is about its square, so this one reaches rounding.
_LAST_RESIDUAL = 1e-13  # One more step is all that can help.
_ROUNDING = 1e-15
_MAX_STEPS = 500
_FOUR: Any = np.intp(4)  # Numba would compile `_iterate` once more for a literal 4.


@unrolled
def _heard(modes: int, snr: Array, used: int, u: Array, slack: Array, heard: Array) -> None:
    """Fill `slack` with 1/(1 + γλ) and `heard` with γ̃."""
    for i in range(used):
        total = 1.0
        for n in range(modes):
            total += u[n] * snr[n, i]
        slack[i] = 1 / total
    for n in range(modes):
        heard[n] = dot(snr[n], slack, used)


@unrolled
def _hessian(modes: int, snr: Array, used: int, u: Array, work: Array, matrix: Array) -> None:
    """Fill the lower triangle of `matrix` with the Hessian in log u, less its diag(u(κ + γ̃))."""
    slack, shares = work[0], work[2:]
    for i in range(used):
        for n in range(modes):
            shares[n, i] = u[n] * snr[n, i] * slack[i]
    for n in range(modes):
        for j in range(n + 1):
            matrix[n, j] = -dot(shares[n], shares[j], used)


@unrolled
def _newton_step(modes: int, factor: Array, step: Array, u: Array) -> float:
    """Move `u` to cancel the residual in `step`, and return the size of the move."""
    solve_factored(modes, factor, step)
    low = high = 0.0
    for n in range(modes):
        low, high = min(low, step[n]), max(high, step[n])
    spread = high - low
    if spread < _SAFE_STEP:
        for n in range(modes):
            u[n] *= 1 + step[n]
    else:  # This damping descends on any sum of log-sum-exp and exp terms.
        damping = math.log1p(spread) / spread
        for n in range(modes):
            u[n] *= math.exp(damping * step[n])
    return spread


@unrolled
def _iterate(
    modes: int,
    snr: Array,
    used: int,
    interference: Array,
    u: Array,
    heard: Array,
    factor: Array,
    work: Array,
) -> None:
    """Solve for one user's u and γ̃, from the guess of γ̃ in `heard`."""
    slack, step = work[0], work[1]
    for n in range(modes):
        most = 0.0  # γ̃ cannot exceed the received power.
        for i in range(used):
            most += snr[n, i]
        u[n] = 1 / (1 + interference[n] + min(heard[n], most))
    done = False
    for _ in range(_MAX_STEPS):
        _heard(modes, snr, used, u, slack, heard)
        if done:
            return
        worst = 0.0
        for n in range(modes):
            step[n] = 1 - u[n] * (1 + interference[n] + heard[n])
            worst = max(worst, abs(step[n]))
        if worst > _FAR:
            for n in range(modes):
                u[n] = 1 / (1 + interference[n] + heard[n])
            continue
        _hessian(modes, snr, used, u, work, factor)
        for n in range(modes):
            factor[n, n] = u[n] * (1 + interference[n]) + max(factor[n, n] + u[n] * heard[n], 0.0)
        factorise(modes, factor)
        if worst < _ROUNDING:
            return
        done = _newton_step(modes, factor, step, u) < _LAST_STEP or worst < _LAST_RESIDUAL
    heard[0] = math.nan  # Such a point can never pass as stationary.


@leaf
def _solve_user(
    snr: Array, used: int, interference: Array, u: Array, heard: Array, factor: Array, work: Array
) -> None:
    if used == 0:  # With no power, u = 1/κ and the Hessian is the identity.
        for n in range(len(u)):
            u[n], heard[n] = 1 / (1 + interference[n]), 0.0
            for j in range(len(u)):
                factor[n, j] = j == n
    elif len(u) == 4:  # The paper's N gets its own copy, with the loops over modes unrolled.
        _iterate(_FOUR, snr, used, interference, u, heard, factor, work)
    else:
        _iterate(len(u), snr, used, interference, u, heard, factor, work)


@kernel
def fixed_point(
    beam_gain: Array, power: Array, first: Indices, beam: Indices, interference: Array, guess: Array
) -> tuple[Array, Array, Array]:
    """Return u (K, N), γ̃ (K, N) and the factored Hessians in log u (K, N, N)."""
    users, modes = guess.shape
    most = modes
    for k in range(users):
        most = max(most, first[k + 1] - first[k])
    u, heard = np.empty((users, modes)), np.empty((users, modes))
    factors = np.empty((users, modes, modes))
    snr, work = np.empty((modes, most)), np.empty((2 + modes, most))
    for k in range(users):
        used = first[k + 1] - first[k]
        for i in range(used):
            m = np.uint64(beam[first[k] + i])
            for n in range(modes):
                snr[n, i] = beam_gain[m, k * modes + n] * power[k, m]
        for n in range(modes):
            heard[k, n] = guess[k, n]
        _solve_user(snr, used, interference[k], u[k], heard[k], factors[k], work)
    return u, heard, factors
