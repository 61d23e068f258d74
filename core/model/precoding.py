"""Proposition 1: from beam powers back to antennas."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.inputs import (
    Array,
    ComplexArray,
    InputError,
    count,
    numeric_array,
    real_array,
    require_finite,
    require_non_negative,
)


def dft_basis(*shape: int, stations: Sequence[int | Sequence[int]] | None = None) -> ComplexArray:
    """The unitary V of a uniform linear array (M) or planar array (rows, columns).

    For a linear array, H @ V equals numpy.fft.fft(H, norm="ortho"). A planar array's antennas
    are numbered with the last index changing fastest. A third size can count polarisations.

    For several base stations, give `stations` in place of the sizes: each one's number of antennas
    or sizes, as in [16, (2, 4)]. V then has a block for each, so a beam leaves from one station.
    """
    if stations is not None:
        if shape:
            raise InputError("give either the sizes of one array or stations, not both")
        return _block_for_each(stations)
    basis = np.ones((1, 1), dtype=complex)
    for size in shape:
        basis = np.kron(basis, np.fft.fft(np.eye(count("an array size", size)), norm="ortho"))
    return basis


def _block_for_each(stations: Sequence[int | Sequence[int]]) -> ComplexArray:
    from scipy.linalg import block_diag  # It is slow to import.

    expected = f"stations must list each station's sizes, as in [16, (2, 4)], got {stations!r}"
    if not np.iterable(stations):
        raise InputError(expected)
    shapes = [tuple(sizes) if np.iterable(sizes) else (sizes,) for sizes in stations]
    if not shapes or not all(shapes):
        raise InputError(expected)
    return block_diag(*(dft_basis(*shape) for shape in shapes))


def unitary_basis(basis: ArrayLike | None, n_beams: int) -> ComplexArray:
    """Return `basis` after checking that it is an M × M unitary matrix, or the DFT for None."""
    if basis is None:
        return dft_basis(n_beams)
    matrix = numeric_array("basis", basis).astype(complex)
    if matrix.shape != (n_beams, n_beams):
        raise InputError(f"basis must be M × M = {n_beams} × {n_beams}, got shape {matrix.shape}")
    require_finite("basis", matrix)
    error = np.abs(matrix.conj().T @ matrix - np.eye(n_beams)).max()
    if error > 1e-5:
        raise InputError(f"basis is not unitary: V^H V is {error:.2g} away from the identity")
    return matrix


def _powers(power: ArrayLike) -> Array:
    array = real_array("power", power)
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"power must have shape (K, M), got {array.shape}")
    require_non_negative("power", array)
    return array


def precoders(power: ArrayLike, basis: ArrayLike | None = None) -> list[ComplexArray]:
    """K matrices F_k (M, beams in use) with F_k F_kᴴ = Q_k. V defaults to the DFT."""
    rows = _powers(power)
    matrix = unitary_basis(basis, rows.shape[1])
    return [matrix[:, row > 0] * np.sqrt(row[row > 0]) for row in rows]


def covariances(power: ArrayLike, basis: ArrayLike | None = None) -> ComplexArray:
    """(K, M, M) transmit covariances Q_k = V Λ_k Vᴴ in watts. V defaults to the DFT."""
    return np.array([precoder @ precoder.conj().T for precoder in precoders(power, basis)])
