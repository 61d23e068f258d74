"""The numbers of the water-filling picture, which is drawn both by Matplotlib and in a browser."""

import numpy as np
from numpy.typing import NDArray

from beamee.model.de import equivalent
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import slopes_at
from beamee.optimality.linear_step import Verdict

_MARGIN = 6  # beams that are shown on each side of those that matter
_HEADROOM = 1.7


def grounds(problem: Problem, power: Array) -> Array:
    """(K, M) the ground 1/γ under each power, W."""
    return 1 / np.maximum(equivalent(problem.gain, power).gamma, 1e-30)


def water_levels(problem: Problem, power: Array, verdict: Verdict) -> Array:
    """(K, M) levels in W: a user's weight over the price of a watt, with every multiplier in both.

    `verdict` is what `assess` found at `power`.
    """
    weights = verdict.weights[:, None]
    price = weights * slopes_at(problem, power).own - verdict.net * verdict.tangent.size
    return weights / np.maximum(price, 1e-30)


def beams_that_matter(ground: Array, power: Array, level: Array | None) -> NDArray[np.intp]:
    """One user's beams that have power. If none has, the beam that is nearest to getting some."""
    if power.any():
        return np.flatnonzero(power)
    return np.array([np.argmin(ground) if level is None else np.argmax(level / ground)])


def beams_around(beams: NDArray[np.intp], n_beams: int) -> NDArray[np.intp]:
    """The run of beams that a picture of `beams` shows."""
    return np.arange(max(beams.min() - _MARGIN, 0), min(beams.max() + _MARGIN + 1, n_beams))


def top_over(beams: NDArray[np.intp], ground: Array, power: Array, level: Array | None) -> float:
    """The upper edge of a picture of one user's `beams`, in the unit of the arguments."""
    surface = ground + power if level is None else np.maximum(ground + power, level)
    return _HEADROOM * float(surface[beams].max())
