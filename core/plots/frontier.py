"""The curve of the EE against the sum rate."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from beamee.model.inputs import InputError
from beamee.model.units import format_power
from beamee.plots.style import COLOURS, MARKERS, axes, objective_label, sizes_of, tidy, title_of
from beamee.runs.result import Result
from beamee.runs.weighted import weighted_ee, weighted_rate


def trade_off(
    results: Sequence[Result],
    ax: Axes | None = None,
    *,
    marked: Sequence[Result] | Mapping[str, Result] = (),
) -> Axes:
    """Draw the energy efficiency against the sum rate.

    The two ends of the curve are annotated with their transmit power.

    Args:
        results: The list of results that `beamee.trade_off` returned.
        ax: The Matplotlib axes to draw on. By default a new figure is made.
        marked: Other results to mark beside the curve, such as those for other objectives. The
            legend names each by its objective, or by its key if you pass a dictionary.

    Returns:
        The Matplotlib axes.

    Examples:
        >>> import beamee
        >>> problem = beamee.Problem([[[1e-12]]], p_max=10.0)
        >>> ax = beamee.plots.trade_off(beamee.trade_off(problem, points=3))
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Sum rate (bit/s/Hz)', 'Energy efficiency (bit/Hz/J)')
    """
    results = _results("results", results)
    if not results:
        raise InputError("there are no results to draw")
    if isinstance(marked, Mapping):
        others = list(zip(marked, _results("marked", list(marked.values())), strict=True))
    else:
        others = [(title_of(result), result) for result in _results("marked", marked)]
    ax = axes(ax)
    problem = results[0].problem
    colour = COLOURS[sum(line.get_gid() == "curve" for line in ax.lines) % len(COLOURS)]
    curve = [result for result in results if not result.short_users]
    if curve:
        ax.plot(*_places(curve), "o-", color=colour, markersize=4, gid="curve")
        _name_ends(ax, curve)
    else:
        why = "No allocation was found that meets the floors."
        ax.text(0.5, 0.5, why, transform=ax.transAxes, ha="center")
        ax.set(xticks=[], yticks=[])
    if doubtful := [result for result in curve if not result.converged]:
        ax.plot(*_places(doubtful), "kx", markersize=9, label="Not converged")
    for index, (name, result) in enumerate(others):
        ax.plot(
            *_places([result]),
            MARKERS[1 + index % (len(MARKERS) - 1)],
            color=COLOURS[1 + index % (len(COLOURS) - 1)],
            markersize=8,
            fillstyle="none",
            markeredgewidth=1.5,
            label=name if result.converged else f"{name}: {result.status}",
        )
    if doubtful or others:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), fontsize="small", frameon=False)
    ax.margins(0.08, 0.12)
    return tidy(
        ax,
        xlabel=objective_label(problem, "sum_rate"),
        ylabel=objective_label(problem, "ee"),
        title=f"EE against sum rate\n{sizes_of(problem)}, budget {format_power(problem.p_max)}",
    )


def _results(name: str, given: Any) -> list[Result]:
    items = list(given) if isinstance(given, Sequence) else [given]
    for item in items:
        if not isinstance(item, Result):
            raise InputError(f"{name} must be a list of results, but holds {type(item).__name__}")
    return items


def _places(results: list[Result]) -> tuple[list[float], list[float]]:
    return list(map(weighted_rate, results)), list(map(weighted_ee, results))


def _name_ends(ax: Axes, curve: list[Result]) -> None:
    first, last = curve[0], curve[-1]
    power = format_power(first.total_power)
    if len(curve) == 1:
        labels = [(first, f"Best EE, at {power}", (0, 8), "center")]
    elif weighted_rate(last) < weighted_rate(first) * 1.0001:
        labels = [(first, f"Best EE and best sum rate, at {power}", (0, 8), "center")]
    else:
        labels = [
            (first, f"Best EE, at {power}", (0, 8), "left"),
            (last, f"Best sum rate, at {format_power(last.total_power)}", (0, -15), "right"),
        ]
    for result, text, offset, side in labels:
        place = weighted_rate(result), weighted_ee(result)
        ax.annotate(text, place, offset, textcoords="offset points", ha=side, fontsize="small")
