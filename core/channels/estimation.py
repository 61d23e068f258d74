"""Fit the jointly correlated model H_k = U_k G_k Vᴴ, with Ω_k = E|G_k|²."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.channels.layouts import LAYOUTS, arrange, as_samples, by_layout, fft_factor, parse_axes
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
# A linear array that is read as 8 × 8 fits only 23% better when read rightly.
_CLEARLY_BETTER = 1.1
_TRIAL_USERS, _TRIAL_SAMPLES = 4, 200  # enough to compare geometries
NO_FFT_SIZE = (
    "DeepMIMO divides the power by its number of subcarriers, 512 by default, so Ω is that much "
    "too low: give that number with --fft-size (fft_size=), or 1 if the scale is right as it is"
)


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `beamee.channels.estimate` returns: coupling matrices, and how well the model fits.

    Attributes:
        omega: Ω as a (K, N, M) array, or as a list of K matrices if the users have different
            numbers of antennas. Each row is one mode, and each user's modes are sorted from the
            strongest to the weakest.
        receive_bases: A list of the K unitary (N_k, N_k) matrices U_k.
        fit: A number between 0 and 1 for each user, which is 1 if the model holds exactly. It is
            computed from the covariance matrix of the entries of G_k, as the sum of the squared
            magnitudes on the diagonal, divided by the same sum over the whole matrix. It is NaN for
            a user with no signal or with only one sample.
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
            raise InputError(f"array must be sizes such as (8, 16), got {array!r}")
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
    pairs = ~np.eye(len(rows), dtype=bool)
    powers = np.abs(rows) ** 2
    whole = (np.abs(rows @ rows.conj().T) ** 2)[pairs].sum()
    return min(1.0, float((powers @ powers.T)[pairs].sum() / whole)) if whole > 0 else np.nan


def from_samples(
    users: Sequence[ComplexArray],
    array: Sequence[int] | None = None,
    basis: ArrayLike | None = None,
) -> Estimate:
    """Estimate from each user's (samples, N, M) channels."""
    to_beams = _Beams(users[0].shape[-1], array, basis)
    omega = []
    bases = []
    fits = []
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


def from_correlations(
    transmit: Any, receive: Any, array: Sequence[int] | None, basis: ArrayLike | None
) -> Estimate:
    """Estimate in the Kronecker model. With no `receive`, the users have one antenna."""
    receive = np.eye(1) if receive is None else receive
    senders, receivers = _correlations("transmit", transmit), _correlations("receive", receive)
    if len(receivers) == 1:
        receivers *= len(senders)
    if len(receivers) != len(senders):
        raise InputError(
            f"there are {len(senders)} transmit but {len(receivers)} receive correlations"
        )
    to_beams = _Beams(len(senders[0]), array, basis)
    omega = []
    bases = []
    fits = []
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
    axes: str | None = None,
    fft_size: int | None = None,
) -> Estimate:
    """Estimate Ω from channel samples or correlation matrices, and say how well the model fits.

    The model is the paper's H_k = U_k G_k Vᴴ, in which G_k has uncorrelated entries with the
    variances Ω_k. See `docs/guides/channels.md`.

    Args:
        h: Complex channel samples in the antenna domain. By default their shape is (K, S, N, M),
            with S samples for each user. You can also give a list with one array for each user.
        layout: The order of the axes of `h`. It is "samples" for the shape above, or the name of a
            simulator's layout, such as "sionna-cir". `docs/input-files.md` lists the layouts.
        array: The sizes of a planar antenna array, beginning with the index that changes most
            slowly in the numbering of the antennas. The default is a linear array.
        basis: Your own unitary (M, M) matrix V of beams, in place of `array`.
        transmit: In place of `h`, each user's (M, M) transmit correlation matrix in the Kronecker
            model H = receive^(1/2) · W · transmit^(1/2), where W has independent entries of unit
            variance.
        receive: Each user's (N, N) receive correlation matrix in that model, or one matrix for all
            users. By default each user has one antenna.
        axes: In place of `layout`, a letter for each axis of `h`. K is the user, N is the user's
            antenna, and M is the base station's antenna. S marks an axis over which the power is
            averaged, and P an axis over which it is added. C marks an axis that holds the real and
            imaginary parts.
        fft_size: For the layout "deepmimo", the number of subcarriers by which DeepMIMO divided the
            power.

    Returns:
        An `Estimate` with the fields `omega`, `receive_bases` and `fit`.

    Examples:
        The correlation between two antennas puts most of the gain into the first beam.

        >>> import beamee
        >>> found = beamee.channels.estimate(transmit=[[[1.0, 0.8], [0.8, 1.0]]])
        >>> print(found.omega.round(2), found.fit.round(2))
        [[[1.8 0.2]]] [1.]
    """
    if h is None and transmit is not None:
        return from_correlations(transmit, receive, array, basis)
    if h is None or transmit is not None or receive is not None:
        raise InputError(
            "give either channel samples, or transmit and perhaps receive correlations"
        )
    if axes is not None and layout != "samples":
        raise InputError("give either a layout or axes, not both")
    found = by_layout(h, layout, False) if axes is None else arrange(h, parse_axes(axes), False)
    if LAYOUTS[layout].over_fft_size and fft_size is None:
        warnings.warn(NO_FFT_SIZE, stacklevel=2)
    return from_samples(
        as_samples(found, fft_factor(None if axes else layout, fft_size)), array, basis
    )


def estimate_omega(h: Any = None, layout: str = "samples", **options: Any) -> Omega:
    """Estimate the coupling matrices Ω from channel samples or correlation matrices.

    This is `beamee.channels.estimate` for callers who need only Ω.

    Args:
        h: Complex channel samples in the antenna domain. By default their shape is (K, S, N, M),
            with S samples for each user.
        layout: The order of the axes of `h`, as for `beamee.channels.estimate`.
        options: The other arguments of `beamee.channels.estimate`, which are `array`, `basis`,
            `transmit`, `receive`, `axes` and `fft_size`.

    Returns:
        Ω as a (K, N, M) array of linear power gains, or as a list of K arrays of shape (N_k, M) if
        the users have different numbers of antennas.

    Examples:
        A wave from straight ahead has the same phase at all four antennas, so it lies in the first
        beam.

        >>> import numpy as np
        >>> import beamee
        >>> phases = np.exp(1j * np.arange(10))  # ten samples
        >>> h = phases.reshape(1, 10, 1, 1) * np.ones(4)
        >>> print(beamee.estimate_omega(h).round(2))
        [[[4. 0. 0. 0.]]]
    """
    return estimate(h, layout, **options).omega


def better_geometry(
    users: Sequence[ComplexArray],
    found: Estimate,
    array: Sequence[int] | None,
    basis: ArrayLike | None,
) -> tuple[tuple[int, ...], float, float] | None:
    """A panel that fits clearly better than the one in use, with the present fit and its own."""
    size = users[0].shape[-1]
    usable = np.flatnonzero(np.isfinite(found.fit))[:_TRIAL_USERS]
    if len(usable) == 0 or _CLEARLY_BETTER * found.fit[usable].mean() >= 1:  # None could.
        return None
    rng = np.random.default_rng(0)
    few = [users[k][rng.permutation(len(users[k]))[:_TRIAL_SAMPLES]] for k in usable]
    present = float(from_samples(few, array, basis).fit.mean())
    shapes: list[tuple[int, ...]] = [
        (n, size // n) for n in range(1, max(size, 2)) if size % n == 0
    ]
    shapes += [(2, n, rest // 2) for n, rest in shapes if n > 1 and rest % 2 == 0 and rest > 2]
    fit, shape = max((float(from_samples(few, shape).fit.mean()), shape) for shape in shapes)
    return (shape, present, fit) if fit > _CLEARLY_BETTER * present else None
