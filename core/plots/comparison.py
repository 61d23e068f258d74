"""The two plots that compare solvers, in a size and style that suit a paper's column.

A failure is an answer that is infeasible or missing, or at which the objective is not finite. Its
value is NaN, and a cross marks it.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from beamee.model.inputs import Array
from beamee.objectives import titles
from beamee.plots.solvers import looks
from beamee.plots.style import EE_LABEL, axes, tidy

_FINEST = 1e-7  # Below this accuracy, rounding and stopping rules decide.
_ROW = 0.06  # the height of one solver's crosses under the curves, as a share of their span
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


def _crosses(style: dict[str, Any], values: Array, objective: str) -> dict[str, Any]:
    """The style of one solver's failures. `values` holds all its cases."""
    how = "infeasible or missing" if objective == "ee" else "failed"
    label = f"{style['label']}: {np.isnan(values).sum()} of {values.size} {how}"
    return _CROSS | {"color": style["color"], "label": label}


def _finish(ax: Axes, **labels: str) -> Axes:
    ax.legend(fontsize="small")
    ax.set_title(labels.pop("title"), fontsize="medium")
    return tidy(ax, **labels)


def _value_label(objective: str) -> str:
    if objective == "ee":
        return EE_LABEL
    words = titles.title(objective)
    unit = titles.unit(objective)
    return words[0].upper() + words[1:] + (f"\n({unit})" if unit else "")


def value_against_budget(
    ax: Axes | None,
    dbm: Sequence[float],
    value: dict[str, Array],
    of_failure: Array,
    drops: list[list[int]],
    baselines: Collection[str],
    title: str,
    objective: str,
) -> Axes:
    """One curve a solver: its mean value over `drops`, which each list a case for every budget.

    A mean that counts a failure, as `of_failure` on that case, is crossed. Where all drops failed
    there is no mean, so the curve breaks off, and the cross stands in a band under the curves.
    """
    ax = axes(ax)
    styles = _styles(list(value), baselines)
    failed = {name: np.isnan(values)[drops] for name, values in value.items()}
    means = {}
    for name, values in value.items():
        mean = np.where(np.isnan(values), of_failure, values)[drops].mean(axis=0)
        means[name] = np.where(failed[name].all(axis=0), np.nan, mean)
        ax.plot(dbm, means[name], **styles[name])

    drawn = np.concatenate(list(means.values()))
    bottom = ax.get_ylim()[0] if (drawn < 0).any() else 0.0
    row_height = _ROW * (np.nanmax(drawn, initial=bottom) - bottom or 1.0)
    rows = 0
    for name in value:
        some, every = failed[name].any(axis=0), failed[name].all(axis=0)
        if every.any():
            rows += 1
        if some.any():
            heights = np.where(every, bottom - rows * row_height, means[name])
            ax.plot(
                np.array(dbm)[some], heights[some], **_crosses(styles[name], value[name], objective)
            )
    if any((lost.any(axis=0) != lost.all(axis=0)).any() for lost in failed.values()):
        title += (
            f"\nA crossed mean counts failures as {'the worst' if of_failure.any() else 'zero'}"
        )
    ax.set_ylim(bottom=bottom)
    if rows:
        _make_room_under(ax, bottom, (rows + 1) * row_height)
    xlabel = r"Power budget $P_\mathrm{max}$ (dBm)"
    return _finish(ax, title=title, xlabel=xlabel, ylabel=_value_label(objective))


def _make_room_under(ax: Axes, bottom: float, depth: float) -> None:
    ticks = ax.get_yticks()
    top = ax.get_ylim()[1]
    ax.axhspan(bottom - depth, bottom, color="0.93", zorder=0)
    ax.set_yticks(ticks[(ticks >= bottom) & (ticks <= top)])
    ax.set_yticks([bottom - depth / 2], ["failed"], minor=True)
    ax.tick_params(axis="y", which="minor", length=0)
    ax.set_ylim(bottom - depth, top)


def solved_against_accuracy(
    ax: Axes | None,
    shortfall: dict[str, Array],
    value: dict[str, Array],
    baselines: Collection[str],
    title: str,
    objective: str,
) -> Axes:
    """For each accuracy, the share of the cases on which a solver is that close to the best.

    A failure is solved at no accuracy, so the curve of a solver that failed ends low, in a cross.
    """
    ax = axes(ax)
    styles = _styles(list(value), baselines)
    accuracies = np.geomspace(_FINEST, 0.999, 421)
    solved = {name: (shortfall[name] <= accuracies[:, None]).mean(axis=1) for name in value}
    for index, name in enumerate(value):
        marks = (7 * index % 60, 60)  # staggered, so that curves that coincide can all be seen
        ax.step(accuracies, solved[name], where="post", markevery=marks, **styles[name])
    for name in value:
        if np.isnan(value[name]).any():
            ax.plot(
                1, solved[name][-1], clip_on=False, **_crosses(styles[name], value[name], objective)
            )
    ax.set(xscale="log", xlim=(_FINEST, 1), ylim=(-0.03, 1.03), xticks=[1e-6, 1e-4, 1e-2, 1])
    ax.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    space = " " if objective == "ee" else "\n"
    xlabel = f"Accuracy: {titles.title(objective)}{space}below the best known"
    return _finish(ax, title=title, xlabel=xlabel, ylabel="Cases solved")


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
