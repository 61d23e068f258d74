"""`beamee figures`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from beamee.batches import cores
from beamee.cli.console import compilation_note, note, print_json, print_table, progress
from beamee.cli.drops import named_channels
from beamee.cli.help import option, switch
from beamee.cli.options import Folder, Force, Jobs, Json, Seed, grouped
from beamee.cli.reading import Reading
from beamee.io.atomic import prepare_folder, write_text
from beamee.io.csv_text import csv_table
from beamee.io.pictures import write_picture
from beamee.io.records import new_record, provenance, write_record
from beamee.model.inputs import Array, InputError, count
from beamee.workers.threads import preload


def _as_csv(columns: dict[str, Array]) -> str:
    return csv_table(list(columns), np.column_stack(list(columns.values())).tolist())


@grouped
def figures(
    reading: Reading,
    out: Annotated[Path, option("FOLDER", "The folder to write the figures to.")],
    folder: Folder = None,
    quick: Annotated[bool, switch("--quick", "Use fewer drops, starts and budgets.")] = False,
    drops: Annotated[
        int | None,
        option(
            "COUNT",
            "The number of drops to average over.",
            default="12 generated drops or all that you give, or 3 with --quick",
        ),
    ] = None,
    starts: Annotated[
        int | None,
        option(
            "COUNT", "The number of starting points for each drop.", default="4, or 2 with --quick"
        ),
    ] = None,
    jobs: Jobs = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Redraw the paper's figures, and measure its claims.

    The command repeats the numerical experiments of the paper. It writes each figure as PNG, PDF
    and CSV, and the measurements as claims.json.

    Examples:
        # Draw a quick version of every figure.
        beamee figures --quick --out figures
    """
    preload("beamee.experiments.charts")
    from beamee.experiments import charts, claims
    from beamee.experiments.drops import from_files, generated
    from beamee.experiments.runs import run_all

    most = count("--drops", drops) if drops is not None else 3 if quick else None
    starts = count("--starts", starts) if starts is not None else 2 if quick else 4
    jobs = cores(jobs)
    count("--seed", seed, least=0)
    if folder is None:
        chosen = generated(most or 12, seed, (32, 64, 128, 256))
    else:
        chosen = from_files([users for _, users in named_channels(reading, folder)], most)
    if not any(user.any() for drop in chosen.by_size[chosen.main] for user in drop):
        raise InputError("every gain in these drops is zero, so there is nothing to draw")
    names = [name + suffix for name in charts.NAMES for suffix in (".png", ".pdf", ".csv")]
    prepare_folder(out, [*names, "claims.json"], force)
    note(f"Averaging over {starts} starts and {chosen.remark}.")
    dbm = np.arange(-10.0, 51, 10 if quick else 5)
    with progress() as update, compilation_note():
        runs = run_all(
            chosen,
            dbm,
            starts,
            seed,
            jobs,
            lambda done, total: update("solves", done, total),
        )
    for chart in charts.charts(runs, chosen, starts):
        figure = chart.figure()
        for suffix in (".png", ".pdf"):
            write_picture(figure, out / (chart.name + suffix), force)
        write_text(out / f"{chart.name}.csv", _as_csv(chart.columns()), force)
    measured = claims.measure(runs)
    unconverged = sum(int((data["converged"] == 0).sum()) for data in runs.data.values())
    origin = provenance(seed=seed, starts=starts, quick=quick, drops=chosen.remark)
    fields = {"measured": measured, "unconverged": unconverged}
    record = new_record("figures", fields, origin)
    write_record(out / "claims.json", record, force)
    if as_json:
        print_json(record)
    else:
        print_table(
            ["Measured", "Value"], ([name, f"{value:.4g}"] for name, value in measured.items())
        )
    summary = f"Wrote six figures to {out}."
    if unconverged:
        summary += f" {unconverged} solves did not converge."
    note(summary)
    raise typer.Exit(1 if unconverged else 0)
