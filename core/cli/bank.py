"""`beamee bank export`, `make` and `regenerate`."""

from pathlib import Path
from typing import Annotated

import typer

from beamee.cli.console import compilation_note, note, print_json, progress
from beamee.cli.drops import read_one_file
from beamee.cli.given import start_in
from beamee.cli.help import Command, Commands, Group, argument, option
from beamee.cli.objective import (
    ConstraintsText,
    ObjectiveText,
    chosen_constraints,
    chosen_objective,
)
from beamee.cli.options import Force, Jobs, Json, Scheduler, Seed, grouped, watts
from beamee.cli.reading import Reading
from beamee.cli.system import SystemWithBudgets
from beamee.io.atomic import prepare_folder
from beamee.io.paths import data_files, expand
from beamee.model.inputs import Array, InputError, choice
from beamee.model.problem import Problem, allocation
from beamee.model.units import format_power
from beamee.validation import export_bank, load_bank, make_bank
from beamee.validation.judge.bank import FORMATS, SUITES, BankCase, require_distinct, write_case
from beamee.validation.judge.opening import cases_for

_HELP = """Test your own solver on many problems with known answers.

A case is a problem with known answers, and a bank is a list of cases. First export the bank that is
shipped with beamee, or make a bank from your own channels. Then solve each case with your solver,
and judge the answers.

Examples:
    # Write the shipped cases to files.
    beamee bank export cases

    # Judge the files that your solver wrote to the folder answers.
    beamee bank judge answers
"""
_PREPARING = "Commands that prepare cases"

app = typer.Typer(cls=Commands, no_args_is_help=True, help=_HELP)
Format = Annotated[str, option("mat|npz|json", "The format of the cases' files.", Group.OUTPUT)]
Bank = Annotated[
    Path | None,
    option(
        "BANK",
        "The cases to use. Give a bank's folder, a labels file, or the word paper for the "
        "shipped cases of the paper's size.",
        default="the 28 shipped cases",
    ),
]


def _told(paths: list[Path], folder: Path, as_json: bool) -> None:
    if as_json:
        print_json({"files": [str(path) for path in paths]})
    else:
        print(f"Wrote {len(paths)} cases to {folder}.")


def posed_cases(
    cases: list[BankCase], objective: str | None, constraints: str | None, searched: bool = False
) -> list[BankCase]:
    """The cases for what --objective and --constraints name, with their answers worked out."""
    wanted = None if objective is None else chosen_objective(objective)
    with progress() as update, compilation_note():
        return cases_for(
            cases,
            wanted,
            chosen_constraints(constraints),
            searched=searched,
            progress=lambda done, total: update("reference answers computed", done, total),
        )


@app.command(cls=Command, rich_help_panel=_PREPARING)
def export(
    folder: Annotated[Path, argument("FOLDER", "The folder to write to. Each case gets one file.")],
    format: Format = "mat",
    bank: Bank = None,
    objective: ObjectiveText = None,
    constraints: ConstraintsText = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write test cases to files that your solver can read.

    Each file holds a problem and its reference answer. For beamee diagnose, it also holds a test
    allocation (the probe point) and the intermediate values there. Solve each case, save the powers
    in a file with the case's name, and run beamee bank judge.

    Examples:
        # Write the shipped cases as MATLAB files.
        beamee bank export cases
    """
    cases = load_bank(bank)
    if objective is not None or constraints is not None:
        choice("format", format, FORMATS)
        prepare_folder(folder, [f"{case.name}.{format}" for case in cases], force)
        cases = posed_cases(cases, objective, constraints, searched=True)
    with compilation_note():
        _told(export_bank(folder, format, bank=cases, force=force), folder, as_json)


def _start_of(drop: str, start: Path | None, problem: Problem) -> Array | None:
    """The start for a drop, scaled down to the budget if it is above it."""
    if start is not None and start.is_dir():
        matches = [path for path in data_files(start) if path.stem == drop]
        if len(matches) != 1:
            raise InputError(f"{start} must hold one start named {drop}, but has {len(matches)}")
        start = matches[0]
    if start is None:
        return None
    power = allocation(problem, start_in(start, problem), f"the start in {start}")
    if power.sum() > problem.p_max * (1 + 1e-9):
        note(f"note: the start in {start} is scaled down to {format_power(problem.p_max)}")
    return power / max(1.0, power.sum() / problem.p_max)


@app.command(cls=Command, rich_help_panel=_PREPARING)
@grouped
def make(
    reading: Reading,
    system: SystemWithBudgets,
    files: Annotated[
        list[Path],
        argument(
            "FILE...",
            "Files or folders of drops. Each file holds one drop (one placement of the users) "
            "or a stack of drops.",
        ),
    ],
    out: Annotated[Path, option("FOLDER", "The folder to write the bank to.")],
    start: Annotated[
        Path | None,
        option(
            "FILE|FOLDER",
            "A file with the powers that Algorithm 1 starts from, or a folder with one such "
            "file named after each drop.",
            Group.METHOD,
            default="equal power for all users and beams",
        ),
    ] = None,
    objective: ObjectiveText = None,
    constraints: ConstraintsText = None,
    method: Annotated[
        str,
        option(
            "waterfill|reference", "The method that computes Algorithm 1's answer.", Group.METHOD
        ),
    ] = "waterfill",
    format: Format = "mat",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Build a bank of test cases from your own channels.

    The command makes one case for each drop and budget, and computes its reference answers. After
    Ctrl-C or a crash, run the same command again to resume.

    Examples:
        # Make two cases from one drop.
        beamee bank make drop.npz --p-max 10mW,1W --out my_bank
    """
    wanted = chosen_objective(objective)
    own = chosen_constraints(constraints)
    labels = system.p_max.split(",") if system.p_max else [""]
    system.p_max = None
    paths = expand(files)
    problems = {}
    starts = {}
    if any(out.resolve() == path.resolve().parent for path in paths):
        raise InputError(f"{out} holds the channels; a bank needs a folder of its own")
    require_distinct([path.stem for path in paths])
    drops = [drop for path in paths for drop in read_one_file(reading, system, path)]
    stems = [drop.named(drop.path.stem, "{}_{}") for drop in drops]
    require_distinct(stems)
    for stem, drop in zip(stems, (drop.problem for drop in drops), strict=True):
        for label in labels:
            name = f"{stem}_{label.replace(' ', '')}" if label else stem
            problems[name] = drop.replace(p_max=watts("--p-max", label)) if label else drop
            starts[name] = _start_of(stem, start, problems[name])
    found = sum((out / f"{name}.{format}").exists() for name in problems)
    if found and not force:
        note(f"{found} of the {len(problems)} cases are already in {out}, and are not made again.")
    with progress(len(problems)) as update, compilation_note():
        cases = make_bank(
            problems,
            starts=starts,
            objective=wanted,
            constraints=own,
            folder=out,
            format=format,
            method=method,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            force=force,
            progress=lambda done, _: update("cases", done),
        )
    if cases[0].aim.plain:
        certified = sum(case.certified for case in cases)
        note(f"{certified} of the {len(cases)} cases have a certified global optimum.")
    else:
        note(f"The answers are for {cases[0].aim}. They are not certified as global optima.")
    _told([out / f"{case.name}.{format}" for case in cases], out, as_json)


@app.command(cls=Command, rich_help_panel=_PREPARING)
def regenerate(
    out: Annotated[
        Path | None, option("FOLDER", "Also write the new cases to this folder.", Group.OUTPUT)
    ] = None,
    suite: Annotated[
        str,
        option(
            "default|paper",
            "The shipped suite to compute again.",
            default="the suite named default",
        ),
    ] = "default",
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compute the shipped cases again, to verify their answers.

    The command solves every case of a shipped suite with the reference method in CVXPY, and lists
    any differences from the stored answers.

    Examples:
        # Verify the 28 default cases.
        beamee bank regenerate
    """
    from beamee.validation.judge.bank_recipe import differences, generate_bank

    shipped = load_bank(SUITES[choice("suite", suite, SUITES)])
    cases = []
    suffix = ".json" if suite == "default" else ".npz"
    if out is not None:
        prepare_folder(out, [case.name + suffix for case in shipped], force)
    with progress(len(shipped)) as update:
        for case in generate_bank(suite):
            cases.append(case)
            update(case.name, len(cases))
            if out is not None:
                write_case(case, out / (case.name + suffix), force, probe=False)
    found = differences(cases, shipped)
    if as_json:
        print_json({"ok": not found, "cases": len(cases), "differences": found})
    else:
        print("\n".join(found) or f"All {len(cases)} cases agree with the shipped bank.")
    raise typer.Exit(1 if found else 0)
