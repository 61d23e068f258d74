"""`beamee bank judge` and `beamee bank compare`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from beamee.cli.bank import Bank, app, posed_cases
from beamee.cli.console import compilation_note, note, print_json, progress
from beamee.cli.objective import ConstraintsText, ObjectiveText
from beamee.cli.options import Accuracy, Force, Json, RejectSaddles, Tolerance, share
from beamee.io.atomic import prepare_folder, require_junit, write_text
from beamee.io.pictures import require_picture, write_picture, write_plot
from beamee.model.inputs import InputError
from beamee.objectives.named import is_users_own
from beamee.reading.given.reader import Given
from beamee.validation import compare_runs, load_bank, load_run
from beamee.validation.checking import TOLERANCE
from beamee.validation.judge.aim import version_of
from beamee.validation.judge.answer_files import (
    Folder,
    Stack,
    answers_in,
    require_answers,
    tell_of_doubts,
)
from beamee.validation.judge.bank import BankCase
from beamee.validation.judge.comparing import compare_on
from beamee.validation.judge.comparison import Comparison, file_names
from beamee.validation.judge.conformance import checked_limits, judge_cases
from beamee.validation.judge.regression import MARGIN, Regression
from beamee.validation.judge.report import Conformance, require_run_path
from beamee.validation.judge.summary import SCREEN, summary

Everything = Annotated[bool, typer.Option("--all", help="List every case after the summary.")]
_ROOM_FOR_CHANGES = 9  # lines


def _tell_of_answers(readings: list[Given]) -> None:
    """Say what was read of the answers. Files that were read alike share a line."""
    alike: dict[str, list[Path]] = {}
    for given in readings:
        alike.setdefault(given.how, []).append(given.path)
    for how, paths in alike.items():
        others = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
        note(f"Read the powers from {paths[0]}{others}: {how}.")
    tell_of_doubts(readings, lambda doubt: note(f"warning: {doubt}"))


def _compare(answers: dict[str, Folder | Stack], cases: list[BankCase]) -> Comparison:
    with progress() as update, compilation_note():
        return compare_on(
            answers, cases, None, each_case=lambda name, *count: update(f"cases of {name}", *count)
        )


def _text(report: Conformance, changes: Regression | None, everything: bool) -> str:
    """The changes come first, since they decide whether the run passes."""
    if changes is None:
        return report.details() if everything else str(report)
    opening = changes.summary(_ROOM_FOR_CHANGES, with_later=False)
    text = f"{opening}\n\n{summary(report, SCREEN - len(opening.splitlines()) - 1)}"
    return f"{text}\n\n{changes.details()}\n\n{report.details()}" if everything else text


@app.command()
def judge(
    context: typer.Context,
    answers: Annotated[
        Path, typer.Argument(help="A folder of files named after the cases, or one stacked file.")
    ],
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
        typer.Option(
            help="With --against: a loss of value that does not count.",
            metavar="SHARE",
            show_default="the accuracy, or 1e-6",
        ),
    ] = "1e-6",
    out: Annotated[Path | None, typer.Option(help="Store this run as .json.")] = None,
    junit: Annotated[Path | None, typer.Option(help="Write a JUnit XML report here.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw it beside the baselines: .png, .pdf or .svg.")
    ] = None,
    plot_shortfall: Annotated[
        Path | None, typer.Option(help="Draw a histogram of the shortfalls: .png, .pdf or .svg.")
    ] = None,
    everything: Everything = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Judge your solver's answers."""
    if out is not None:
        require_run_path(out, force, ".json")
    if junit is not None:
        require_junit(junit, force)
    for picture in filter(None, (plot, plot_shortfall)):
        require_picture(picture, force)
    if plot is not None and plot == plot_shortfall:
        raise InputError("--plot and --plot-shortfall need a file each")
    require_answers(answers)
    earlier = None if against is None else load_run(against)
    cases = load_bank(bank)
    if objective is None and earlier is not None and cases[0].objective == "ee":
        objective = None if is_users_own(earlier.objective) else earlier.objective
    wanted = None if earlier is None else earlier.accuracy
    if accuracy is not None:
        wanted = share("--accuracy", accuracy)
    source = context.get_parameter_source("margin")
    harmless = MARGIN if source is None or source.name == "DEFAULT" else share("--margin", margin)
    # Wrong answers or limits are refused before any answers of ours are worked out.
    read = answers_in(answers, cases)
    tolerance, wanted = checked_limits(tolerance, wanted)
    cases = posed_cases(cases, objective, constraints)
    with progress(len(cases)) as update, compilation_note():
        report = judge_cases(
            read, cases, tolerance, wanted, lambda done, _: update("cases", done), reject_saddles
        )
    _tell_of_answers(read.readings)
    changes = None if earlier is None else compare_runs(earlier, report, margin=harmless)
    ok = (report if changes is None else changes).ok and (report.all_match or not strict)
    if out is not None:
        report.save(out, force=force)
    if junit is not None:
        worse = None if changes is None else {c.case: str(c) for c in changes.changes if c.worse}
        write_text(junit, report.junit(strict, worse), force=True)
    text = _text(report, changes, everything)
    if as_json:
        more = {}
        if changes is not None:
            more = {"changes": [asdict(c) for c in changes.changes], "margin": changes.margin}
        print_json(report.as_dict() | {"ok": ok, "text": text} | more)
    else:
        print(text)
    if plot_shortfall is not None:
        write_plot(report.plot_shortfall, plot_shortfall, force)
        note(f"Wrote {plot_shortfall}.")
    if plot is not None:
        comparison = _compare({"your solver": read}, cases)
        write_picture(comparison.figure(), plot, force)
        if not as_json:
            print(f"\n{comparison}")
        note(f"Wrote {plot}.")
    raise typer.Exit(0 if ok else 1)


@app.command()
def compare(
    answers: Annotated[
        list[Path],
        typer.Argument(help="For each solver, a folder or a stacked file named after it."),
    ],
    bank: Bank = None,
    objective: ObjectiveText = None,
    constraints: ConstraintsText = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the plots and the results.")
    ] = None,
    everything: Everything = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Set your solvers beside ours and the baselines: a table and two plots."""
    paths = {path.stem if path.is_file() else path.resolve().name: path for path in answers}
    if len(paths) < len(answers):
        raise InputError("a folder's or file's name labels its solver, so the names must differ")
    for path in answers:
        require_answers(path)
    cases = load_bank(bank)
    # Wrong answers are refused before any answers of ours are worked out.
    read = {name: answers_in(path, cases) for name, path in paths.items()}
    cases = posed_cases(cases, objective, constraints)
    aim = cases[0].aim
    if out is not None:
        prepare_folder(out, file_names(aim), force)
    comparison = _compare(read, cases)
    _tell_of_answers([given for files in read.values() for given in files.readings])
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
        print(comparison.details() if everything else comparison)
    if out is not None:
        comparison.save(out, force=force)
        note(f"Wrote two plots and {file_names(aim)[0]} to {out}.")
