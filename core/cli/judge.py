"""`beamee bank judge` and `beamee bank compare`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from beamee.cli.bank import Bank, app, posed_cases
from beamee.cli.console import compilation_note, note, print_json, progress
from beamee.cli.given import tell_of_answers
from beamee.cli.objective import ConstraintsText, ObjectiveText
from beamee.cli.options import Accuracy, Force, Json, RejectSaddles, Tolerance, share
from beamee.io.atomic import prepare_folder, require_junit, write_text
from beamee.io.paths import data_files
from beamee.io.pictures import require_picture, write_picture
from beamee.model.inputs import InputError
from beamee.objectives.named import is_users_own
from beamee.reading.given.reader import Given
from beamee.validation import compare_runs, load_bank, load_run
from beamee.validation.checking import TOLERANCE
from beamee.validation.judge.aim import version_of
from beamee.validation.judge.bank import BankCase
from beamee.validation.judge.comparing import compare_on
from beamee.validation.judge.comparison import Comparison, file_names
from beamee.validation.judge.conformance import answers_in, checked_limits, judge_cases
from beamee.validation.judge.report import require_run_path


def _compare(folders: dict[str, Path], cases: list[BankCase]) -> tuple[Comparison, list[Given]]:
    """The comparison, and how each answer was read."""
    readings: list[Given] = []
    with progress() as update, compilation_note():
        comparison = compare_on(
            folders, cases, lambda done, all_: update("solvers", done, all_), readings.append
        )
    return comparison, readings


@app.command()
def judge(
    answers: Annotated[Path, typer.Argument(help="A folder of files named after the cases.")],
    bank: Bank = None,
    objective: ObjectiveText = None,
    constraints: ConstraintsText = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Fail on all but Algorithm 1's answer.")
    ] = False,
    tolerance: Tolerance = TOLERANCE,
    accuracy: Accuracy = None,
    reject_saddles: RejectSaddles = False,
    against: Annotated[
        Path | None, typer.Option(help="A stored run. Then only a case that got worse fails.")
    ] = None,
    margin: Annotated[
        str,
        typer.Option(help="With --against: a loss of value that does not count.", metavar="SHARE"),
    ] = "1e-6",
    out: Annotated[Path | None, typer.Option(help="Store this run as .json.")] = None,
    junit: Annotated[Path | None, typer.Option(help="Write a JUnit XML report here.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw it beside the baselines: .png, .pdf or .svg.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Judge your solver's answers."""
    if out is not None:
        require_run_path(out, force, ".json")
    if junit is not None:
        require_junit(junit, force)
    if plot is not None:
        require_picture(plot, force)
    earlier = None if against is None else load_run(against)
    cases = load_bank(bank)
    if objective is None and earlier is not None and cases[0].objective == "ee":
        objective = None if is_users_own(earlier.objective) else earlier.objective
    wanted = None if earlier is None else earlier.accuracy
    if accuracy is not None:
        wanted = share("--accuracy", accuracy)
    harmless = 0.0 if earlier is None else share("--margin", margin)
    readings: list[Given] = []
    # A wrong folder or limit is refused before any answers are worked out.
    read = answers_in(answers, readings.append)
    tolerance, wanted = checked_limits(tolerance, wanted)
    cases = posed_cases(cases, objective, constraints)
    with progress(len(cases)) as update, compilation_note():
        report = judge_cases(
            read, cases, tolerance, wanted, lambda done, _: update("cases", done), reject_saddles
        )
    tell_of_answers(readings)
    if bank is None and all(verdict.kind == "missing" for verdict in report.verdicts):
        note("warning: no file is named after a shipped case; name your bank with --bank")
    changes = None if earlier is None else compare_runs(earlier, report, margin=harmless)
    ok = (report if changes is None else changes).ok and (report.all_match or not strict)
    if out is not None:
        report.save(out, force=force)
    if junit is not None:
        worse = None if changes is None else {c.case: str(c) for c in changes.changes if c.worse}
        write_text(junit, report.junit(strict, worse), force=True)
    text = str(report) if changes is None else f"{report}\n\n{changes}"
    if as_json:
        more = {} if changes is None else {"changes": [asdict(c) for c in changes.changes]}
        print_json(report.as_dict() | {"ok": ok, "text": text} | more)
    else:
        print(text)
    if plot is not None:
        comparison, _ = _compare({"your solver": answers}, cases)
        write_picture(comparison.figure(), plot, force)
        if not as_json:
            print(f"\n{comparison}")
        note(f"Wrote {plot}.")
    raise typer.Exit(0 if ok else 1)


@app.command()
def compare(
    answers: Annotated[
        list[Path], typer.Argument(help="One folder of answers a solver, named after it.")
    ],
    bank: Bank = None,
    objective: ObjectiveText = None,
    constraints: ConstraintsText = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the plots and the results.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Set your solvers beside ours and the baselines: a table and two plots."""
    folders = {folder.resolve().name: folder for folder in answers}
    if len(folders) < len(answers):
        raise InputError("a folder's name labels its solver, so the names must differ")
    for folder in answers:
        data_files(folder)  # A wrong folder is refused before any answers are worked out.
    cases = posed_cases(load_bank(bank), objective, constraints)
    aim = cases[0].aim
    if out is not None:
        prepare_folder(out, file_names(aim), force)
    comparison, readings = _compare(folders, cases)
    tell_of_answers(readings)
    if as_json:
        print_json(
            {
                "format_version": version_of(aim),
                "objective": aim.name,
                "own_constraints": aim.own_constraints,
                "cases": len(cases),
                "solvers": comparison.summary(),
            }
        )
    else:
        print(comparison)
    if out is not None:
        comparison.save(out, force=force)
        note(f"Wrote two plots and {file_names(aim)[0]} to {out}.")
