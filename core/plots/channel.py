"""A picture of coupling matrices."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from beamee.model.inputs import Array, OmegaLike, coupling_matrices
from beamee.plots.style import axes, sizes

_RANGE_DB = 30


def gains_in_db(users: list[Array]) -> tuple[Array, float, float]:
    """(K, M) each user's mean gain on each beam, and the gains to draw as white and as black."""
    gains = np.array([matrix.mean(axis=0) for matrix in users])
    decibels = 10 * np.log10(np.maximum(gains, 1e-300))
    peaks = decibels.max(axis=1)[gains.any(axis=1)] if gains.any() else np.zeros(1)
    return decibels, float(min(peaks.max() - _RANGE_DB, peaks.min() - 10)), float(peaks.max())


def beam_gains(omega: OmegaLike, ax: Axes | None = None) -> Axes:
    """Draw a channel as a heat map of each user's mean gain on each beam, in dB.

    Use it to see whether a file was read correctly. Each user's row should then show a few dark
    groups of neighbouring beams.

    Args:
        omega: The coupling matrices, as a (K, N, M) array or as K arrays of shape (N_k, M).
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Examples:
        >>> import beamee
        >>> ax = beamee.plots.beam_gains(beamee.generate_omega(3, 2, 16))
        >>> ax.get_title()
        'Beam gains, K=3, N=2, M=16'
    """
    ax = axes(ax)
    users = coupling_matrices(omega)
    decibels, white, black = gains_in_db(users)
    ends = (0.5, decibels.shape[1] + 0.5), (0.5, len(users) + 0.5)
    image = ax.imshow(
        decibels,
        cmap="Greys",
        vmin=white,
        vmax=black,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(*ends[0], *ends[1]),
    )
    # A pointed end says that white stands for all lower gains too.
    extend = "min" if decibels.min() < image.get_clim()[0] else "neither"
    ax.figure.colorbar(image, ax=ax, label="Beam gain (dB)", pad=0.01, extend=extend)
    ax.hlines(np.arange(1, len(users)) + 0.5, *ends[0], color="0.7", linewidth=0.5)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    title = f"Beam gains, {sizes([len(matrix) for matrix in users], decibels.shape[1])}"
    ax.set(xlabel="Beam", ylabel="User", title=title, xlim=ends[0], ylim=ends[1])
    return ax
