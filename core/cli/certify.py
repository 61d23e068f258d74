"""`beamee certify`."""

from pathlib import Path
from typing import Annotated

import typer

import beamee
from beamee.cli.console import compilation_note, note, print_json, progress
from beamee.cli.display import print_problem
from beamee.cli.options import Files, Force, Json, Seed, grouped
from beamee.cli.reading import Reading
from beamee.cli.system import System
from beamee.io.files import read_file
from beamee.io.records import require_output
from beamee.io.stored import certificate_fields, read_power
from beamee.startup import INTERRUPTED


@grouped
def certify(
    reading: Reading,
    system: System,
    files: Files = None,
    gap: Annotated[float, typer.Option(help="Stop once upper <= lower * (1 + gap).")] = 1e-4,
    time_limit: Annotated[float, typer.Option(help="Seconds.")] = 60.0,
    start: Annotated[
        Path | None, typer.Option(help="A file with a known allocation.", show_default="search")
    ] = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(help="Store the bounds: .mat, .npz, .json or .csv.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Bound the global optimum from both sides. Ctrl-C stops early, with valid bounds."""
    if out is not None:
        require_output(out, force)
    problem = reading.problem(files, system, seed)
    power = None if start is None else read_power(read_file(start), problem)
    with progress() as update, compilation_note():

        def show(nodes: int, lower: float, upper: float) -> None:
            update(f"{lower:.7g} <= EE <= {upper:.7g} after {nodes} nodes")

        found = beamee.certify(problem, gap, time_limit, start=power, seed=seed, progress=show)
    if out is not None:
        settings = {"gap": gap, "time_limit": time_limit, "seed": seed}
        beamee.save(found, out, force=force, settings=settings)
        note(f"Wrote {out}.")
    if as_json:
        print_json(certificate_fields(found))
    else:
        print_problem(problem)
        print(f"Lower bound  {found.lower:.8g} bit/Hz/J, reached with {found.power.sum():.4g} W")
        print(f"Upper bound  {found.upper:.8g} bit/Hz/J")
        print(f"Gap          {found.gap:.2e} ({found.nodes} nodes, {found.history[-1, 0]:.1f} s)")
        print(f"Status       {found.status}. {found.message}")
    raise typer.Exit({"certified": 0, "interrupted": INTERRUPTED}.get(found.status, 1))
