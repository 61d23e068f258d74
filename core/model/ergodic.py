"""Ergodic rates by Monte Carlo: over Rayleigh fading drawn from Ω, or over given samples."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.de import interference_at
from beamee.model.inputs import Array, ComplexArray, InputError, count
from beamee.model.problem import Problem, allocation
from beamee.model.rates import NATS_PER_BIT
from beamee.model.sampled import checked_samples, disagreement, in_beams, sampled_rate

_DEFAULT_SAMPLES = 2000
_BLOCK_ENTRIES = 1 << 18
_QUICK_DRAWS, _FEWEST_SAMPLES, _MOST_SAMPLES = 400_000, 20, 10_000
# With a total SNR in this range, a determinant keeps twelve digits. Below it, rounding loses GGᴴ
# beside I, and above it the reverse. Singular values are safe everywhere, but far slower.
_LEAST_SNR, _MOST_SNR = 0.1, 1e4


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """What `beamee.monte_carlo` returns: sample means and their standard errors.

    Attributes:
        rates: The (K,) ergodic rates of the users, in bit/s/Hz.
        rates_error: The (K,) standard errors of `rates`.
        sum_rate: The sum of the rates, in bit/s/Hz.
        sum_rate_error: The standard error of `sum_rate`.
        ee: The energy efficiency, in bit/Hz/J.
        ee_error: The standard error of `ee`.
        samples: The number of samples for each user, or the smallest number if they differ.
    """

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


def _summed(
    problem: Problem, power: Array, rates: Array, errors: Array, samples: int
) -> MonteCarlo:
    total, error = float(rates.sum()), float(np.linalg.norm(errors))
    consumed = problem.xi * float(power.sum()) + problem.circuit_power
    return MonteCarlo(rates, errors, total, error, total / consumed, error / consumed, samples)


def _over_rayleigh(problem: Problem, power: Array, samples: int, seed: int) -> MonteCarlo:
    rng = np.random.default_rng(seed)
    gain = problem.gain
    kappa = 1 + interference_at(gain, power)
    rates, errors = np.zeros(problem.n_users), np.zeros(problem.n_users)
    for k in np.flatnonzero(power.any(axis=1)):
        snr = (gain[k] * power[k] / kappa[k][:, None])[: problem.n_rx[k], power[k] > 0]
        draws = _log_dets(snr, samples, rng) / NATS_PER_BIT
        rates[k], errors[k] = draws.mean(), draws.std(ddof=1) / np.sqrt(samples)
    return _summed(problem, power, rates, errors, samples)


def over_samples(problem: Problem, power: Array, beam_domain: Sequence[ComplexArray]) -> MonteCarlo:
    """The ergodic rates over each user's checked (S, N, M) samples of H V."""
    noise = np.broadcast_to(problem.noise, problem.n_users)
    rates, errors = np.zeros(problem.n_users), np.zeros(problem.n_users)
    for k in np.flatnonzero(power.any(axis=1)).tolist():
        others = np.delete(power, k, axis=0).sum(axis=0)
        rates[k], errors[k] = sampled_rate(beam_domain[k] / np.sqrt(noise[k]), power[k], others)
    fewest = min(len(samples) for samples in beam_domain)
    return _summed(problem, power, rates / NATS_PER_BIT, errors / NATS_PER_BIT, fewest)


def monte_carlo(
    problem: Problem,
    power: ArrayLike,
    samples: int = _DEFAULT_SAMPLES,
    seed: int = 0,
    *,
    channel: ArrayLike | Iterable[ArrayLike] | None = None,
    basis: ArrayLike | None = None,
) -> MonteCarlo:
    """Estimate the ergodic rates of an allocation by averaging over samples of the channel.

    By default the samples are Rayleigh fading drawn from Ω. That gives the rates of the paper's
    model, which the deterministic equivalent (DE) approximates. A real channel with the same Ω may
    have other rates, so you can also pass samples of your own as `channel`.

    Args:
        problem: The `Problem`.
        power: The non-negative (K, M) powers, in watts.
        samples: The number of Rayleigh channels to draw for each user. It does not apply with
            `channel`.
        seed: The seed from which they are drawn.
        channel: Your own complex channel samples in the antenna domain, as a (K, S, N, M) array
            with S samples for each user, or as K arrays of shape (S_k, N_k, M). They are used
            without scaling, so they must include the path loss. You get a warning if their mean
            gains do not match Ω. Each user's full interference covariance is averaged from these
            samples, and the standard errors assume that the samples are independent.
        basis: With `channel`, the unitary (M, M) matrix V whose columns are the beams. The default
            is the DFT matrix.

    Returns:
        A `MonteCarlo` object with the rates, the sum rate and the energy efficiency, each with its
        standard error.

    Examples:
        With so few antennas, the DE is noticeably below the ergodic EE.

        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> result = beamee.solve(problem)
        >>> ergodic = beamee.monte_carlo(problem, result.power, samples=100_000)
        >>> print(f"DE {result.ee:.2f}, ergodic {ergodic.ee:.2f}")
        DE 0.41, ergodic 0.44
    """
    power = allocation(problem, power)
    samples = count("samples", samples, least=2)
    seed = count("seed", seed, least=0)
    if channel is None:
        if basis is not None:
            raise InputError("basis applies only with channel=, since Ω is in the beam domain")
        return _over_rayleigh(problem, power, samples, seed)
    if samples != _DEFAULT_SAMPLES:
        raise InputError("samples does not apply with channel=: to use fewer, pass h[:, :samples]")
    beam_domain = in_beams(checked_samples(channel, problem.users), basis)
    if reason := disagreement(beam_domain, problem.users):
        warnings.warn(
            f"the samples do not match the problem's Ω: {reason}. They are used as they are.",
            stacklevel=2,
        )
    return over_samples(problem, power, beam_domain)


def quick_monte_carlo(problem: Problem, power: Array, seed: int = 0) -> MonteCarlo:
    """`monte_carlo` with as many samples as take a fraction of a second."""
    gains_in_use = max(1, problem.omega.shape[1] * int(np.count_nonzero(power)))
    samples = min(max(_QUICK_DRAWS // gains_in_use, _FEWEST_SAMPLES), _MOST_SAMPLES)
    return monte_carlo(problem, power, samples, seed)
