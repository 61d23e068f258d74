"""`beamee trade-off`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import beamee
from beamee.batches import cores
from beamee.cli.console import (
    compilation_note,
    note,
    print_json,
    print_table,
    print_text,
    progress,
)
from beamee.cli.display import print_problem
from beamee.cli.help import Group, option
from beamee.cli.options import Files, Force, Jobs, Json, Seed, grouped
from beamee.cli.reading import Reading, problem_on
from beamee.cli.recalled import of_channel, warn_of_constraints
from beamee.cli.system import System
from beamee.frontier import Curve
from beamee.io.atomic import require_writable, write_text
from beamee.io.csv_text import csv_table
from beamee.io.pictures import require_picture, write_plot
from beamee.io.records import VERSION, jsonable
from beamee.model.inputs import InputError, count
from beamee.model.units import format_power
from beamee.runs.result import Result
from beamee.runs.weighted import weighted_ee, weighted_rate
from beamee.startup import INTERRUPTED
from beamee.workers.signals import noting_ctrl_c

_OF_A_RESULT = ("objective", "status", "ee", "sum_rate", "total_power", "stationarity")


def _row(result: Result) -> dict[str, Any]:
    row = {"p_max": result.problem.p_max} | {name: getattr(result, name) for name in _OF_A_RESULT}
    return row | {
        "weighted_ee": weighted_ee(result),
        "weighted_sum_rate": weighted_rate(result),
        "users_served": int(result.power.any(axis=1).sum()),
        "message": "" if result.converged else result.message,
    }


def _as_csv(results: list[Result]) -> str:
    rows = [_row(result) | {"format_version": VERSION} for result in results]
    return csv_table(list(rows[0]), [list(row.values()) for row in rows])


def _as_json(results: list[Result], complete: bool) -> dict[str, Any]:
    rows = [_row(result) | {"rates": result.rates, "power": result.power} for result in results]
    header = {"format": "beamee.trade_off", "format_version": VERSION}
    return header | {"complete": complete, "rows": rows}


def _print(results: list[Result]) -> None:
    problem = results[0].problem
    print_problem(problem)
    print()
    names = ("Sum rate", "EE") if problem.weights is None else ("Weighted rate", "Weighted EE")
    header = ("Power", f"{names[0]} (bit/s/Hz)", f"{names[1]} (bit/Hz/J)", "Users", "Status")
    rows = [
        (
            format_power(row["total_power"]),
            f"{row['weighted_sum_rate']:.6g}",
            f"{row['weighted_ee']:.6g}",
            str(row["users_served"]),
            str(row["status"]),
        )
        for row in map(_row, results)
    ]
    print_table(header, rows, left=(4,))
    for message in dict.fromkeys(result.message for result in results if not result.converged):
        print()
        print_text(f"Not converged. {message}")


def _why_fewer(results: list[Result]) -> str:
    if results[0].short_users:
        return "There is no curve, as the floors were not met."
    if len(results) > 2:
        return (
            f"The curve has {len(results)} points. The answers at the other budgets were left out, "
            "because one of these points is better."
        )
    remedy = " With a higher --p-max, the two optima may differ." if results[0].budget_binds else ""
    return f"The best EE also has the best sum rate, so the curve is one point.{remedy}"


@grouped
def trade_off(
    reading: Reading,
    system: System,
    files: Files = None,
    points: Annotated[
        int, option("COUNT", "The number of points on the curve, including its two ends.")
    ] = 20,
    effort: Annotated[
        float, option("FACTOR", "Scale the work of the search at each point by this factor.")
    ] = 1.0,
    jobs: Jobs = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None,
        option("FILE", "Store the curve as .csv, or as .json to include the powers.", Group.OUTPUT),
    ] = None,
    plot: Annotated[
        Path | None, option("FILE", "Draw the curve as .png, .pdf or .svg.", Group.OUTPUT)
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Trace the curve of energy efficiency against sum rate.

    The curve shows how much energy efficiency a higher sum rate costs. It runs from the allocation
    with the best energy efficiency to the allocation with the best sum rate. If the best energy
    efficiency already uses the whole budget, the curve is a single point, so give a large --p-max.

    Examples:
        # Trace five points, with a budget of 100 W.
        beamee trade-off drop.npz --p-max 100W --points 5 --out curve.csv
    """
    count("--points", points)
    if out is not None:
        if out.suffix.lower() not in (".csv", ".json"):
            raise InputError(f"cannot write {out}: a trade-off is stored as .csv or .json")
        require_writable(out, force)
    if plot is not None:
        require_picture(plot, force)
    channel = reading.channel(files, count("--seed", seed, least=0))
    warn_of_constraints([of_channel(channel, files)])
    curve = Curve(problem_on(channel, system), points, seed=seed, effort=effort, jobs=cores(jobs))
    complete = True
    try:
        with progress(points) as update, compilation_note():
            curve.trace(lambda done, _: update("points", done))
    except KeyboardInterrupt:
        if len(curve.found) < 2:  # Without both ends there is no curve to keep.
            raise
        complete = False
    with noting_ctrl_c() as pressed:
        results = curve.results()
        if out is not None:
            if out.suffix.lower() == ".csv":
                write_text(out, _as_csv(results), force)
            else:
                write_text(out, json.dumps(jsonable(_as_json(results, complete))) + "\n", force)
            note(f"Wrote {out}.")
    if as_json:
        print_json(_as_json(results, complete))
    else:
        _print(results)
    if not complete:
        note(
            f"Ctrl-C came after {len(results)} of {points} points. A complete run may improve "
            "these points."
        )
    elif len(results) < points:
        note(_why_fewer(results))
    if pressed or not complete:
        raise typer.Exit(INTERRUPTED)
    if plot is not None:
        write_plot(lambda ax: beamee.plots.trade_off(results, ax), plot, force)
        note(f"Wrote {plot}.")
    raise typer.Exit(0 if all(result.converged for result in results) else 1)
