"""`beamee validate`."""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Any

import typer

from beamee.cli.console import compilation_note, note, print_json, print_table, progress
from beamee.cli.options import Folder, Force, Json, Seed, grouped
from beamee.cli.reading import Reading
from beamee.io.atomic import require_writable, write_text
from beamee.io.records import provenance
from beamee.model.inputs import count

_LOGGED_FROM = 100  # Campaigns this long are logged even without --log.
_LEVELS = ("subproblem", "lockstep", "end_to_end", "newton")


def _print_report(report: dict[str, Any]) -> None:
    groups = report["families"] | {"all": report}
    for quantity, title in (("ee", "EE"), ("power", "power (L1)")):
        print(f"Relative error in {title}: worst / median")
        rows = []
        for family, group in groups.items():
            names = [f"{level}_{quantity}" for level in _LEVELS]
            cells = [
                f"{group['worst'][name]:.0e} / {group['median'][name]:.0e}"
                if name in group["worst"]
                else "-"
                for name in names
            ]
            rows.append([family, *(str(group[key]) for key in ("cases", "ties", "failed")), *cells])
        print_table(["Family", "Cases", "Ties", "Failed", *_LEVELS], rows)
        print()
    for failure in report["failures"]:
        print(f"FAILED case {failure['index']} ({failure['family']}): {failure['problem']}")
        print(*(f"  {reason}" for reason in failure["failures"]), sep="\n")
        print(f"  replay: {failure['replay']}")
    print(
        f"{report['cases']} cases: {report['passed']} agree, {report['ties']} part ways at a tie, "
        f"{report['failed']} fail; {report['not_unique']} met a subproblem with no unique optimum."
    )


@grouped
def validate(
    reading: Reading,
    folder: Folder = None,
    cases: Annotated[
        int | None, typer.Option(help="Cases to run.", show_default="45, or one a file")
    ] = None,
    seed: Seed = 0,
    jobs: Annotated[int, typer.Option(help="Processes to use.")] = 1,
    largest: Annotated[
        str, typer.Option(help="Largest size: tiny, small, medium or paper.")
    ] = "paper",
    case: Annotated[int | None, typer.Option(help="Run only the case with this index.")] = None,
    log: Annotated[
        Path | None, typer.Option(help="Append each case here, and resume from it.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on the Dask cluster at this address.")
    ] = None,
    junit: Annotated[Path | None, typer.Option(help="Write a JUnit XML report here.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compare the CVXPY reference with the fast solvers on random cases."""
    from beamee.validation.suites.campaign import Campaign, code_digest, run_campaign
    from beamee.validation.suites.campaign_log import CampaignLog
    from beamee.validation.suites.campaign_report import junit_xml, make_report

    count("--jobs", jobs)
    if folder is None:
        campaign = Campaign(seed, largest)
    else:
        arguments = [str(folder), *reading.flags()]
        campaign = Campaign(seed, largest, reading.folder(folder), arguments)
    cases = max(45, len(campaign.channels)) if cases is None else count("--cases", cases)
    if cases < len(campaign.channels):
        note(f"warning: only the first {cases} of {len(campaign.channels)} files are tested")
    indices = range(cases) if case is None else [count("--case", case, least=0)]
    if junit is not None:  # An earlier report is replaced; any other file is not.
        require_writable(
            junit, force or (junit.is_file() and b"<testsuites" in junit.read_bytes()[:200])
        )
    origin = provenance(**campaign.settings()) | {"code": code_digest()}
    temporary = log is None and len(indices) >= _LOGGED_FROM
    if temporary:
        name = hashlib.sha256(json.dumps(origin).encode()).hexdigest()[:8]
        log = Path(f"beamee-campaign-{name}.jsonl")
        note(f"Logging to {log} until the end. After an interruption, the same command resumes.")
    book = None if log is None else CampaignLog(log, origin)
    if book and book.outcomes:
        note(f"{len(book.outcomes)} cases are already in {log}, and are not run again.")
        if book.provenance != origin:
            note("They were run with other code or package versions.")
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
        _print_report(report)
    if temporary and book:
        book.path.unlink(missing_ok=True)
    raise typer.Exit(0 if report["ok"] else 1)
