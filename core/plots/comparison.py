"""The two plots that compare solvers, in a size and style that suit a paper's column.

A failure is an answer that is infeasible or missing. Its EE is NaN, and a cross marks it.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from beamee.model.inputs import Array
from beamee.plots.solvers import looks
from beamee.plots.style import EE_LABEL, axes, tidy

_FINEST = 1e-7  # Below this accuracy, rounding and stopping rules decide.
_ROW = 0.06  # the height of one solver's crosses under the curves, as a share of the highest EE
_CROSS: dict[str, Any] = {"marker": "X", "markersize": 7, "linestyle": "none", "zorder": 4}


def _styles(names: Sequence[str], baselines: Collection[str]) -> dict[str, dict[str, Any]]:
    """Colour, marker and dashes all differ, so that the curves survive printing in grey."""
    look = looks(names)
    return {
        name: {
            "label": name.replace("$", r"\$").lstrip("_"),
            "color": look[name].colour,
            "marker": look[name].marker,
            "linestyle": "--" if name in baselines else "-",
            "linewidth": 1.2,
            "markersize": 5,
            "fillstyle": "none",
            "zorder": 3 - index / 100,
        }
        for index, name in enumerate(names)
    }


def _crosses(style: dict[str, Any], ee: Array) -> dict[str, Any]:
    """The style of one solver's failures. `ee` holds all its cases."""
    label = f"{style['label']}: {np.isnan(ee).sum()} of {ee.size} infeasible or missing"
    return _CROSS | {"color": style["color"], "label": label}


def _finish(ax: Axes, **labels: str) -> Axes:
    ax.legend(fontsize="small")
    ax.set_title(labels.pop("title"), fontsize="medium")
    return tidy(ax, **labels)


def ee_against_budget(
    ax: Axes | None,
    dbm: Sequence[float],
    ee: dict[str, Array],
    drops: list[list[int]],
    baselines: Collection[str],
    title: str,
) -> Axes:
    """One curve a solver: its mean EE over `drops`, which each list a case for every budget.

    A mean that counts a failure as zero is crossed. Where all drops failed there is no mean, so the
    curve breaks off, and the cross stands under the line of zero EE.
    """
    ax = axes(ax)
    styles = _styles(list(ee), baselines)
    means = {name: np.nan_to_num(values)[drops].mean(axis=0) for name, values in ee.items()}
    failed = {name: np.isnan(values)[drops] for name, values in ee.items()}
    for name in ee:
        ax.plot(dbm, np.where(failed[name].all(axis=0), np.nan, means[name]), **styles[name])

    row_height = _ROW * (max(mean.max() for mean in means.values()) or 1.0)
    rows = 0
    for name in ee:
        some, every = failed[name].any(axis=0), failed[name].all(axis=0)
        if every.any():
            rows += 1
        if some.any():
            heights = np.where(every, -rows * row_height, means[name])
            ax.plot(np.array(dbm)[some], heights[some], **_crosses(styles[name], ee[name]))
    if any((lost.any(axis=0) != lost.all(axis=0)).any() for lost in failed.values()):
        title += "\nA crossed mean counts failures as zero"
    ax.set_ylim(bottom=0)
    if rows:
        _make_room_under_zero(ax, (rows + 1) * row_height)
    return _finish(ax, title=title, xlabel=r"Power budget $P_\mathrm{max}$ (dBm)", ylabel=EE_LABEL)


def _make_room_under_zero(ax: Axes, depth: float) -> None:
    ticks = ax.get_yticks()
    top = ax.get_ylim()[1]
    ax.axhspan(-depth, 0, color="0.93", zorder=0)
    ax.set_yticks(ticks[(ticks >= 0) & (ticks <= top)])
    ax.set_yticks([-depth / 2], ["failed"], minor=True)
    ax.tick_params(axis="y", which="minor", length=0)
    ax.set_ylim(-depth, top)


def solved_against_accuracy(
    ax: Axes | None,
    shortfall: dict[str, Array],
    ee: dict[str, Array],
    baselines: Collection[str],
    title: str,
) -> Axes:
    """For each accuracy, the share of the cases on which a solver is that close to the best.

    A failure is solved at no accuracy, so the curve of a solver that failed ends low, in a cross.
    """
    ax = axes(ax)
    styles = _styles(list(ee), baselines)
    accuracies = np.geomspace(_FINEST, 0.999, 421)
    solved = {name: (shortfall[name] <= accuracies[:, None]).mean(axis=1) for name in ee}
    for index, name in enumerate(ee):
        marks = (7 * index % 60, 60)  # staggered, so that curves that coincide can all be seen
        ax.step(accuracies, solved[name], where="post", markevery=marks, **styles[name])
    for name in ee:
        if np.isnan(ee[name]).any():
            ax.plot(1, solved[name][-1], clip_on=False, **_crosses(styles[name], ee[name]))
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
    entries: dict[str, Artist] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    legend = figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=2 * len(draws),
        fontsize="small",
        columnspacing=1,
        frameon=False,
    )
    # Long names must not be cut off.
    figure.set_figwidth(max(figure.get_figwidth(), legend.get_window_extent().width / figure.dpi))
    return figure
