"""`beamee validate`."""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Any

import typer

from beamee.cli.console import compilation_note, note, print_json, print_table, print_text, progress
from beamee.cli.drops import named_channels
from beamee.cli.help import Group, option, switch
from beamee.cli.options import Folder, Force, Json, Scheduler, Seed, Solver, grouped
from beamee.cli.reading import Reading
from beamee.io.atomic import require_junit, write_text
from beamee.io.records import provenance
from beamee.model.inputs import count
from beamee.workers.cluster import code_digest
from beamee.workers.threads import preload

_LOGGED_FROM = 10  # Campaigns this long are logged even without --log.
_POLISHED = ("subproblem", "lockstep", "end_to_end", "newton")
_UNPOLISHED = ("conic", "unpolished")


def _cell(errors: dict[str, float], *names: str) -> str:
    known = [errors[name] for name in names if name in errors]
    return f"{max(known):.0e}" if known else "-"


def _print_counts(report: dict[str, Any]) -> None:
    print(
        f"{report['cases']} cases: {report['passed']} agree, {report['ties']} end in a tie, "
        f"{report['failed']} fail."
    )
    if report["ties"]:
        print("In a tie, the solvers end at different optima because users are identical.")
    print(f"{report['unresolved']} of the cases were left uncompared.")
    print(f"In {report['not_unique']} of the cases, a subproblem had more than one optimum.\n")


def _print_report(report: dict[str, Any], maximised: str) -> None:
    _print_counts(report)
    print("Relative errors at each level of comparison: worst / median")
    rows = [
        [level.replace("_", " ")]
        + [
            f"{_cell(report['worst'], name)} / {_cell(report['median'], name)}"
            if name in report["worst"]
            else "-"
            for name in (f"{level}_ee", f"{level}_power", f"{level}_value")
        ]
        for level in _POLISHED + _UNPOLISHED
        if f"{level}_ee" in report["worst"]
    ]
    print_table(["Level", maximised, "Power (L1)", "F6's value"], rows)
    print("\nWorst relative errors by family. The CVXPY columns are for the unpolished runs.")
    rows = [
        [family, *(str(group[key]) for key in ("cases", "ties", "failed"))]
        + [
            _cell(group["worst"], *(f"{level}_{quantity}" for level in levels))
            for levels in (_POLISHED, _UNPOLISHED)
            for quantity in ("ee", "power")
        ]
        for family, group in (report["families"] | {"all": report}).items()
    ]
    header = ["Family", "Cases", "Ties", "Failed", maximised, "Power"]
    header += [f"CVXPY\n{maximised}", "CVXPY\npower"]
    print_table(header, rows)
    for failure in report["failures"]:
        print()
        print_text(f"FAILED case {failure['index']} ({failure['family']}): {failure['problem']}")
        print(*(f"  {reason}" for reason in failure["failures"]), sep="\n")
        print(f"  replay: {failure['replay']}")


@grouped
def validate(
    reading: Reading,
    folder: Folder = None,
    cases: Annotated[
        int | None,
        option(
            "COUNT",
            "The number of cases to run.",
            default="45, or one for each drop if you give more drops than that",
        ),
    ] = None,
    seed: Seed = 0,
    jobs: Annotated[int, option("COUNT", "The number of processor cores to use.", Group.OTHER)] = 1,
    largest: Annotated[
        str, option("tiny|small|medium|paper", "The largest size of problem to draw.")
    ] = "paper",
    case: Annotated[
        int | None,
        option("INDEX", "Run only the case with this index, for example to repeat a failure."),
    ] = None,
    log: Annotated[
        Path | None,
        option(
            "FILE",
            "Append the outcome of each case to this file. If the file already exists, resume "
            "from it.",
            Group.OUTPUT,
        ),
    ] = None,
    scheduler: Scheduler = None,
    solver: Solver = None,
    constraints: Annotated[
        bool,
        switch("--constraints", "Give the cases random weights, minimum rates and power limits."),
    ] = False,
    objectives: Annotated[
        bool, switch("--objectives", "Maximise random objectives instead of the energy efficiency.")
    ] = False,
    junit: Annotated[
        Path | None,
        option(
            "FILE",
            "Write a JUnit XML report to this file, for a continuous integration server.",
            Group.OUTPUT,
        ),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Test beamee's solvers against each other on random problems.

    The command solves each random case with the fast solvers and with the reference method in
    CVXPY, and reports the largest differences. For a case that fails, it prints a command that
    repeats the case. To test a solver of your own, use beamee bank.

    Examples:
        # Run five tiny cases.
        beamee validate --cases 5 --largest tiny
    """
    preload("beamee.validation.suites.campaign")
    from beamee.validation.suites.campaign import Campaign, run_campaign
    from beamee.validation.suites.campaign_log import CampaignLog
    from beamee.validation.suites.campaign_report import junit_xml, make_report

    count("--jobs", jobs)
    if folder is None:
        channels, arguments = [], []
    else:
        channels, arguments = named_channels(reading, folder), [str(folder), *reading.flags()]
    campaign = Campaign(seed, largest, channels, arguments, solver, constraints, objectives)
    cases = max(45, len(campaign.channels)) if cases is None else count("--cases", cases)
    if cases < len(campaign.channels):
        note(f"warning: only the first {cases} of {len(campaign.channels)} drops are tested")
    indices = range(cases) if case is None else [count("--case", case, least=0)]
    if junit is not None:
        require_junit(junit, force)
    origin = provenance(**campaign.settings()) | {"code": code_digest()}
    temporary = log is None and len(indices) >= _LOGGED_FROM
    if temporary:
        name = hashlib.sha256(json.dumps(origin).encode()).hexdigest()[:8]
        log = Path(f"beamee-campaign-{name}.jsonl")
        note(
            f"Finished cases are kept in {log} until the run ends. After an interruption, run "
            "the same command again to resume."
        )
    book = None if log is None else CampaignLog(log, origin)
    if book and book.outcomes:
        note(f"{len(book.outcomes)} cases are already in {log}, and are not run again.")
        if book.provenance != origin:
            note("Those cases were run with other code, or with other versions of the packages.")
    with progress(len(indices)) as update, compilation_note():

        def show(done: list[dict[str, Any]]) -> None:
            update(f"cases, {sum(o['verdict'] == 'fail' for o in done)} failed", len(done))

        outcomes = run_campaign(campaign, indices, jobs, scheduler, book, show)
    report = make_report(outcomes, campaign.replay, book.provenance if book else origin)
    if junit is not None:
        write_text(junit, junit_xml(outcomes, report), force=True)
    if as_json:
        print_json(report)
    else:
        _print_report(report, "Value" if constraints or objectives else "EE")
    if temporary and book:
        book.path.unlink(missing_ok=True)
    raise typer.Exit(0 if report["ok"] else 1)
