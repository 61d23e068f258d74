"""The paper's ergodic rate over given channel samples, with no model of the fading.

    R_k = E log det(K_k + H_k Q_k H_kᴴ) − log det K_k,    K_k = σ_k² I + Σ_{i≠k} E H_k Q_i H_kᴴ,

where Q_k = V Λ_k Vᴴ, and E is the mean over user k's samples. K_k is a full matrix.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.inputs import Array, ComplexArray, InputError, numeric_array, require_finite
from beamee.model.precoding import unitary_basis

FEWEST_SAMPLES = 2  # A standard error needs two.
# Samples disagree with Ω if they differ by this much more than their number explains.
_GAIN_FACTOR, _SHARE_ON_OTHER_BEAMS = 1.25, 0.2
_STANDARD_ERRORS = 4


def checked_samples(channel: Any, omega: Sequence[Array]) -> list[ComplexArray]:
    """Each user's (S, N, M) samples, from one array or from K, whose sizes must be those of Ω."""
    expected = "channel must be a (K, S, N, M) array or K arrays of shape (S_k, N_k, M)"
    if isinstance(channel, str | bytes | dict) or not np.iterable(channel):
        raise InputError(f"{expected}, got {type(channel).__name__}")
    if isinstance(channel, np.ndarray) and channel.dtype != object and channel.ndim != 4:
        raise InputError(f"{expected}, got shape {channel.shape}")
    users = [numeric_array(f"channel[{k}]", samples) for k, samples in enumerate(channel)]
    if len(users) != len(omega):
        raise InputError(f"{expected}, but it has {len(users)} users and Ω has {len(omega)}")
    for k, (samples, matrix) in enumerate(zip(users, omega, strict=True)):
        if samples.shape[1:] != matrix.shape:
            raise InputError(
                f"{expected}, but channel[{k}] has shape {samples.shape}, "
                f"and that user's Ω has (N, M) = {matrix.shape}"
            )
        if len(samples) < FEWEST_SAMPLES:
            raise InputError(
                f"a mean over the fading needs {FEWEST_SAMPLES} samples or more, "
                f"but channel[{k}] has {len(samples)}"
            )
        require_finite(f"channel[{k}]", samples)
    return [samples.astype(complex, copy=False) for samples in users]


def in_beams(users: Sequence[ComplexArray], basis: ArrayLike | None) -> list[ComplexArray]:
    """Each user's H V."""
    if basis is None:
        return [np.fft.fft(samples, norm="ortho") for samples in users]
    matrix = unitary_basis(basis, users[0].shape[-1])
    return [np.tensordot(samples, matrix, axes=1) for samples in users]


def disagreement(beam_domain: Sequence[ComplexArray], omega: Sequence[Array]) -> str | None:
    """How the samples H V differ from Ω in level or in beams, for the first user where they do."""
    for k, (samples, matrix) in enumerate(zip(beam_domain, omega, strict=True), 1):
        gains = (np.abs(samples) ** 2).sum(axis=1)  # (S, M)
        found, stated = gains.mean(axis=0), matrix.sum(axis=0)
        if found.any() != stated.any():
            return f"user {k} has no signal in {'Ω' if found.any() else 'the samples'}"
        if not found.any():
            continue
        # Under Rayleigh fading, the mean gain of one beam has this relative error at most.
        sampling = 1 / np.sqrt(len(samples))
        moved = np.abs(found / found.sum() - stated / stated.sum()).sum() / 2
        if moved > _SHARE_ON_OTHER_BEAMS + sampling:
            return (
                f"{moved:.0%} of user {k}'s gain lies on other beams than in Ω, as with another "
                "basis, another drop or another order of the users"
            )
        ratio = found.sum() / stated.sum()
        if max(ratio, 1 / ratio) > _GAIN_FACTOR + _STANDARD_ERRORS * sampling:
            side = "above" if ratio > 1 else "below"
            return (
                f"user {k}'s mean gain is {abs(10 * np.log10(ratio)):.1f} dB {side} that in Ω, "
                "as when only one of the two has the path loss in it"
            )
    return None


def sampled_rate(beam_domain: ComplexArray, own: Array, others: Array) -> tuple[float, float]:
    """One user's rate in nats, and its standard error if the samples are independent.

    `beam_domain` is (S, N, M) H V over the noise's amplitude. `own` and `others` are the (M,)
    watts that are sent to this user, and to all the rest.
    """
    n_samples, n_rx, _ = beam_domain.shape
    signal = beam_domain[:, :, own > 0] * np.sqrt(own[own > 0])
    interference = beam_domain[:, :, others > 0] * np.sqrt(others[others > 0])

    # K = I + A Aᴴ = Tᴴ T, where A has all samples of the interference side by side. T comes from a
    # QR factorisation, since forming K would round away the noise beside a strong interferer.
    side_by_side = interference.swapaxes(0, 1).reshape(n_rx, -1) / np.sqrt(n_samples)
    triangle = np.linalg.qr(np.vstack([side_by_side.conj().T, np.eye(n_rx)]), mode="r")
    whiten = np.linalg.inv(np.conj(triangle).T)
    directions, amplitudes, _ = np.linalg.svd(whiten @ signal, full_matrices=False)
    snr = amplitudes**2
    log_dets = np.log1p(snr).sum(axis=1)

    # A sample also moves the rate through its share in K. With K whitened to I, the rate's slope
    # in K is −harm, where harm = I − E (I + signal signalᴴ)⁻¹.
    weighted = directions * (snr / (1 + snr))[:, None, :]
    harm = (weighted @ directions.conj().swapaxes(1, 2)).mean(axis=0)
    whitened = whiten @ interference
    influence = log_dets - (whitened.conj() * (harm @ whitened)).real.sum(axis=(1, 2))
    return float(log_dets.mean()), float(influence.std(ddof=1) / np.sqrt(n_samples))
