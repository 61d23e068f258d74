"""How the shortfalls of a judged run are distributed.

Shortfalls span many decades, so the axis is logarithmic. What has no place on such an axis gets a
bar of its own: answers that are better or as good on the left, and failures on the right.
"""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from beamee.model.inputs import Array
from beamee.model.units import format_share
from beamee.plots.style import COLOURS, axes, tidy

_SAME = 1e-6  # A smaller gap is a matter of rounding and of stopping rules.
_BINS = 24
_MOST_TICKS = 4
_DASHES = {"mean": "-", "median": "--", "95th percentile": ":"}


def _side_bar(ax: Axes, place: float, width: float, count: int, colour: str) -> None:
    bars = ax.bar(place, count, width, color=colour)
    ax.bar_label(bars, fontsize="small")


def distribution(
    ax: Axes | None,
    shortfalls: Array,
    failed: NDArray[np.bool_],
    figures: dict[str, float],
    accuracy: float | None,
    yardstick: str,
) -> Axes:
    """A histogram of `shortfalls`, with a line at each of the `figures` and at the accuracy."""
    ax = axes(ax)
    answered = shortfalls[~failed]
    gaps = np.log10(answered[answered > _SAME])
    marked = [share for share in (*figures.values(), accuracy or 0) if _SAME < share < 1]
    span = np.concatenate([gaps, np.log10(marked)])
    low, high = (math.floor(span.min()), math.ceil(span.max())) if span.size else (-3, -1)
    low = min(low, high - 1)
    ax.hist(gaps, np.linspace(low, high, _BINS + 1).tolist(), color=COLOURS[0], rwidth=0.9)

    step = (high - low) / 6
    places = {"better": low - 2.1 * step, "same": low - 1.1 * step, "failed": high + 1.1 * step}
    counts = [(answered < -_SAME).sum(), (np.abs(answered) <= _SAME).sum(), failed.sum()]
    colours = [COLOURS[2], COLOURS[5], COLOURS[1]]
    for place, count, colour in zip(places.values(), counts, colours, strict=True):
        _side_bar(ax, place, 0.6 * step, int(count), colour)

    for name, share in figures.items():
        if failed.any() and share >= shortfalls.max():
            place, text = places["failed"], "failed"
        elif share > _SAME:
            place, text = min(math.log10(share), high), format_share(share)
        elif share < -_SAME:
            place, text = places["better"], f"{format_share(-share)} better"
        else:
            place, text = places["same"], "0%"
        ax.axvline(
            place, color="0.15", linewidth=1, linestyle=_DASHES[name], label=f"{name}: {text}"
        )
    if accuracy is not None and accuracy > _SAME:
        label = f"accuracy: {format_share(accuracy)}"
        # It is wide and lies below the other lines, so that one at the same place shows too.
        ax.axvline(math.log10(accuracy), color=COLOURS[4], linewidth=4, zorder=1.5, label=label)

    decades = range(high, low - 1, -math.ceil((high - low) / _MOST_TICKS))
    ax.set_xticks(
        [*places.values(), *decades], [*places, *(f"{100 * 10.0**d:g}%" for d in decades)]
    )
    ax.set_xlim(places["better"] - 0.6 * step, places["failed"] + 0.6 * step)
    ax.set_ylim(0, 1.35 * ax.get_ylim()[1])  # room for the legend
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.legend(fontsize="small", loc="upper center", ncols=2, framealpha=1)
    title = f"{len(shortfalls)} cases"
    if failed.any():
        title += f"; a failure counts as {format_share(shortfalls.max())}"
    ax.set_title(title, fontsize="medium")
    return tidy(ax, xlabel=f"Shortfall against {yardstick}", ylabel="Cases")
