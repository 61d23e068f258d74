"""True ergodic rates, by Monte Carlo over Rayleigh fading."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.de import interference_at
from beamee.model.inputs import Array, ComplexArray, count
from beamee.model.problem import Problem, allocation
from beamee.model.rates import NATS_PER_BIT

_BLOCK_ENTRIES = 1 << 18
_QUICK_DRAWS, _FEWEST_SAMPLES, _MOST_SAMPLES = 400_000, 20, 10_000
# With a total SNR in this range, a determinant keeps twelve digits. Below it, rounding loses GGᴴ
# beside I, and above it the reverse. Singular values are safe everywhere, but far slower.
_LEAST_SNR, _MOST_SNR = 0.1, 1e4


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Sample means and their standard errors. Rates are (K,) bit/s/Hz; EE is bit/Hz/J."""

    rates: Array
    rates_error: Array
    sum_rate: float
    sum_rate_error: float
    ee: float
    ee_error: float
    samples: int


def rayleigh(variance: Array, samples: int, rng: np.random.Generator) -> ComplexArray:
    """Draw (samples, *variance.shape) independent complex Gaussians."""
    normal = rng.standard_normal((samples, *variance.shape, 2)).view(np.complex128)[..., 0]
    return normal * np.sqrt(variance / 2)


def _log_dets(snr: Array, samples: int, rng: np.random.Generator) -> Array:
    """Samples of log det(I + G Gᴴ), where G has the entry variances `snr`."""
    block = max(1, _BLOCK_ENTRIES // snr.size)
    values = []
    for done in range(0, samples, block):
        channel = rayleigh(snr, min(block, samples - done), rng)
        if _LEAST_SNR < snr.sum() < _MOST_SNR:
            adjoint = channel.conj().swapaxes(1, 2)
            gram = channel @ adjoint if len(snr) <= snr.shape[1] else adjoint @ channel
            values.append(np.linalg.slogdet(np.eye(min(snr.shape)) + gram)[1])
        else:
            values.append(np.log1p(np.linalg.svd(channel, compute_uv=False) ** 2).sum(axis=1))
    return np.concatenate(values)


def monte_carlo(
    problem: Problem, power: ArrayLike, samples: int = 2000, seed: int = 0
) -> MonteCarlo:
    """Estimate the ergodic rates that the DE approximates, from `samples` draws a user."""
    power = allocation(problem, power)
    samples = count("samples", samples, least=2)
    rng = np.random.default_rng(count("seed", seed, least=0))
    gain = problem.gain
    kappa = 1 + interference_at(gain, power)
    rates, errors = np.zeros(problem.n_users), np.zeros(problem.n_users)
    for k in np.flatnonzero(power.any(axis=1)):
        snr = (gain[k] * power[k] / kappa[k][:, None])[: problem.n_rx[k], power[k] > 0]
        draws = _log_dets(snr, samples, rng) / NATS_PER_BIT
        rates[k], errors[k] = draws.mean(), draws.std(ddof=1) / np.sqrt(samples)
    total, error = float(rates.sum()), float(np.linalg.norm(errors))
    consumed = problem.xi * float(power.sum()) + problem.circuit_power
    return MonteCarlo(rates, errors, total, error, total / consumed, error / consumed, samples)


def quick_monte_carlo(problem: Problem, power: Array, seed: int = 0) -> MonteCarlo:
    """`monte_carlo` with as many samples as take a fraction of a second."""
    gains_in_use = max(1, problem.omega.shape[1] * int(np.count_nonzero(power)))
    samples = min(max(_QUICK_DRAWS // gains_in_use, _FEWEST_SAMPLES), _MOST_SAMPLES)
    return monte_carlo(problem, power, samples, seed)
