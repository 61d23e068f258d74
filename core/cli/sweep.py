"""`beamee sweep`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from beamee.batches import METHODS, Outcome, solve_into
from beamee.cli.console import compilation_note, note, print_json, progress
from beamee.cli.drops import Found, read_one_file
from beamee.cli.help import Group, option, switch
from beamee.cli.objective import (
    ConstraintsText,
    ObjectiveText,
    asked_or_recalled,
    chosen_constraints,
    require_method_for_constraints,
)
from beamee.cli.options import (
    METHOD_CHOICES,
    Files,
    Force,
    Jobs,
    Json,
    MaxMin,
    Scheduler,
    Seed,
    SumRate,
    grouped,
    watts,
)
from beamee.cli.reading import Reading, problem_on
from beamee.cli.recalled import Recalled, of_channel, warn_of_constraints
from beamee.cli.system import System
from beamee.io.atomic import require_writable, write_text
from beamee.io.csv_text import csv_table
from beamee.io.paths import expand
from beamee.io.records import CONSTRAINED_VERSION, OBJECTIVE_VERSION, VERSION
from beamee.model.inputs import InputError, choice, count, number
from beamee.model.problem import Problem
from beamee.model.units import to_dbm
from beamee.objectives.named import BUILT_IN, name_of
from beamee.posing import pose
from beamee.startup import INTERRUPTED
from beamee.workers.signals import noting_ctrl_c

_RESULT_COLUMNS = (
    "status",
    "ee",
    "sum_rate",
    "total_power",
    "budget_binds",
    "stationarity",
    "iterations",
)
_COLUMNS = (
    "drop",
    "p_max",
    "p_max_dbm",
    *_RESULT_COLUMNS,
    "users_served",
    "method",
    "objective",
    "message",
)
Drop = tuple[str, Problem | Exception]  # its name, and its problem or why there is none


@dataclass
class _SweptSystem(System):
    """The same options, with the help that --p-max needs here."""

    p_max: Annotated[
        str | None,
        option(
            "POWER,...",
            "A list of budgets such as 10mW,1W. Give either this list, or a range with the next "
            "three options.",
        ),
    ] = None


def _budgets(
    listed: str | None, low: str | None, high: str | None, points: int | None
) -> list[float]:
    if listed is not None:
        if (low, high, points) != (None, None, None):
            raise InputError("give either --p-max, or a range with --from, --to and --points")
        return [
            number("--p-max", watts("--p-max", text), positive=True) for text in listed.split(",")
        ]
    ends = [
        number(flag, watts(flag, text), positive=True)
        for flag, text in (("--from", low or "0dBm"), ("--to", high or "50dBm"))
    ]
    steps = np.geomspace(ends[0], ends[1], 11 if points is None else count("--points", points))
    return [float(f"{budget:.15g}") for budget in steps]


def _row(name: str, budget: float, outcome: Outcome | None) -> dict[str, Any]:
    row = {
        "drop": name,
        "p_max": budget,
        "p_max_dbm": round(to_dbm(budget), 9),
    }
    if outcome is None:
        return row | {"status": "interrupted", "message": "Ctrl-C came before this solve ended."}
    if isinstance(outcome, Exception):
        return row | {"status": "error", "message": str(outcome)}
    row |= {
        column: getattr(outcome, column)
        for column in (*_RESULT_COLUMNS, "method", "objective", "value", "floor_share")
    }
    served = int(outcome.power.any(axis=1).sum())
    message = outcome.doubt if outcome.converged else outcome.message
    return row | {"users_served": served, "message": message}


def _version(problems: list[Problem], objective: str, own_constraints: bool) -> int:
    if objective not in BUILT_IN or own_constraints:
        return OBJECTIVE_VERSION
    if objective == "max_min" or any(problem.constrained for problem in problems):
        return CONSTRAINED_VERSION
    return VERSION


def _columns(version: int) -> tuple[str, ...]:
    return _COLUMNS if version == VERSION else (*_COLUMNS, "value", "floor_share")


def _as_csv(rows: list[dict[str, Any]], version: int) -> str:
    columns = _columns(version)
    return csv_table(
        (*columns, "format_version"), ([*map(row.get, columns), version] for row in rows)
    )


def _as_json(rows: list[dict[str, Any]], version: int) -> dict[str, Any]:
    table = [{column: row.get(column) for column in _columns(version)} for row in rows]
    return {"format": "beamee.sweep", "format_version": version, "rows": table}


def _summary(rows: list[dict[str, Any]], out: Path | None) -> str:
    statuses = [row["status"] for row in rows]
    text = f"{statuses.count('converged')} of {len(rows)} solves converged"
    if doubtful := sum(row["status"] == "converged" and row["message"] != "" for row in rows):
        text += f", but in {doubtful} of those too few trials of the search agree"
    if "interrupted" in statuses:
        text += f", and Ctrl-C left {statuses.count('interrupted')} unfinished"
    return f"{text}; wrote {out}." if out else f"{text}."


def _with_budget(drop: Problem | Exception, budget: float) -> Problem:
    if isinstance(drop, Exception):
        raise drop
    return drop.replace(p_max=budget)


def _read_drops(
    reading: Reading, system: System, files: list[Path] | None, each: bool, seed: int
) -> tuple[list[Drop], list[Recalled]]:
    """The drops, and what their files say of the objective."""
    if each and files:
        found: list[Found] = []
        for path in expand(files):
            try:
                found += read_one_file(reading, system, path)
            except InputError as error:
                found.append(Found(path, None, error))
        for drop in found:
            if isinstance(drop.outcome, InputError):
                note(f"error: {drop.outcome}")
        sources = list(dict.fromkeys(drop.source for drop in found))
        return [(drop.named(drop.path), drop.outcome) for drop in found], sources
    try:
        channel = reading.channel(files, seed)
        name = str(files[0]) if files else "example"
        return [(name, problem_on(channel, system))], [of_channel(channel, files)]
    except InputError as error:
        if files and len(expand(files)) > 1:
            raise InputError(f"{error}. If each file is a drop, pass --each") from None
        raise


def _require_one_posed(problems: list[Problem], budget: float, aim: dict[str, Any]) -> None:
    """An objective or constraints that fit no drop are bad input, and no fault of the drops."""
    errors = []
    for problem in problems:
        try:
            pose(problem.replace(p_max=budget), **aim)
            return
        except InputError as error:
            errors.append(error)
    if errors:
        raise errors[0]


@grouped
def sweep(
    reading: Reading,
    system: _SweptSystem,
    files: Files = None,
    low: Annotated[
        str | None, option("POWER", "The lowest budget.", default="0dBm", names=("--from",))
    ] = None,
    high: Annotated[
        str | None, option("POWER", "The highest budget.", default="50dBm", names=("--to",))
    ] = None,
    points: Annotated[
        int | None,
        option("COUNT", "The number of budgets, which are evenly spaced in dB.", default="11"),
    ] = None,
    each: Annotated[
        bool,
        switch(
            "--each",
            "Read each file as a drop (one placement of the users) or as a stack of drops, and "
            "not as one user.",
        ),
    ] = False,
    method: Annotated[
        str,
        option(
            METHOD_CHOICES,
            "The method for each solve. The first three find a local optimum, as in beamee "
            "solve, and search keeps the best of many local solves.",
            Group.METHOD,
        ),
    ] = "waterfill",
    sum_rate: SumRate = False,
    max_min: MaxMin = False,
    objective: ObjectiveText = None,
    constraints: ConstraintsText = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None,
        option(
            "FILE", "Write the table to this .csv file.", Group.OUTPUT, default="standard output"
        ),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Solve one problem over a range of power budgets.

    Use this command to see how the energy efficiency and the sum rate depend on the budget. It
    writes a CSV table with one row for each solve. After Ctrl-C, it still writes the rows that are
    finished.

    Examples:
        # Solve at five budgets from 10 dBm to 50 dBm.
        beamee sweep drop.npz --from 10dBm --to 50dBm --points 5

        # Solve every drop of a stack at two budgets.
        beamee sweep drops.npz --each --p-max 10mW,1W --out sweep.csv
    """
    budgets = _budgets(system.p_max, low, high, points)
    system.p_max = None
    choice("method", method, METHODS)
    if constraints is not None:
        require_method_for_constraints(method)
    scalars: dict[str, Any] = {
        name: v for name, v in system.given().items() if isinstance(v, float)
    }
    Problem([[[0.0]]], **scalars), reading.options  # A bad option is no fault of a drop.
    if out is not None:
        if out.suffix.lower() != ".csv":
            raise InputError(f"cannot write {out}: a sweep is stored as .csv")
        require_writable(out, force)
    drops, sources = _read_drops(reading, system, files, each, seed)
    problems = [drop for _, drop in drops if isinstance(drop, Problem)]
    options: dict[str, Any] = {
        "objective": asked_or_recalled(objective, sum_rate, max_min, sources),
        "constraints": chosen_constraints(constraints),
    }
    if constraints is None:
        warn_of_constraints(sources)
    version = _version(problems, name_of(options["objective"]), constraints is not None)
    if version == OBJECTIVE_VERSION:
        _require_one_posed(problems, min(budgets), options)

    tasks: list[Callable[[], Problem]] = [
        partial(_with_budget, drop, budget) for _, drop in drops for budget in budgets
    ]
    places = [(name, budget) for name, _ in drops for budget in budgets]
    options |= {"seed": seed} if method == "search" else {}
    outcomes: dict[int, Outcome] = {}
    interrupted = False
    try:
        with progress(len(tasks)) as update, compilation_note():

            def show(done: int, _: int) -> None:
                update("solves", done)

            solve_into(outcomes, tasks, method, jobs, scheduler, show, options)
    except KeyboardInterrupt:
        if not outcomes:  # There is nothing to put in the place of an earlier table.
            raise
        interrupted = True
    with noting_ctrl_c() as pressed:
        rows = [_row(*place, outcomes.get(index)) for index, place in enumerate(places)]
        if out is not None:
            write_text(out, _as_csv(rows, version), force)
    if as_json:
        print_json(_as_json(rows, version))
    elif out is None:
        print(_as_csv(rows, version), end="")
    note(_summary(rows, out))
    if interrupted or pressed:
        raise typer.Exit(INTERRUPTED)
    raise typer.Exit(0 if all(row["status"] == "converged" for row in rows) else 1)
