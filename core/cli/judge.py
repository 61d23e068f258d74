"""`beamee bank judge` and `beamee bank compare`."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from beamee.cli.bank import Bank, app, posed_cases
from beamee.cli.console import compilation_note, note, print_json, progress
from beamee.cli.help import Command, Group, argument, option, switch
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

Everything = Annotated[bool, switch("--all", "List every case after the summary.", Group.OUTPUT)]
_ROOM_FOR_CHANGES = 9  # lines
_JUDGING = "Commands that judge answers"


def _tell_of_answers(readings: list[Given]) -> None:
    """Say what was read of the answers. Files that were read alike share a line."""
    alike: dict[str, list[Path]] = {}
    for given in readings:
        alike.setdefault(given.how, []).append(given.path)
    for how, paths in alike.items():
        others = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
        note(f"Read the powers from {paths[0]}{others}: {how}.")
    tell_of_doubts(readings, lambda doubt: note(f"warning: {doubt}"))


def _warn_of_names(answers: Iterable[Folder | Stack]) -> None:
    """A printed report says this itself, but JSON is often read only by a program."""
    for source in answers:
        if source.remark:
            note(f"warning: {source.remark}")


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


@app.command(cls=Command, rich_help_panel=_JUDGING)
def judge(
    context: typer.Context,
    answers: Annotated[
        Path,
        argument(
            "ANSWERS",
            "A folder with one file of powers named after each case, or one file with all the "
            "answers stacked in the bank's order.",
        ),
    ],
    bank: Bank = None,
    objective: ObjectiveText = None,
    constraints: ConstraintsText = None,
    strict: Annotated[
        bool, switch("--strict", "Accept only Algorithm 1's answer, and reject any other optimum.")
    ] = False,
    tolerance: Tolerance = TOLERANCE,
    accuracy: Accuracy = None,
    reject_saddles: RejectSaddles = False,
    against: Annotated[
        Path | None,
        option(
            "FILE",
            "Compare with an earlier run that --out stored. Then only a case that got worse "
            "counts as a failure.",
        ),
    ] = None,
    margin: Annotated[
        str,
        option(
            "SHARE",
            "With --against, a loss of objective value up to this share does not count as worse.",
            default="the accuracy if there is one, or else 1e-6",
        ),
    ] = "1e-6",
    out: Annotated[
        Path | None, option("FILE", "Store this run as .json, for a later --against.", Group.OUTPUT)
    ] = None,
    junit: Annotated[
        Path | None,
        option(
            "FILE",
            "Write a JUnit XML report to this file, for a continuous integration server.",
            Group.OUTPUT,
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        option(
            "FILE",
            "Draw your solver's results beside those of the baselines, as .png, .pdf or .svg.",
            Group.OUTPUT,
        ),
    ] = None,
    plot_shortfall: Annotated[
        Path | None,
        option(
            "FILE",
            "Draw a histogram of how far your answers fall below the reference answers, as "
            ".png, .pdf or .svg.",
            Group.OUTPUT,
        ),
    ] = None,
    everything: Everything = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Judge your solver's answers to the cases of a bank.

    An answer is accepted if it is feasible and stationary, or if it is feasible and within
    --accuracy. The command prints a summary, names the worst cases, and exits with code 1 if any
    case fails.

    Examples:
        # Judge a folder of answers to the shipped cases.
        beamee bank judge answers

        # Judge a network's answers against labels, and accept a loss of 1%.
        beamee bank judge network.npy --bank labels.npz --accuracy 1%
    """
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
        _warn_of_names([read])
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


@app.command(cls=Command, rich_help_panel=_JUDGING)
def compare(
    answers: Annotated[
        list[Path],
        argument(
            "ANSWERS...",
            "One folder or stacked file of answers for each solver. Its name is used as the "
            "solver's name.",
        ),
    ],
    bank: Bank = None,
    objective: ObjectiveText = None,
    constraints: ConstraintsText = None,
    out: Annotated[
        Path | None,
        option("FOLDER", "Write two plots and the results to this folder.", Group.OUTPUT),
    ] = None,
    everything: Everything = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compare your solvers with beamee's and with simple baselines.

    The command prints a table of how far each solver falls below the best known answers. With
    --out, it also draws the objective against the budget, and the share of cases solved against the
    accuracy.

    Examples:
        # Compare a network's answers with those of the other solvers.
        beamee bank compare network.npy --bank labels.npz
    """
    paths = {path.stem if path.is_file() else path.resolve().name: path for path in answers}
    if len(paths) < len(answers):
        raise InputError("each solver is named after its folder or file, so the names must differ")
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
        _warn_of_names(read.values())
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
