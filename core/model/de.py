"""Algorithm 2: the deterministic equivalent (DE) of the ergodic rate.

Every matrix of the DE is diagonal, so this file works on vectors. `gain` is Ω/σ², which makes
the noise 1. With κ = 1 + interference, the fixed point for each user is

    gamma       = gainᵀ u                              (Γ)
    gamma_tilde = gain (power / (1 + gamma * power))   (Γ̃)
    u           = 1 / (κ + gamma_tilde)                (Φ̃⁻¹ K̄⁻¹)

It is the minimiser of Σ log(1 + power * gamma) + Σ (κu − log u − 1), which is convex in log u
and whose minimum is R⁺.

The shapes below are those of one drop. Every array may also have a leading axis of drops, which is
why axes are counted from the end.
"""

from dataclasses import dataclass

import numpy as np

from beamee.model.inputs import Array
from beamee.workers.threads import aside_if

# Multiplications. BLAS shares more than this among its threads, and on a busy machine it then waits
# seconds for them. So such a call runs aside, where it does not hold up Ctrl-C.
_QUICK = 2**20


@dataclass(frozen=True, eq=False)
class Equivalent:
    """The DE at one allocation. `gamma` is (K, M); the others are (K, N)."""

    interference: Array
    u: Array
    gamma: Array
    gamma_tilde: Array


def sum_of_others(values: Array) -> Array:
    """For each user, the sum of the other users' rows of a (K, M) array.

    Subtracting a row from the total would lose a weak user beside a strong one.
    """
    others = np.zeros_like(values)
    others[..., 1:, :] = np.cumsum(values[..., :-1, :], axis=-2)
    others[..., :-1, :] += np.cumsum(values[..., :0:-1, :], axis=-2)[..., ::-1, :]
    return others


def _product(left: Array, right: Array) -> Array:
    """`left @ right`, for one pair of matrices a user."""
    return aside_if(left.size * right.shape[-1] > _QUICK, np.matmul, left, right)


def to_receiver(gain: Array, per_beam: Array) -> Array:
    """The paper's Π_k for all users: (K, M) to (K, N)."""
    return _product(gain, per_beam[..., None])[..., 0]


def to_beams(gain: Array, per_mode: Array) -> Array:
    """The paper's Ξ_k for all users: (K, N) to (K, M)."""
    return _product(per_mode[..., None, :], gain)[..., 0, :]


def interference_at(gain: Array, power: Array) -> Array:
    """(K, N) interference over noise: the diagonal of K̄_k/σ² − I."""
    return to_receiver(gain, sum_of_others(power))


def _auxiliaries(gain: Array, power: Array, u: Array) -> tuple[Array, Array]:
    gamma = to_beams(gain, u)
    return gamma, to_receiver(gain, power / (1 + gamma * power))


def algorithm2(
    gain: Array, power: Array, tolerance: float = 1e-13, max_iterations: int = 1_000_000
) -> Equivalent:
    """The fixed-point iteration as printed. It crawls at high SNR; see `equivalent`."""
    interference = interference_at(gain, power)
    u = 1 / (1 + interference)
    for _ in range(max_iterations):
        gamma, gamma_tilde = _auxiliaries(gain, power, u)
        previous, u = u, 1 / (1 + interference + gamma_tilde)
        if np.abs(u / previous - 1).max() <= tolerance:
            return Equivalent(interference, u, gamma, gamma_tilde)
    raise ArithmeticError(f"Algorithm 2 did not converge in {max_iterations} iterations")


def log_u_hessian(gain: Array, power: Array, de: Equivalent) -> Array:
    """(K, N, N) Hessians in log u of the function that the DE minimises.

    Each is a graph Laplacian plus a positive diagonal, and is built so: as a difference it
    would lose its smallest eigenvalue at high SNR.
    """
    slack = 1 / (1 + de.gamma * power)
    share = de.u[..., None] * gain * (power * slack)[..., None, :]
    hessian = _product(-share, share.mT)
    modes = np.arange(gain.shape[-2])
    hessian[..., modes, modes] = 0
    excess = (1 + de.interference) * de.u + to_receiver(share, slack)
    hessian[..., modes, modes] = excess - (1 + 1e-14) * hessian.sum(axis=-1)
    return hessian


def equivalent(gain: Array, power: Array, guess: Array | None = None) -> Equivalent:
    """Algorithm 2's fixed point, by Newton's method in log u from an optional (K, N) `guess`."""
    interference = interference_at(gain, power)
    kappa = 1 + interference
    u = 1 / (kappa + to_receiver(gain, power)) if guess is None else guess
    for _ in range(500):
        de = Equivalent(interference, u, *_auxiliaries(gain, power, u))
        residual = 1 - u * (kappa + de.gamma_tilde)
        worst = np.abs(residual).max()
        if worst <= 2e-15:
            return de
        if worst > 0.5:
            u = 1 / (kappa + de.gamma_tilde)
            continue
        hessian = log_u_hessian(gain, power, de)
        large = hessian.size * gain.shape[-2] > _QUICK
        step = aside_if(large, np.linalg.solve, hessian, residual[..., None])[..., 0]
        # Along a step the third derivative is at most `reach` times the second, so this
        # damping always descends. It fades as the step shrinks.
        reach = 2 * np.abs(step).max(axis=-1, keepdims=True) + 1e-300
        u = u * np.exp(step * np.log1p(reach) / reach)
        if reach.max() <= 1e-8 or worst <= 1e-13:
            return Equivalent(interference, u, *_auxiliaries(gain, power, u))
    raise ArithmeticError("the deterministic equivalent did not converge")
