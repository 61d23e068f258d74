"""`beamee bank`: regression tests for solvers in any language."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from beamee.cli.console import print_json, progress
from beamee.cli.options import Force, Json, Tolerance
from beamee.io.atomic import prepare_folder
from beamee.validation import export_bank, judge_answers, load_bank
from beamee.validation.checking import TOLERANCE

app = typer.Typer(no_args_is_help=True, help="Test your own solver on cases with known answers.")


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(help="Where to write one file a case.")],
    format: Annotated[str, typer.Option(help="mat, npz or json.")] = "mat",
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write the cases with their reference answers."""
    paths = export_bank(folder, format, force=force)
    if as_json:
        print_json({"files": [str(path) for path in paths]})
    else:
        print(f"Wrote {len(paths)} cases to {folder}.")


@app.command()
def judge(
    answers: Annotated[Path, typer.Argument(help="A folder of files named after the cases.")],
    bank: Annotated[
        Path | None, typer.Option(help="An exported bank.", show_default="the shipped one")
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Also fail on a different optimum.")
    ] = False,
    tolerance: Tolerance = TOLERANCE,
    as_json: Json = False,
) -> None:
    """Judge your solver's answers."""
    report = judge_answers(answers, bank, tolerance=tolerance)
    ok = report.all_match if strict else report.ok
    if as_json:
        print_json({"ok": ok, "verdicts": [asdict(verdict) for verdict in report.verdicts]})
    else:
        print(report)
    raise typer.Exit(0 if ok else 1)


@app.command()
def regenerate(
    out: Annotated[Path | None, typer.Option(help="Also write the new bank here, as JSON.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make the bank again with the CVXPY reference, and compare it with the shipped one."""
    from beamee.validation.judge.bank_recipe import differences, generate_bank

    shipped, cases = load_bank(), []
    if out is not None:
        prepare_folder(out, [f"{case.name}.json" for case in shipped], force)
    with progress(len(shipped)) as update:
        for case in generate_bank():
            cases.append(case)
            update(case.name, len(cases))
    if out is not None:
        export_bank(out, "json", bank=cases, force=force)
    found = differences(cases, shipped)
    if as_json:
        print_json({"ok": not found, "cases": len(cases), "differences": found})
    else:
        print("\n".join(found) or f"All {len(cases)} cases agree with the shipped bank.")
    raise typer.Exit(1 if found else 0)
