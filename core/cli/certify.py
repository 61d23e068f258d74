"""`beamee certify`."""

from pathlib import Path
from typing import Annotated

import typer

import beamee
from beamee.cli.console import compilation_note, note, print_field, print_json, progress
from beamee.cli.display import print_problem
from beamee.cli.given import start_in
from beamee.cli.help import Group, option
from beamee.cli.options import Files, Force, Jobs, Json, MaxMin, Seed, grouped, share_option
from beamee.cli.reading import Reading, problem_on
from beamee.cli.recalled import Recalled, of_channel, warn_of_constraints
from beamee.cli.system import System
from beamee.io.pictures import require_picture, write_plot
from beamee.io.records import require_output
from beamee.io.stored import certificate_fields
from beamee.model.inputs import InputError
from beamee.objectives.only_ee import require_certifiable
from beamee.objectives.titles import title, unit
from beamee.startup import INTERRUPTED


def _objective(text: str | None, max_min: bool, stored: Recalled) -> str:
    """The objective that an option asks for, or else that which the stored file names."""
    if text is not None and max_min:
        raise InputError("give either --objective or --max-min, not both")
    if max_min:
        return "max_min"
    if text is not None:
        return require_certifiable(text.strip())
    try:
        name = require_certifiable(stored.objective or "ee")
    except InputError as error:
        raise InputError(
            f"{stored.path} is for another objective, and {error}. To use the EE of its problem "
            "instead, add --objective ee"
        ) from None
    if name != "ee":
        note(f"Using the stored objective {name}.")
    return name


@grouped
def certify(
    reading: Reading,
    system: System,
    files: Files = None,
    gap: Annotated[
        float,
        share_option(
            "--gap", "Stop once the upper bound exceeds the lower bound by at most this share."
        ),
    ] = 1e-4,
    time_limit: Annotated[
        float, option("SECONDS", "Stop after this time, even if the gap is still larger.")
    ] = 60.0,
    start: Annotated[
        Path | None,
        option(
            "FILE",
            "A file with a known allocation, which gives the first lower bound.",
            Group.METHOD,
            default="the answer of a search",
        ),
    ] = None,
    objective: Annotated[
        str | None,
        option(
            "ee|max_min",
            "The objective to bound.",
            Group.OBJECTIVE,
            default="the objective stored in the input, or else ee (the energy efficiency)",
        ),
    ] = None,
    max_min: MaxMin = False,
    seed: Seed = 0,
    jobs: Jobs = None,
    checkpoint: Annotated[
        Path | None,
        option(
            "FILE",
            "Save the unfinished work in this file. If the file already exists, resume from it.",
            Group.METHOD,
        ),
    ] = None,
    max_memory: Annotated[
        float,
        option(
            "GB",
            "The memory, in gigabytes, for the branch-and-bound nodes that are still open.",
            Group.METHOD,
        ),
    ] = 2.0,
    plot: Annotated[
        Path | None,
        option("FILE", "Draw both bounds against time, as .png, .pdf or .svg.", Group.OUTPUT),
    ] = None,
    out: Annotated[
        Path | None, option("FILE", "Store the bounds as .mat, .npz, .json or .csv.", Group.OUTPUT)
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Prove lower and upper bounds on the global optimum.

    A solver finds only a local optimum. This command uses branch and bound to prove how much better
    any allocation can be, in energy efficiency or in the lowest user's rate. If you stop it with
    Ctrl-C, the bounds that it prints are still valid.

    Examples:
        # Bound the best energy efficiency to within 1%, in at most 30 seconds.
        beamee certify drop.npz --gap 1% --time-limit 30
    """
    if out is not None:
        require_output(out, force)
    if plot is not None:
        require_picture(plot, force)
    if checkpoint is not None and checkpoint.resolve() in [p.resolve() for p in (out, plot) if p]:
        raise InputError(f"the checkpoint needs a file of its own, not {checkpoint}")
    channel = reading.channel(files, seed)
    stored = of_channel(channel, files)
    name = _objective(objective, max_min, stored)
    warn_of_constraints([stored])
    problem = problem_on(channel, system)
    power = None if start is None else start_in(start, problem, known=True)
    with progress() as update, compilation_note():

        def show(nodes: int, lower: float, upper: float) -> None:
            update(f"{lower:.7g} <= {title(name)} <= {upper:.7g} at node {nodes}")

        found = beamee.certify(
            problem,
            gap,
            time_limit,
            start=power,
            seed=seed,
            jobs=jobs,
            checkpoint=checkpoint,
            max_memory=max_memory,
            progress=show,
            objective=name,
        )
    if out is not None:
        settings = {"gap": gap, "time_limit": time_limit, "seed": seed}
        beamee.save(found, out, force=force, settings=settings)
        note(f"Wrote {out}.")
    if plot is not None:
        write_plot(lambda ax: beamee.plots.bounds(found, ax), plot, force)
        note(f"Wrote {plot}.")
    if as_json:
        print_json(certificate_fields(found))
    else:
        print_problem(problem)
        if name != "ee":
            print_field("Objective", title(name, problem.weights is not None))
        print_field(
            "Lower bound", f"{found.lower:.8g} {unit(name)}, reached with {found.power.sum():.4g} W"
        )
        print_field("Upper bound", f"{found.upper:.8g} {unit(name)}")
        nodes = "1 node" if found.nodes == 1 else f"{found.nodes} nodes"
        print_field("Gap", f"{found.gap:.2e} ({nodes}, {found.history[-1, 0]:.1f} s)")
        print_field("Status", f"{found.status}. {found.message}")
    raise typer.Exit({"certified": 0, "interrupted": INTERRUPTED}.get(found.status, 1))
