"""What all pictures share."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from beamee.model.inputs import dimensions
from beamee.model.problem import Problem
from beamee.objectives.titles import title, unit
from beamee.runs.result import Result

# Okabe and Ito's palette, which colour-blind readers can tell apart
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^v<>"
EE_LABEL = "Energy efficiency (bit/Hz/J)"
RATE_LABEL = "Sum rate (bit/s/Hz)"
_LONGEST_LABEL = 26  # letters that leave room for a unit on the same line
_MOST_LISTED = 3  # users whose N a title lists one by one


def axes(ax: Axes | None) -> Axes:
    """`ax`, or new axes."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    return ax


def sizes(n_rx: Sequence[int], n_beams: int) -> str:
    """K, N and M, short enough for a title."""
    if len(n_rx) <= _MOST_LISTED or min(n_rx) == max(n_rx):
        return dimensions(n_rx, n_beams)
    return f"K={len(n_rx)}, N={min(n_rx)}–{max(n_rx)}, M={n_beams}"


def sizes_of(problem: Problem) -> str:
    """The `sizes` of a problem."""
    return sizes(problem.n_rx, problem.n_beams)


def title_of(result: Result) -> str:
    """What a result maximised, in words that begin a label."""
    return _capitalised(title(result.objective, result.problem.weights is not None))


def objective_label(problem: Problem, objective: str) -> str:
    """The label of an axis that shows the objective with this name."""
    weighted = problem.weights is not None
    words = title(objective, weighted)
    if objective == "ee":
        words = words.replace("EE", "energy efficiency")
    if not unit(objective):
        return _capitalised(words)
    space = "\n" if len(words) > _LONGEST_LABEL else " "
    return f"{_capitalised(words)}{space}({unit(objective)})"


def _capitalised(words: str) -> str:
    return words[0].upper() + words[1:]


def caption(result: Result, more: str = "") -> str:
    """The sizes and `more`, and under them the status unless it is "converged"."""
    text = sizes_of(result.problem) + more
    return text if result.converged else f"{text}\nStatus: {result.status}"


def tidy(ax: Axes, **labels: Any) -> Axes:
    """Label the axes and add a light grid."""
    ax.set(**labels)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax
