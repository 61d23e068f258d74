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
    """Make the matrix V of the discrete Fourier transform (DFT), whose columns are the beams.

    For a linear array, `H @ V` equals `numpy.fft.fft(H, norm="ortho")`.

    Args:
        shape: The number of antennas M of a uniform linear array, or the numbers of rows and
            columns of a planar array. The antennas are numbered with the last index changing
            fastest. A third size can count the polarisations.
        stations: For several base stations, give this list in place of `shape`. It holds each
            station's number of antennas or its sizes, as in `[16, (2, 4)]`. V is then block
            diagonal, so that each beam is sent from one station.

    Returns:
        The complex unitary (M, M) matrix V, where M is the total number of antennas.

    Examples:
        A channel that is the same at all four antennas lies entirely in the first beam.

        >>> import beamee
        >>> print(abs([1, 1, 1, 1] @ beamee.dft_basis(4)).round(2))
        [2. 0. 0. 0.]
        >>> beamee.dft_basis(2, 4).shape
        (8, 8)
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
    """Turn an allocation into a precoding matrix for each user.

    Args:
        power: The non-negative (K, M) powers, in watts.
        basis: The unitary (M, M) matrix V whose columns are the beams. The default is the DFT
            matrix of a linear array.

    Returns:
        A list of K complex matrices F_k. Each has M rows, and a column for each beam on which user
        k has power. That column is the beam times the square root of its power, so F_k F_kᴴ is the
        user's transmit covariance Q_k.

    Examples:
        The first user has one data stream and the second has two, on four antennas.

        >>> import beamee
        >>> first, second = beamee.precoders([[1.0, 0, 0, 0], [0, 0.5, 0.5, 0]])
        >>> first.shape, second.shape
        ((4, 1), (4, 2))
        >>> print(first.real.ravel())
        [0.5 0.5 0.5 0.5]
    """
    rows = _powers(power)
    matrix = unitary_basis(basis, rows.shape[1])
    return [matrix[:, row > 0] * np.sqrt(row[row > 0]) for row in rows]


def covariances(power: ArrayLike, basis: ArrayLike | None = None) -> ComplexArray:
    """Turn an allocation into a transmit covariance matrix for each user.

    Args:
        power: The non-negative (K, M) powers, in watts.
        basis: The unitary (M, M) matrix V whose columns are the beams. The default is the DFT
            matrix of a linear array.

    Returns:
        The complex (K, M, M) array of the matrices Q_k = V Λ_k Vᴴ, in watts. Λ_k is the diagonal
        matrix of the powers of user k.

    Examples:
        One watt on one beam is spread evenly over the two antennas.

        >>> import beamee
        >>> print(beamee.covariances([[1.0, 0.0]])[0].real.round(2))
        [[0.5 0.5]
         [0.5 0.5]]
    """
    return np.array([precoder @ precoder.conj().T for precoder in precoders(power, basis)])
