"""A certificate's bounds against time."""

from matplotlib.axes import Axes

from beamee.model.certificate import Certificate
from beamee.plots.style import axes


def bounds(certificate: Certificate, ax: Axes | None = None) -> Axes:
    """The upper and the lower bound on the global optimum, as the run went on."""
    ax = axes(ax)
    seconds, nodes, lower, upper = certificate.history.T
    # Before the first node, the upper bound is too high to draw.
    shown = nodes >= min(1, nodes[-1])
    ax.step(seconds[shown], upper[shown], ".-", where="post", markevery=[-1], label="upper bound")
    ax.step(
        seconds[shown],
        lower[shown],
        ".-",
        where="post",
        markevery=[-1],
        label="best allocation found",
    )
    ax.fill_between(seconds[shown], lower[shown], upper[shown], step="post", color="0.9")
    title = f"{certificate.problem.dimensions}: a gap of {certificate.gap:.2%}"
    ax.set(xlabel="Time (s)", ylabel="EE (bit/Hz/J)", title=title)
    ax.legend(loc="upper right")
    return ax
