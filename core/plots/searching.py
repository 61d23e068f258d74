"""The optima that a search met, and how often."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from beamee.model.inputs import Array, InputError
from beamee.model.units import format_share
from beamee.objectives.titles import unit
from beamee.plots.solvers import looks
from beamee.plots.style import axes, caption, tidy, title_of
from beamee.runs.result import Result, count_optima
from beamee.runs.run import beats

_MOST_TICKS = 5


def optima(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the local optima that a search found.

    Each optimum is a stem. Its position shows how far the optimum lies below the answer, and its
    height shows how many local solves ended there.

    Args:
        result: The `Result` that `beamee.search` returned.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Examples:
        This problem has a second optimum, which lies 19% below the best.

        >>> import beamee
        >>> problem = beamee.Problem([[[4e-12, 3e-12]], [[1e-12, 2e-12]]])
        >>> ax = beamee.plots.optima(beamee.search(problem))
        >>> print(ax.lines[0].get_xdata().round(2))  # the positions of the stems
        [0.   0.19]
    """
    if result.optima is None:
        raise InputError(f"only a search has optima to draw, but this is {result.method!r}")
    ax = axes(ax)
    counts = count_optima(result.optima)
    found = "1 optimum" if len(counts) == 1 else f"{len(counts)} optima"
    tidy(
        ax,
        title=f"The search met {found}\n{caption(result)}",
        xlabel=f"{title_of(result)} below the answer",
        ylabel="Climbs that ended there",
    )
    if not counts:
        why = "No climb met the floors." if result.short_users else "No climb converged."
        ax.text(0.5, 0.5, why, transform=ax.transAxes, ha="center", va="center")
        ax.set(xticks=[], yticks=[])
        return ax

    answer = result.value
    size = abs(answer) or max(map(abs, counts))  # A user's objective may be negative, or zero.
    gaps = np.array([(answer - value) / size if beats(answer, value) else 0.0 for value in counts])
    climbs = np.array(list(counts.values()))
    colour = looks(["search"])["search"].colour
    ax.vlines(gaps, 0, climbs, color=colour, linewidth=1)
    ax.plot(gaps, climbs, "o", color=colour, markersize=4)
    if result.converged:
        ax.plot(gaps[0], climbs[0], "k*", markersize=11, label=_agreement(result))
    else:
        ax.axvline(0, color="k", linestyle=":", label="The answer, which did not converge")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), fontsize="small", frameon=False)
    ax.set_ylim(0, 1.1 * climbs.max())
    ax.yaxis.set_major_locator(MaxNLocator(nbins=5, integer=True, steps=[1, 2, 5, 10]))
    _scale_for(ax, gaps)
    return ax


def _agreement(result: Result) -> str:
    answer = f"The answer, {result.value:.5g} {unit(result.objective)}".strip()
    if not result.restarts:
        return answer
    text = f"{answer}: {result.restarts_at_best} of {result.restarts} restarts reached it"
    if result.agreed is None:  # It was stored without a count of the trials.
        return text
    if result.agreed:
        return f"{text}\n{result.trials_at_best} independent trials agree"
    return f"{text}\nToo few trials agree: search again with more effort"


def _scale_for(ax: Axes, gaps: Array) -> None:
    """Zero, and then powers of ten from the least gap to 100% or more, to keep optima apart."""
    least = min(gaps[gaps > 0], default=0.1)
    highest = math.ceil(math.log10(max(gaps.max(), 1.0)))
    decades = 10.0 ** np.arange(min(math.floor(math.log10(least)), -1), highest + 1)
    ax.set_xscale("symlog", linthresh=decades[0], linscale=len(decades) / _MOST_TICKS)
    ax.set_xlim(-0.3 * decades[0], 1.2 * decades[-1])
    if len(decades) == 2:
        ticks = [0.1, 0.2, 0.5, 1.0]
    else:
        ticks = sorted(decades[:: -math.ceil(len(decades) / _MOST_TICKS)])
    ax.set_xticks([0, *ticks])
    ax.set_xticks(np.outer(decades[:-1], np.arange(1, 10)).ravel(), minor=True)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda gap, _: format_share(gap)))
