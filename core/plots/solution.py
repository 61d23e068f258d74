"""The allocation over the beam gains, the water-filling picture, and convergence."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from beamee.model.inputs import Array, InputError, count
from beamee.model.units import format_power
from beamee.objectives.goal import goal_of
from beamee.objectives.named import NAMES, Objective, name_of
from beamee.optimality.evaluation import assess, read_constraints
from beamee.plots.channel import beam_gains
from beamee.plots.searching import optima
from beamee.plots.solvers import looks
from beamee.plots.style import COLOURS, axes, caption, objective_label, sizes_of, tidy
from beamee.plots.water import beams_around, beams_that_matter, grounds, top_over, water_levels
from beamee.runs.result import Result

_MOST_BARS = 16, 300  # users and beams
_DASHES = ("-", "--", ":", "-.")


def _whole_numbers() -> MaxNLocator:
    return MaxNLocator(integer=True, min_n_ticks=1)


def allocation(result: Result, ax: Axes | None = None) -> Axes:
    """Draw which user gets how much power on which beam.

    Each user has a row, in which grey shades show its beam gains and bars show its powers. With
    more than 16 users or 300 beams, dots replace the bars.

    Args:
        result: The `Result` to draw.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Examples:
        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> ax = beamee.plots.allocation(beamee.solve(problem))
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Beam', 'User')
        >>> ax.figure.savefig("allocation.png")
    """
    ax = beam_gains(result.problem.users, ax)
    k, m = np.nonzero(result.power)
    tallest = result.power.max()
    heights = 0.9 * result.power[k, m] / (tallest or 1)
    if result.power.shape[1] > _MOST_BARS[1] or len(result.power) > _MOST_BARS[0]:
        # With many users a bar would have no room, and with many beams no width.
        label = f"Power (largest dot: {format_power(tallest)})"
        ax.scatter(m + 1, k + 1, 6 + 40 * heights, color=COLOURS[1], linewidths=0, label=label)
    else:
        label = f"Power (tallest bar: {format_power(tallest)})"
        ax.bar(m + 1, heights, bottom=k + 0.5, width=0.8, color=COLOURS[1], label=label)
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        frameon=False,
        borderpad=0,
        fontsize="small",
    )
    ax.set_title("")
    ax.set_title(caption(result, f", budget {format_power(result.problem.p_max)}"), loc="left")
    return ax


def _water_levels(
    result: Result, k: int, objective: Objective | None, constraints: Any
) -> Array | None:
    """(M,) user k's levels in W. None if that takes a function of the user's that is not given."""
    if objective is None:
        if result.objective.partition(":")[0] not in NAMES:
            return None
        objective = result.objective
    elif name_of(objective) != result.objective:
        raise InputError(f"the result is for {result.objective}, not for {name_of(objective)}")
    if constraints is None and "own_constraints" in result.settings:
        return None
    problem = result.problem
    own = read_constraints(problem, constraints)
    _, found = assess(problem, goal_of(problem, objective), own, result.power)
    levels = water_levels(problem, result.power, found)[k]
    return levels if np.isfinite(levels).all() else None


def water_filling(
    result: Result,
    ax: Axes | None = None,
    user: int | None = None,
    *,
    objective: Objective | None = None,
    constraints: Any = None,
) -> Axes:
    """Draw the water-filling picture of one user.

    Each beam has a ground of height 1/γ, where γ is its effective gain, and its power is stacked on
    that ground. At a stationary point, the power of every beam in use reaches exactly up to the
    beam's water level. The more a beam interferes with the other users, the lower its water level
    is.

    Args:
        result: The `Result` to draw.
        ax: The Matplotlib axes to draw on. By default a new figure is made.
        user: The index of the user, counted from 0. The default is the user with the most power.
        objective: If the result is for an objective function of your own, pass that function again.
            A result does not store the function, and the water levels cannot be drawn without it.
        constraints: If the result is for constraints of your own, pass that function again, for the
            same reason.

    Returns:
        The Matplotlib axes.

    Examples:
        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> ax = beamee.plots.water_filling(beamee.solve(problem), user=1)
        >>> sorted(ax.get_legend_handles_labels()[1])
        ['Ground 1/γ', 'Power', 'Water level']
    """
    problem = result.problem
    k = int(result.power.sum(axis=1).argmax()) if user is None else count("user", user, least=0)
    if k >= problem.n_users:
        raise InputError(f"user must be an index below K = {problem.n_users}, got {k}")
    ax = axes(ax)
    ground = 1e3 * grounds(problem, result.power)[k]
    power = 1e3 * result.power[k]
    known = _water_levels(result, k, objective, constraints)
    level = None if known is None else 1e3 * known

    used = beams_that_matter(ground, power, level)
    shown, top = beams_around(used, problem.n_beams), top_over(used, ground, power, level)
    floor = np.minimum(ground[shown], top)
    ax.bar(shown + 1, floor, width=1, color="0.8", label="Ground 1/γ")
    ax.bar(shown + 1, power[shown], bottom=floor, width=1, color=COLOURS[5], label="Power")
    edges = np.append(shown + 0.5, shown[-1] + 1.5)
    if level is not None:
        levels = np.minimum(level[shown], 2 * top)
        ax.stairs(levels, edges, baseline=None, color=COLOURS[0], linewidth=2, label="Water level")
    ax.xaxis.set_major_locator(_whole_numbers())
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, fontsize="small", frameon=False
    )
    what = "Ground and power" if known is None else "Water-filling"
    title = f"{what} for user {k + 1}\n{caption(result)}"
    ax.set(xlabel="Beam", ylabel="Power (mW)", title=title, xlim=edges[[0, -1]], ylim=(0, top))
    return ax


def convergence(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the value of the objective after each iteration.

    Call the function again with the same axes to compare several results.

    Args:
        result: The `Result` whose `history` is drawn.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Examples:
        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> ax = beamee.plots.convergence(beamee.solve(problem))
        >>> ax = beamee.plots.convergence(beamee.solve(problem, "newton"), ax)
        >>> [line.get_label() for line in ax.lines]
        ['waterfill: converged', 'newton: converged']
    """
    ax = axes(ax)
    colour, marker = looks([result.method])[result.method]
    earlier_runs = [line for line in ax.lines if line.get_color() == colour]
    name = f"{result.method}, frozen DE" if result.de == "frozen" else result.method
    ax.plot(
        result.history,
        marker=marker,
        markersize=3,
        color=colour,
        linestyle=_DASHES[len(earlier_runs) % len(_DASHES)],
        label=f"{name}: {result.status}",
    )
    ax.xaxis.set_major_locator(_whole_numbers())
    ax.legend(loc="lower right", fontsize="small")
    return tidy(
        ax,
        xlabel="Search step" if result.method == "search" else "Iteration",
        ylabel=objective_label(result.problem, result.objective),
        title=f"Convergence\n{sizes_of(result.problem)}",
    )


def rates(result: Result, ax: Axes | None = None) -> Axes:
    """Draw each user's rate in bit/s/Hz as a bar, with its rate floor if the problem has floors.

    A cross marks each user whose floor is missed.

    Args:
        result: The `Result` to draw.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Examples:
        The second user gets exactly its floor.

        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega, min_rates=[0.0, 4.0])
        >>> ax = beamee.plots.rates(beamee.solve(problem))
        >>> print(ax.containers[0].datavalues.round(1))  # the heights of the bars
        [2.6 4. ]
    """
    ax = axes(ax)
    if short := result.short_users:
        ax.plot(np.add(short, 1), result.rates[short], "kX", clip_on=False, label="Missed")
    _bars(ax, result.rates, result.problem.min_rates, "Floor")
    return _label_bars(ax, result, xlabel="User", ylabel="Rate (bit/s/Hz)")


def user_powers(result: Result, ax: Axes | None = None) -> Axes:
    """Draw each user's total power in watts as a bar, with its cap if the problem has caps.

    Args:
        result: The `Result` to draw.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Examples:
        The first user is held at its cap.

        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega, user_max=[0.1, 0.5])
        >>> ax = beamee.plots.user_powers(beamee.solve(problem))
        >>> print(ax.containers[0].datavalues.round(2))  # the heights of the bars
        [0.1  0.35]
    """
    ax = _bars(axes(ax), result.power.sum(axis=1), result.problem.user_max, "Cap")
    return _label_bars(ax, result, xlabel="User", ylabel="Power (W)")


def beam_powers(result: Result, ax: Axes | None = None) -> Axes:
    """Draw each beam's total power in watts as a bar, with its cap if the problem has caps.

    Args:
        result: The `Result` to draw.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib axes.

    Examples:
        Two beams are held at the cap, and the beam that both users receive is left unused.

        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega, beam_max=0.2)
        >>> ax = beamee.plots.beam_powers(beamee.solve(problem))
        >>> print(ax.containers[0].datavalues.round(2))  # the heights of the bars
        [0.2 0.  0.2]
    """
    ax = _bars(axes(ax), result.power.sum(axis=0), result.problem.beam_max, "Cap")
    return _label_bars(ax, result, xlabel="Beam", ylabel="Power (W)")


def _bars(ax: Axes, values: Array, limit: Array | None, name: str) -> Axes:
    edges = np.arange(len(values) + 1) + 0.5
    ax.bar(edges[1:] - 0.5, values, width=0.8 if len(values) < 40 else 1, color=COLOURS[5])
    if limit is not None:
        shown = np.where(np.isfinite(limit), limit, np.nan)
        ax.stairs(shown, edges, baseline=None, color=COLOURS[1], linewidth=2, label=name)
        ax.set_ylim(0, 1.2 * ax.get_ylim()[1])  # room for the legend
        ax.legend(loc="upper right", ncols=2, fontsize="small", frameon=False)
    ax.xaxis.set_major_locator(_whole_numbers())
    ax.set_xlim(edges[0], edges[-1])
    return ax


def _label_bars(ax: Axes, result: Result, **labels: str) -> Axes:
    ax.set_title(caption(result), loc="left", fontsize="medium")
    return tidy(ax, **labels)


def overview(
    result: Result, *, objective: Objective | None = None, constraints: Any = None
) -> Figure:
    """Draw the main pictures of a result on one figure.

    The figure shows the allocation, one user's water-filling, and either the convergence or, for a
    search, the optima that were found. If there are further constraints, or an objective other than
    the energy efficiency or the sum rate, another row shows the rates and the powers of the users
    and beams.

    Args:
        result: The `Result` to draw.
        objective: Your own objective function, as for `beamee.plots.water_filling`.
        constraints: Your own constraints, as for `beamee.plots.water_filling`.

    Returns:
        A Matplotlib figure, which needs no display. Its method `savefig` writes it to a file.

    Examples:
        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> figure = beamee.plots.overview(beamee.solve(problem))
        >>> [ax.get_xlabel() for ax in figure.axes[:3]]
        ['Beam', 'Beam', 'Iteration']
        >>> figure.savefig("overview.png")
    """
    water = partial(water_filling, objective=objective, constraints=constraints)
    course = convergence if result.optima is None else optima
    draws = {"A": allocation, "B": water, "C": course}
    layout = "AAAAAA;BBBCCC"
    constrained = result.problem.constrained or "own_constraints" in result.settings
    if constrained or result.objective not in ("ee", "sum_rate"):
        draws = draws | {"D": rates, "E": user_powers, "F": beam_powers}
        layout += ";DDEEFF"
    figure = Figure(figsize=(10, 3.25 * (layout.count(";") + 1)), layout="constrained")
    for name, ax in figure.subplot_mosaic(layout).items():
        draws[name](result, ax)  # type: ignore[operator]
    return figure
