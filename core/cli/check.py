"""`beamee check`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import beamee
from beamee.cli.console import note, print_field, print_json
from beamee.cli.display import objective_name, print_costs, print_problem
from beamee.cli.given import power_in
from beamee.cli.help import argument, option
from beamee.cli.objective import (
    ConstraintsText,
    ObjectiveText,
    asked_or_recalled,
    chosen_constraints,
)
from beamee.cli.options import (
    Accuracy,
    Json,
    MaxMin,
    RejectSaddles,
    SumRate,
    Tolerance,
    grouped,
    share,
)
from beamee.cli.reading import Reading, problem_on
from beamee.cli.recalled import of_answer, of_channel, require_constraints
from beamee.cli.system import System
from beamee.io.records import stored_kind
from beamee.io.stored import multiplier_fields, saddle_fields, stored_parameters
from beamee.model.inputs import InputError
from beamee.model.units import format_share
from beamee.optimality.costs import Costs
from beamee.reading.finding import how_to_set, unused_parameters
from beamee.reading.given.beside import notes_on_constraints
from beamee.reading.given.reader import holds_power, open_file
from beamee.validation.checking import TOLERANCE, Report
from beamee.validation.judge.report import wrapped


def _fields(report: Report) -> dict[str, Any]:
    """The report, with its multipliers and its saddle under the names that a result has."""
    fields: dict[str, Any] = asdict(report) | {"saddle": False}
    for name, prefix in (("multipliers", "multiplier"), ("one_of_many", "one_of_many")):
        fields |= multiplier_fields(fields.pop(name) or {}, prefix)
    return fields | (saddle_fields(report.saddle) if report.saddle else {})


@grouped
def check(
    reading: Reading,
    system: System,
    files: Annotated[
        list[Path],
        argument(
            "FILE...",
            "The channel's file or files, followed by the file with the powers in watts. A "
            "single file may hold both the channel and the powers.",
        ),
    ],
    power_var: Annotated[
        str | None,
        option(
            "NAME",
            "The variable or column that holds the powers.",
            default="power, or another usual name",
        ),
    ] = None,
    sum_rate: SumRate = False,
    max_min: MaxMin = False,
    objective: ObjectiveText = None,
    constraints: ConstraintsText = None,
    tolerance: Tolerance = TOLERANCE,
    accuracy: Accuracy = None,
    reject_saddles: RejectSaddles = False,
    as_json: Json = False,
) -> None:
    """Check whether one power allocation is feasible and stationary.

    Use this command on an answer of your own solver. The answer is feasible if it meets every
    constraint, and stationary if it meets the first-order optimality conditions.

    If the answer fails, the exit code is 1. The command then says which constraint is violated, or
    which user and beam should have more or less power.

    Examples:
        # Check the powers in answer.npy, for a budget of 1 W.
        beamee check drop.npz answer.npy --p-max 1W

        # Also accept an answer that is within 0.1% of an optimum.
        beamee check drop.npz answer.npy --accuracy 0.1%
    """
    wanted = None if accuracy is None else share("--accuracy", accuracy)
    answer = open_file(files[-1])
    both = answer.named(reading.var or "omega") and (power_var or holds_power(answer))
    if len(files) == 1 and not both:
        raise InputError(f"{files[0]} does not hold both omega and power: give two files")
    if len(files) > 1 and not stored_kind(answer):
        system.warn_of_unused(notes_on_constraints(answer))
        if unused := unused_parameters(answer):
            note(f"warning: parameters in {files[-1]} are not used: {how_to_set(unused)}")
    solved_for = stored_parameters(answer) if stored_kind(answer) in ("result", "summary") else {}
    channel = reading.channel(files[:-1] or files)
    problem = problem_on(channel, system, solved_for)
    sources = [of_answer(answer)]
    if len(files) > 1:
        sources.append(of_channel(channel, files[:-1]))
    goal = asked_or_recalled(objective, sum_rate, max_min, sources)
    own = chosen_constraints(constraints)
    if own is None:
        require_constraints(sources)
    power = power_in(answer, problem, power_var)
    report = beamee.check(
        problem,
        power,
        tolerance,
        accuracy=wanted,
        objective=goal,
        constraints=own,
        reject_saddles=reject_saddles,
    )
    if as_json:
        print_json(_fields(report))
    else:
        print_problem(problem, own_constraints=own is not None)
        name = objective_name(problem, report.objective)
        print_field("Objective", f"{name}: {report.value:.8g}")
        print_field(
            "Feasible", f"{'yes' if report.feasible else 'no'}, with {report.total_power:.6g} W"
        )
        print_field("EE", f"{report.ee:.8g} bit/Hz/J")
        print_field("Stationarity", f"{report.stationarity:.1e}")
        near = f", within {format_share(report.loss)} of an optimum" if report.near_optimal else ""
        print_field("Verdict", f"{'ok' if report.ok else 'NOT ok'}{near}")
        for reason in report.reasons:
            print(*wrapped(reason, "  "), sep="\n")
        if report.saddle and report.ok:
            print_field("Saddle", f"{report.saddle} To reject a saddle, add --reject-saddles.")
        if report.multipliers and report.one_of_many and (problem.constrained or own is not None):
            costs = Costs(report.multipliers, report.one_of_many)
            print_costs(problem, np.maximum(power, 0), report.objective, costs)
        if report.feasible and not (report.ok or report.saddle) and accuracy is None:
            lost = "EE" if report.objective == "ee" else "value"
            print(
                f"To see how much {lost} is lost, and to accept a small loss, add --accuracy 0.1%."
            )
    raise typer.Exit(0 if report.ok else 1)
