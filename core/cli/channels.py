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
from beamee.cli.help import Group, argument, option, switch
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
    header = [
        "User",
        "Mean gain (dB)",
        "Beams with 90%\nof the gain",
        "Share of the\nstrongest mode",
    ]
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


def _is_one_stack(out: str, format_given: bool) -> bool:
    """Whether --drops goes into one file. Any sign of a folder counts for more than the suffix."""
    path = Path(out)
    ends_in_slash = not out.endswith(path.name)  # or in "/.", which a Path drops too
    return path.suffix.lower() in SUFFIXES and not (format_given or ends_in_slash or path.is_dir())


def generate(
    context: typer.Context,
    # This is text, since a Path would lose a slash at its end.
    destination: Annotated[
        str,
        option(
            "FILE|FOLDER",
            f"The {_FORMATS} file to write. With --drops, a name that ends in .npz or .mat gives "
            "one file with a stack of all drops. Any other name, an existing folder or a name "
            "that ends in a slash gives a folder with one file for each drop.",
            names=("--out",),
        ),
    ],
    users: Annotated[int, option("K", "The number of users.", names=("--users", "-K"))] = 8,
    rx: Annotated[
        int, option("N", "The number of antennas of each user.", names=("--rx", "-N"))
    ] = 4,
    beams: Annotated[
        int,
        option(
            "M",
            "The number of base-station antennas, which is also the number of beams.",
            names=("--beams", "-M"),
        ),
    ] = 128,
    los: Annotated[
        bool, switch("--los/--nlos", "Give the users a line of sight, or none. Default: --nlos.")
    ] = False,
    path_loss: Annotated[
        str,
        option(
            "GAIN|real",
            "Every user's mean gain, with the unit dB. With the word real, each user keeps "
            "the path loss and shadowing of the model.",
        ),
    ] = "-120dB",
    drops: Annotated[
        int | None,
        option(
            "COUNT",
            "Write this many drops. Their seeds count up from --seed.",
            default="a single drop",
        ),
    ] = None,
    format: Annotated[
        str,
        option(
            "mat|npz|json",
            "The format of the files in a folder of drops. If you give this option with "
            "--drops, --out is always a folder.",
            Group.OUTPUT,
        ),
    ] = "npz",
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Generate random channels to experiment with.

    The command writes the coupling matrices of a drop, which is one random placement of the users.
    It uses a cluster model with the 3GPP parameters of a suburban macrocell. The model is not
    QuaDRiGa, which the paper uses.

    Examples:
        # Generate one small drop.
        beamee generate --users 3 --rx 2 --beams 16 --out drop.npz

        # Generate ten drops in one stacked file.
        beamee generate --drops 10 -K 3 -N 2 -M 16 --out drops.npz
    """
    decibels = None if path_loss == "real" else parse_path_loss(path_loss)
    settings: dict[str, Any] = {"los": los, "path_loss": decibels}
    first = generate_omega(users, rx, beams, seed=seed, **settings)
    total = 1 if drops is None else count("--drops", drops)
    source = context.get_parameter_source("format")
    format_given = source is not None and source.name != "DEFAULT"
    stacked = drops is not None and _is_one_stack(destination, format_given)
    out = Path(destination)
    paths = [out]
    if drops is not None:
        choice("format", format, ("mat", "npz", "json"))
    if stacked:
        prepare_folder(out.parent, [out.name], force)
    elif drops is not None:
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
    how = ", as one stacked file" if stacked else ""
    note(f"Wrote {out}." if drops is None else f"Wrote {drops} drops to {out}{how}.")


@grouped
def estimate(
    reading: Reading,
    files: Annotated[
        list[Path],
        argument(
            "FILE...",
            "The channel samples or correlation matrices. Give one file, or one file for each "
            "user.",
        ),
    ],
    transmit: Annotated[
        str | None, option("NAME", "The variable that holds the transmit correlation matrices.")
    ] = None,
    receive: Annotated[
        str | None,
        option(
            "NAME",
            "The variable that holds the receive correlation matrices. Give it together with "
            "--transmit.",
        ),
    ] = None,
    out: Annotated[
        Path | None, option("FILE", f"Store the coupling matrices as {_FORMATS}.", Group.OUTPUT)
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Estimate coupling matrices from channel samples.

    A user's coupling matrix (the paper's Omega) holds the mean power gain from each beam to each
    receive direction. The command estimates these matrices from samples or from correlation
    matrices, and reports how well the paper's channel model fits.

    Examples:
        # Estimate from MATLAB's H(N, M, sample, K), and store the result.
        beamee estimate samples.mat --axes NMSK --out omega.npz
    """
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
        raise InputError(f"{files[0]} holds Ω already, so there is nothing to estimate")
    if out is not None:
        settings = {"files": [path.name for path in files], "reading": reading.flags()}
        save_channel(users, out, force, settings | channel.geometry.stored(), fit=channel.fit)
        note(f"Wrote {out}.")
    if as_json:
        print_json({"omega": users, "fit": channel.fit})
    else:
        print_users(users, channel.fit)
