"""Fit the jointly correlated model H_k = U_k G_k Vᴴ, with Ω_k = E|G_k|²."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.channels.layouts import user_samples
from beamee.model.inputs import (
    Array,
    ComplexArray,
    InputError,
    Omega,
    count,
    numeric_array,
    require_finite,
    stacked,
)
from beamee.model.precoding import unitary_basis

_FIT_SAMPLES = 400


@dataclass(frozen=True, eq=False)
class Estimate:
    """Coupling matrices, and how well the model behind them fits.

    Attributes:
        omega: (K, N, M), or K matrices if the N_k differ. Rows fall by receive eigenvalue.
        receive_bases: the K unitary matrices U_k.
        fit: (K,) share of the squared Frobenius norm of G_k's covariance that lies on its
            diagonal. The model assumes 1. NaN for a user with no signal or one sample.
    """

    omega: Omega
    receive_bases: list[ComplexArray]
    fit: Array


class _Beams:
    """Multiplies by V from the right: by FFT for an array geometry, else by the user's matrix."""

    def __init__(self, size: int, array: Sequence[int] | None, basis: ArrayLike | None) -> None:
        if array is not None and basis is not None:
            raise InputError("give either the array geometry or a basis, not both")
        if array is not None and np.ndim(array) != 1:
            raise InputError(f"array must be (rows, columns), got {array!r}")
        self.size = size
        self.matrix = None if basis is None else unitary_basis(basis, size)
        self.shape = (size,) if array is None else tuple(count("an array size", n) for n in array)
        if np.prod(self.shape) != size:
            raise InputError(
                f"an array of {self.shape} does not have the channel's {size} antennas"
            )

    def __call__(self, rows: ComplexArray) -> ComplexArray:
        if rows.shape[-1] != self.size:
            raise InputError(
                f"all users need the same number of transmit antennas M, "
                f"got {self.size} and {rows.shape[-1]}"
            )
        if self.matrix is not None:
            return rows @ self.matrix
        grid = rows.reshape(*rows.shape[:-1], *self.shape)
        return np.fft.fftn(grid, axes=range(-len(self.shape), 0), norm="ortho").reshape(rows.shape)


def falling_modes(correlation: ComplexArray) -> tuple[Array, ComplexArray]:
    """The eigenvalues of a Hermitian matrix, largest first, and its eigenvectors."""
    values, vectors = np.linalg.eigh(correlation)
    return values[::-1], vectors[:, ::-1]


def _sample_fit(beam_domain: ComplexArray) -> float:
    """Both norms are taken over pairs of different samples, so sampling noise does not add up."""
    chosen = np.random.default_rng(0).permutation(len(beam_domain))[:_FIT_SAMPLES]
    rows = beam_domain[chosen].reshape(len(chosen), -1)
    rows = rows / (np.abs(rows).max() or 1.0)
    pairs, powers = ~np.eye(len(rows), dtype=bool), np.abs(rows) ** 2
    whole = (np.abs(rows @ rows.conj().T) ** 2)[pairs].sum()
    return min(1.0, float((powers @ powers.T)[pairs].sum() / whole)) if whole > 0 else np.nan


def from_samples(
    users: Sequence[ComplexArray],
    array: Sequence[int] | None = None,
    basis: ArrayLike | None = None,
) -> Estimate:
    """Estimate from each user's (samples, N, M) channels."""
    to_beams = _Beams(users[0].shape[-1], array, basis)
    omega, bases, fits = [], [], []
    for samples in users:
        rows = samples.swapaxes(0, 1).reshape(samples.shape[1], -1)
        _, modes = falling_modes(rows @ rows.conj().T)
        beam_domain = modes.conj().T @ to_beams(samples)
        omega.append(np.mean(np.abs(beam_domain) ** 2, axis=0))
        bases.append(modes)
        fits.append(_sample_fit(beam_domain))
    return Estimate(stacked(omega), bases, np.array(fits))


def _correlations(name: str, value: Any) -> list[ComplexArray]:
    one = isinstance(value, np.ndarray) and value.ndim == 2
    if not np.iterable(value) or len(value) == 0:  # type: ignore[arg-type]
        raise InputError(f"{name} must hold one correlation matrix for each user")
    matrices = [
        numeric_array(name, matrix).astype(complex) for matrix in ([value] if one else value)
    ]
    for k, matrix in enumerate(matrices):
        label = f"the {name} correlation of user {k + 1}"
        if matrix.ndim != 2 or matrix.size == 0 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"{label} must be a square matrix, got shape {matrix.shape}")
        require_finite(label, matrix)
        rounding = 1e-5 * np.linalg.norm(matrix)
        if np.abs(matrix - matrix.conj().T).max() > rounding:
            raise InputError(f"{label} is not Hermitian")
        if np.linalg.eigvalsh(matrix).min() < -rounding:
            raise InputError(f"{label} is not positive semidefinite")
    return matrices


def _from_correlations(
    transmit: Any, receive: Any, array: Sequence[int] | None, basis: ArrayLike | None
) -> Estimate:
    senders, receivers = _correlations("transmit", transmit), _correlations("receive", receive)
    if len(receivers) == 1:
        receivers *= len(senders)
    if len(receivers) != len(senders):
        raise InputError(
            f"there are {len(senders)} transmit but {len(receivers)} receive correlations"
        )
    to_beams = _Beams(len(senders[0]), array, basis)
    omega, bases, fits = [], [], []
    for sender, receiver in zip(senders, receivers, strict=True):
        beam_power = np.maximum(to_beams(to_beams(sender).conj().T).diagonal().real, 0)
        mode_power, modes = falling_modes(receiver)
        omega.append(np.outer(np.maximum(mode_power, 0), beam_power))
        bases.append(modes)
        fits.append(
            (np.linalg.norm(beam_power) / np.linalg.norm(sender)) ** 2 if sender.any() else np.nan
        )
    return Estimate(stacked(omega), bases, np.array(fits))


def estimate(
    h: Any = None,
    layout: str = "samples",
    *,
    array: Sequence[int] | None = None,
    basis: ArrayLike | None = None,
    transmit: Any = None,
    receive: Any = None,
) -> Estimate:
    """Estimate Ω from channel samples or correlation matrices, and report the model's fit.

    Args:
        h: complex samples, by default (K, samples, N, M); or a list with one array a user.
        layout: "samples", "quadriga-coeff", "quadriga-fr", "sionna" or "deepmimo".
        array: (rows, columns) of a planar array, numbered row by row. Default: a linear array.
        basis: your own unitary V, in place of `array`.
        transmit, receive: in place of `h`, each user's correlations in the Kronecker model
            H = receive^(1/2) · iid · transmit^(1/2). One `receive` may serve all users.
    """
    given = (h is not None, transmit is not None, receive is not None)
    if given == (True, False, False):
        return from_samples(user_samples(h, layout), array, basis)
    if given == (False, True, True):
        return _from_correlations(transmit, receive, array, basis)
    raise InputError("give either channel samples, or both transmit and receive correlations")


def estimate_omega(h: Any = None, layout: str = "samples", **options: Any) -> Omega:
    """The coupling matrices of (K, samples, N, M) complex channels; see `channels.estimate`."""
    return estimate(h, layout, **options).omega


def better_geometry(
    users: Sequence[ComplexArray], found: Estimate
) -> tuple[tuple[int, int], float] | None:
    """Any (rows, columns) that fit clearly better than `found` does, with their mean fit."""
    size = users[0].shape[-1]
    usable = np.flatnonzero(np.isfinite(found.fit))[:8]
    if len(usable) == 0:
        return None
    few = [
        users[k][np.random.default_rng(0).permutation(len(users[k]))[:_FIT_SAMPLES]] for k in usable
    ]
    shapes = [(rows, size // rows) for rows in range(1, max(size, 2)) if size % rows == 0]
    fit, shape = max((float(from_samples(few, shape).fit.mean()), shape) for shape in shapes)
    return (shape, fit) if fit > 1.1 * found.fit[usable].mean() else None
