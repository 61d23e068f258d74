"""`beamee generate` and `beamee estimate`."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from beamee.channels import concentration
from beamee.channels import estimate as estimate_model
from beamee.channels.statistics import with_path_loss
from beamee.channels.suburban import generate_omega
from beamee.cli.console import note, print_json, print_table, progress
from beamee.cli.options import Force, Json, Seed, grouped
from beamee.cli.reading import Reading, parse_path_loss
from beamee.io.atomic import prepare_folder
from beamee.io.files import Contents, read_file
from beamee.io.records import require_output
from beamee.io.stored import save_channel
from beamee.loading import Loaded
from beamee.model.inputs import Array, InputError, choice, count, dimensions

_FORMATS = ".mat, .npz or .json"


def _print_users(users: list[Array], fit: Array | None = None) -> None:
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
    out: Annotated[Path, typer.Option(help=f"A {_FORMATS} file, or with --drops a folder.")],
    users: Annotated[int, typer.Option("--users", "-K", help="Users.")] = 8,
    rx: Annotated[int, typer.Option("--rx", "-N", help="Antennas of each user.")] = 4,
    beams: Annotated[int, typer.Option("--beams", "-M", help="Base-station antennas.")] = 128,
    los: Annotated[bool, typer.Option("--los/--nlos", help="Line of sight.")] = False,
    path_loss: Annotated[str, typer.Option(help="Every user's mean gain, or 'real'.")] = "-120dB",
    drops: Annotated[
        int | None, typer.Option(help="Write this many, with seeds counting up.")
    ] = None,
    format: Annotated[str, typer.Option(help="With --drops: mat, npz or json.")] = "npz",
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make suburban-macro drops from a cluster model with 3GPP parameters. It is not QuaDRiGa."""
    decibels = None if path_loss == "real" else parse_path_loss(path_loss)
    settings: dict[str, Any] = {"los": los, "path_loss": decibels}
    first = generate_omega(users, rx, beams, seed=seed, **settings)
    paths = [out]
    if drops is not None:
        choice("format", format, ("mat", "npz", "json"))
        names = [f"drop{seed + i}.{format}" for i in range(count("--drops", drops))]
        prepare_folder(out, names, force)
        paths = [out / name for name in names]
    with progress(len(paths)) as update:
        for i, path in enumerate(paths):
            omega = generate_omega(users, rx, beams, seed=seed + i, **settings) if i else first
            save_channel(omega, path, force, settings | {"seed": seed + i})
            update("drops", i + 1)
    if as_json:
        print_json({"files": [str(path) for path in paths]})
    elif drops is None:
        _print_users(list(first))
    note(f"Wrote {out}." if drops is None else f"Wrote {drops} drops to {out}.")


def _correlations(contents: Contents, name: str) -> Any:
    value = contents.get(contents.find(name))
    stacked_last = contents.matlab and isinstance(value, np.ndarray) and value.ndim == 3
    return np.moveaxis(value, -1, 0) if stacked_last else value


def _from_correlations(
    files: list[Path], transmit: str | None, receive: str | None, reading: Reading
) -> Loaded:
    if transmit is None or receive is None or len(files) > 1:
        raise InputError("correlation matrices need one file, and both --transmit and --receive")
    contents, options = read_file(files[0]), reading.options()
    senders, receivers = _correlations(contents, transmit), _correlations(contents, receive)
    found = estimate_model(
        transmit=senders, receive=receivers, array=options.array, basis=options.basis
    )
    users = list(found.omega)
    return Loaded(
        users if options.path_loss is None else with_path_loss(users, options.path_loss),
        estimate=found,
    )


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
    if transmit is None and receive is None:
        loaded = reading.load(files, samples=True)
    else:
        loaded = _from_correlations(files, transmit, receive, reading)
    assert loaded.estimate is not None
    if out is not None:
        settings = {"files": [path.name for path in files], "reading": reading.flags()}
        save_channel(loaded.users, out, force, settings, fit=loaded.estimate.fit)
        note(f"Wrote {out}.")
    if as_json:
        print_json({"omega": loaded.users, "fit": loaded.estimate.fit})
    else:
        _print_users(loaded.users, loaded.estimate.fit)
