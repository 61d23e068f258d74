"""`beamee check`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

import beamee
from beamee.cli.console import note, print_json
from beamee.cli.display import print_problem
from beamee.cli.options import Accuracy, Json, SumRate, System, Tolerance, grouped, share
from beamee.cli.reading import Reading
from beamee.io.files import read_file
from beamee.io.omega import unused_parameters
from beamee.io.records import stored_kind, text_field
from beamee.io.stored import read_power, stored_parameters
from beamee.model.inputs import InputError
from beamee.model.units import format_share
from beamee.validation.checking import TOLERANCE
from beamee.validation.judge.report import wrapped


@grouped
def check(
    reading: Reading,
    system: System,
    files: Annotated[
        list[Path],
        typer.Argument(
            help="The channel's file or files, then the answer's; or one file with both."
        ),
    ],
    power_var: Annotated[
        str | None, typer.Option(help="The answer's variable.", show_default="power")
    ] = None,
    sum_rate: SumRate = False,
    tolerance: Tolerance = TOLERANCE,
    accuracy: Accuracy = None,
    as_json: Json = False,
) -> None:
    """Judge an allocation in watts: is it feasible and stationary, and if not, why?"""
    answer = read_file(files[-1])
    both = answer.named(reading.var or "omega") and answer.named(power_var or "power", "lambda")
    if len(files) == 1 and not both:
        raise InputError(f"{files[0]} does not hold both omega and power: give two files")
    if len(files) > 1 and not stored_kind(answer) and (unused := unused_parameters(answer)):
        note(f"warning: parameters in {files[-1]} are not used: {', '.join(unused[:20])}")
    solved_for = stored_parameters(answer) if stored_kind(answer) in ("result", "summary") else {}
    problem = reading.problem(files[:-1] or files, system, stored=solved_for)
    sum_rate = sum_rate or text_field(answer, "objective") == "sum_rate"
    power = read_power(answer, problem, power_var)
    report = beamee.check(
        problem.for_sum_rate() if sum_rate else problem, power, tolerance, accuracy=share(accuracy)
    )
    if sum_rate:
        report = replace(report, ee=beamee.check(problem, power).ee)
    if as_json:
        print_json(asdict(report))
    else:
        print_problem(problem)
        print(f"Objective    {'sum rate' if sum_rate else 'EE'}")
        print(f"Feasible     {'yes' if report.feasible else 'no'}, with {report.total_power:.6g} W")
        print(f"EE           {report.ee:.8g} bit/Hz/J")
        print(f"Stationarity {report.stationarity:.1e}")
        near = f", within {format_share(report.loss)} of an optimum" if report.near_optimal else ""
        print(f"Verdict      {'ok' if report.ok else 'NOT ok'}{near}")
        for reason in report.reasons:
            print(*wrapped(reason, "  "), sep="\n")
        if report.feasible and not report.ok and accuracy is None:
            print("To learn how much EE that costs, and accept a small loss: --accuracy 0.1%")
    raise typer.Exit(0 if report.ok else 1)
