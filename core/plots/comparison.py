"""The two plots that compare solvers, in a size and style that suit a paper's column."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from beamee.model.inputs import Array
from beamee.plots.style import COLOURS, EE_LABEL, axes, tidy

_FINEST = 1e-7  # Below this accuracy, rounding and stopping rules decide.
_MARKERS = "osD^v<>Ph*"


def _style(index: int, name: str, baselines: Collection[str]) -> dict[str, Any]:
    """Colour, marker and dashes all differ, so that the curves survive printing in grey."""
    return {
        "label": name.replace("$", r"\$").lstrip("_"),
        "color": (*COLOURS, "0.5", "#882255")[index % (len(COLOURS) + 2)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": "--" if name in baselines else "-",
        "linewidth": 1.2,
        "markersize": 5,
        "fillstyle": "none",
        "zorder": 3 - index / 100,
    }


def _finish(ax: Axes, **labels: str) -> Axes:
    ax.legend(fontsize="small")
    ax.set_title(labels.pop("title"), fontsize="medium")
    return tidy(ax, **labels)


def ee_against_budget(
    ax: Axes | None,
    dbm: Sequence[float],
    ee: dict[str, Array],
    baselines: Collection[str],
    title: str,
) -> Axes:
    """One curve a solver."""
    ax = axes(ax)
    for index, (name, values) in enumerate(ee.items()):
        ax.plot(dbm, values, **_style(index, name, baselines))
    ax.set_ylim(bottom=0)
    return _finish(ax, title=title, xlabel=r"Power budget $P_\mathrm{max}$ (dBm)", ylabel=EE_LABEL)


def solved_against_accuracy(
    ax: Axes | None, shortfall: dict[str, Array], baselines: Collection[str], title: str
) -> Axes:
    """For each accuracy, the share of the cases on which a solver is that close to the best."""
    ax, accuracies = axes(ax), np.geomspace(_FINEST, 0.999, 421)
    for index, (name, below) in enumerate(shortfall.items()):
        solved = (below <= accuracies[:, None]).mean(axis=1)
        marks = (7 * index % 60, 60)  # staggered, so that curves that coincide can all be seen
        ax.step(accuracies, solved, where="post", markevery=marks, **_style(index, name, baselines))
    ax.set(xscale="log", xlim=(_FINEST, 1), ylim=(-0.03, 1.03), xticks=[1e-6, 1e-4, 1e-2, 1])
    ax.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _finish(
        ax, title=title, xlabel="Accuracy: EE below the best known", ylabel="Cases solved"
    )


def figure_of(*draws: Callable[[Axes], Axes]) -> Figure:
    """Plots side by side, with one legend below them."""
    figure = Figure(figsize=(4.6 * len(draws), 4.2), layout="constrained")
    for draw, ax in zip(draws, figure.subplots(1, len(draws), squeeze=False)[0], strict=True):
        draw(ax).legend().remove()
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=2 * len(draws), frameon=False)
    return figure
