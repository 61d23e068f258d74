"""The level and the spread of coupling matrices."""

import math
import numbers
from collections.abc import Sequence

import numpy as np

from beamee.model.inputs import Array, ComplexArray, InputError, OmegaLike, coupling_matrices
from beamee.model.units import from_db


def with_path_loss(users: Sequence[Array], decibels: float) -> list[Array]:
    """Scale each user to the mean entry `decibels`, as the paper does. Silent users stay so."""
    if not isinstance(decibels, numbers.Real) or not math.isfinite(decibels) or decibels > 0:
        raise InputError(f"the path loss must be a gain in dB, such as -120, got {decibels!r}")
    return [matrix / (matrix.mean() or 1.0) * from_db(decibels) for matrix in users]


def scaled_alike(
    samples: Sequence[ComplexArray], gains: Sequence[float], decibels: float
) -> list[ComplexArray]:
    """Scale each user's samples as `with_path_loss` scales an Ω with these mean entries."""
    return [
        user * math.sqrt(from_db(decibels) / (gain or 1.0))
        for user, gain in zip(samples, gains, strict=True)
    ]


def concentration(omega: OmegaLike) -> tuple[list[int], list[float]]:
    """Measure how strongly each user's channel gain is concentrated in a few beams and modes.

    Args:
        omega: The coupling matrices, as a (K, N, M) array or as K arrays of shape (N_k, M).

    Returns:
        Two lists with one number for each user. The first holds the smallest number of beams that
        carry 90% of the user's total gain. The second holds the fraction of that gain which lies in
        the user's strongest receive mode.

    Examples:
        Two of the four beams carry 95% of this user's gain, and its first mode carries 75%.

        >>> import beamee
        >>> beamee.channels.concentration([[[10, 4, 1, 0], [3, 2, 0, 0]]])
        ([2], [0.75])
    """
    beams = []
    shares = []
    for matrix in coupling_matrices(omega):
        held = np.cumsum(np.sort(matrix.sum(axis=0))[::-1])
        beams.append(int(np.searchsorted(held, 0.9 * held[-1])) + 1 if held[-1] else 0)
        shares.append(float(matrix.sum(axis=1).max() / (held[-1] or 1.0)))
    return beams, shares
