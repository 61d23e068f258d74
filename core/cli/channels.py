"""`beamee generate` and `beamee estimate`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from beamee.channels import concentration
from beamee.channels.suburban import generate_omega
from beamee.cli.console import note, print_json, print_table, progress
from beamee.cli.options import Force, Json, Seed, grouped
from beamee.cli.reading import Reading, parse_path_loss
from beamee.cli.system import System
from beamee.io.atomic import prepare_folder
from beamee.io.files import read_file
from beamee.io.records import provenance, require_output
from beamee.io.stacks import SUFFIXES, Pages, write_stack
from beamee.io.stored import save_channel
from beamee.model.inputs import Array, InputError, choice, count, dimensions

_FORMATS = ".mat, .npz or .json"


def print_users(users: list[Array], fit: Array | None = None) -> None:
    """Print each user's gain and spread."""
    print(dimensions([len(matrix) for matrix in users], users[0].shape[1]))
    header = ["User", "Mean gain (dB)", "Beams with 90%", "Strongest mode"]
    rows = [
        [
            str(k),
            f"{10 * math.log10(matrix.mean()):.1f}" if matrix.any() else "-",
            str(beams),
            f"{share:.0%}",
        ]
        for k, (matrix, beams, share) in enumerate(
            zip(users, *concentration(users), strict=True), 1
        )
    ]
    if fit is not None:
        header.append("Model fit")
        for row, value in zip(rows, fit, strict=True):
            row.append(f"{value:.0%}" if math.isfinite(value) else "-")
    print_table(header, rows, left=())


def generate(
    out: Annotated[
        Path,
        typer.Option(help=f"A {_FORMATS} file; with --drops, a .npz or .mat file, or a folder."),
    ],
    users: Annotated[int, typer.Option("--users", "-K", help="Users.")] = 8,
    rx: Annotated[int, typer.Option("--rx", "-N", help="Antennas of each user.")] = 4,
    beams: Annotated[int, typer.Option("--beams", "-M", help="Base-station antennas.")] = 128,
    los: Annotated[bool, typer.Option("--los/--nlos", help="Line of sight.")] = False,
    path_loss: Annotated[str, typer.Option(help="Every user's mean gain, or 'real'.")] = "-120dB",
    drops: Annotated[
        int | None, typer.Option(help="Write this many, with seeds counting up.")
    ] = None,
    format: Annotated[
        str, typer.Option(help="Of the files in a folder: mat, npz or json.")
    ] = "npz",
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make suburban-macro drops from a cluster model with 3GPP parameters. It is not QuaDRiGa."""
    decibels = None if path_loss == "real" else parse_path_loss(path_loss)
    settings: dict[str, Any] = {"los": los, "path_loss": decibels}
    first = generate_omega(users, rx, beams, seed=seed, **settings)
    total = 1 if drops is None else count("--drops", drops)
    stacked = drops is not None and out.suffix.lower() in SUFFIXES and not out.is_dir()
    paths = [out]
    if drops is not None:
        choice("format", format, ("mat", "npz", "json"))
    if drops is not None and not stacked:
        names = [f"drop{seed + i}.{format}" for i in range(total)]
        prepare_folder(out, names, force)
        paths = [out / name for name in names]
    with progress(total) as update:

        def omegas() -> Iterator[Array]:
            for i in range(total):
                yield generate_omega(users, rx, beams, seed=seed + i, **settings) if i else first
                update("drops", i + 1)

        if stacked:
            fields = {
                "omega": Pages((total, users, rx, beams), omegas()),
                "n_rx": np.broadcast_to(rx, (total, users)),
            }
            write_stack(out, "drops", fields, provenance(**settings, seed=seed), force)
        else:
            for i, omega in enumerate(omegas()):
                save_channel(omega, paths[i], force, settings | {"seed": seed + i})
    if as_json:
        print_json({"files": [str(path) for path in paths]})
    elif drops is None:
        print_users(list(first))
    note(f"Wrote {out}." if drops is None else f"Wrote {drops} drops to {out}.")


@grouped
def estimate(
    reading: Reading,
    files: Annotated[list[Path], typer.Argument(help="Channel samples: one file, or one a user.")],
    transmit: Annotated[
        str | None, typer.Option(help="Variable with the transmit correlations.")
    ] = None,
    receive: Annotated[
        str | None, typer.Option(help="Variable with the receive correlations.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help=f"Store omega as {_FORMATS}.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Estimate coupling matrices from channel samples or correlations, and report the fit."""
    if out is not None:
        require_output(out, force, csv=False)
    if receive is not None and transmit is None and reading.var is None:
        raise InputError("--receive needs --transmit")
    if transmit is None:
        channel = reading.channel(files, samples=True, receive=receive)
    else:
        axes = reading.axes or ("MMK" if read_file(files[0]).matlab else "KMM")
        channel = reading.channel(files, var=transmit, axes=axes, receive=receive)
    System().warn_of_unused(channel.notes)
    users = list(channel.users)
    if channel.fit is None:
        raise InputError(f"{files[0]} holds Ω already")
    if out is not None:
        settings = {"files": [path.name for path in files], "reading": reading.flags()}
        save_channel(users, out, force, settings | channel.geometry.stored(), fit=channel.fit)
        note(f"Wrote {out}.")
    if as_json:
        print_json({"omega": users, "fit": channel.fit})
    else:
        print_users(users, channel.fit)
