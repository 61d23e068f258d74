"""A certificate's bounds against time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from beamee.model.units import format_share
from beamee.objectives import titles
from beamee.plots.style import COLOURS, axes, sizes_of
from beamee.runs.certificate import Certificate
from beamee.runs.run import SAME_OPTIMUM

_WITHOUT_ALLOCATION = {
    "infeasible": "no allocation meets the floors",
    "no_feasible_point": "no allocation was found that meets the floors",
}


def bounds(certificate: Certificate, ax: Axes | None = None) -> Axes:
    """Draw the upper and the lower bound on the global optimum against the running time.

    Args:
        certificate: The `Certificate` that `beamee.certify` returned.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Examples:
        >>> import beamee
        >>> problem = beamee.Problem([[[4e-12, 3e-12]], [[1e-12, 2e-12]]])
        >>> ax = beamee.plots.bounds(beamee.certify(problem))
        >>> [line.get_label() for line in ax.lines]
        ['upper bound', 'best allocation found']
    """
    ax = axes(ax)
    title = f"{sizes_of(certificate.problem)}: {_outcome(certificate)}"
    name = titles.title(certificate.objective, certificate.problem.weights is not None)
    label = f"{name[0].upper()}{name[1:]} ({titles.unit(certificate.objective)})"
    ax.set(xlabel="Time (s)", ylabel=label, title=title)
    if certificate.status == "infeasible":
        ax.text(0.5, 0.5, "There is no optimum to bound.", transform=ax.transAxes, ha="center")
        ax.set(xticks=[], yticks=[])
        return ax

    # Before the first node, the upper bound is too high to draw.
    nodes = certificate.history[:, 1]
    seconds, _, lower, upper = certificate.history[nodes >= min(1, nodes[-1])].T
    style: dict[str, Any] = {"marker": ".", "drawstyle": "steps-post", "markevery": [-1]}
    ax.plot(seconds, upper, color=COLOURS[0], label="upper bound", **style)
    if certificate.status not in _WITHOUT_ALLOCATION:
        if certificate.problem.min_rates is not None:
            lower = np.where(lower > 0, lower, np.nan)  # until an allocation meets the floors
        ax.plot(seconds, lower, color=COLOURS[1], label="best allocation found", **style)
        ax.fill_between(seconds, lower, upper, step="post", color="0.9")
    ax.legend(loc="upper right")
    return ax


def _outcome(certificate: Certificate) -> str:
    if certificate.status in _WITHOUT_ALLOCATION:
        return _WITHOUT_ALLOCATION[certificate.status]
    if not np.isfinite(certificate.gap):
        return f"no finite gap ({certificate.status})"
    if certificate.gap < SAME_OPTIMUM:
        return f"a gap below {format_share(SAME_OPTIMUM)} ({certificate.status})"
    return f"a gap of {format_share(certificate.gap)} ({certificate.status})"
