"""`beamee inspect`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

import beamee
from beamee.cli.channels import print_users
from beamee.cli.console import note, print_json, print_table
from beamee.cli.help import Group, argument, option
from beamee.cli.options import Force, Json, grouped
from beamee.cli.reading import Reading
from beamee.io.files import Contents, read_file
from beamee.io.paths import expand
from beamee.io.pictures import require_picture, write_plot
from beamee.io.tree import describe
from beamee.model.inputs import InputError
from beamee.reading.channel import Channel, Options
from beamee.reading.drops import stack_in
from beamee.reading.pipeline import read_channel, read_contents, scaled
from beamee.reading.splitting import ManyDrops
from beamee.validation.judge.report import wrapped

_MOST_LISTED = 60


def _as_json(channel: Channel, drops: int) -> dict[str, Any]:
    with np.errstate(divide="ignore"):
        gains = [10 * np.log10(user.mean()) for user in channel.users]
    return {
        "how": channel.how,
        "notes": [remark._asdict() for remark in channel.notes],
        "drops": drops,
        "n_rx": [len(user) for user in channel.users],
        "n_beams": channel.users[0].shape[1],
        "gains_db": gains,
        "fit": channel.fit,
    }


def _in_words(content: str) -> str:
    """Spell out each shape in a description, as in "2 × 8 real numbers" for "(2, 8) real"."""

    def spelled(match: re.Match[str]) -> str:
        sizes = re.findall(r"\d+", match[1])
        noun = "text" if match[2] == "text" else f"{match[2]} number"
        if all(size == "1" for size in sizes):
            return f"one {noun}"
        return f"{' × '.join(sizes)} {noun}s"

    return re.sub(r"\(([\d, ]*)\) (real|complex|text)", spelled, content)


def _first_drop(contents: Contents, options: Options) -> tuple[Channel, int]:
    """The first drop in a file, with the notes on all of them, and how many there are."""
    try:
        return scaled(read_contents(contents, options), options), 1
    except ManyDrops:
        stack = stack_in(contents, options)
    first = stack.drops[0].read()
    notes = {re.sub(r"\d", "", n.text): n for drop in stack.drops[::-1] for n in drop.read().notes}
    shown = f"it is a stack of {len(stack.drops)} drops, of which the first is shown"
    how = (shown, *stack.how, *first.how)
    return replace(first, how=how, notes=(*stack.notes, *notes.values())), len(stack.drops)


@grouped
def inspect(
    reading: Reading,
    files: Annotated[
        list[Path],
        argument("FILE...", "Any file that may hold a channel, or one file for each user."),
    ],
    plot: Annotated[
        Path | None,
        option("FILE", "Draw each user's gain on each beam, as .png, .pdf or .svg.", Group.OUTPUT),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Show what a channel file holds, and how beamee reads it.

    Run this command first on a file of your own. It lists the variables, says which one is taken as
    the channel and what its axes mean, and gives the reasons. If a choice is wrong, correct it with
    the options below, which the other commands take too.

    Examples:
        # See how a file is read.
        beamee inspect samples.mat

        # Choose the variable and the order of its axes yourself.
        beamee inspect samples.mat --var H --axes NMSK
    """
    if plot is not None:
        require_picture(plot, force)
    paths = expand(files)
    options = reading.options
    variables: dict[str, str] = {}
    for path in paths:
        contents = read_file(path)
        prefix = f"{path.name}: " if len(paths) > 1 else ""
        variables |= {prefix + name: describe(value) for name, value in contents.variables.items()}
    channel = refusal = None
    drops = 1
    try:
        if len(paths) > 1:
            channel = read_channel(paths, options)
        else:
            channel, drops = _first_drop(contents, options)
    except InputError as error:
        refusal = str(error)
    if as_json:
        print_json(
            {"variables": variables, "refusal": refusal}
            | (_as_json(channel, drops) if channel else {})
        )
    else:
        rows = [(name, _in_words(content)) for name, content in variables.items()][:_MOST_LISTED]
        if len(variables) > _MOST_LISTED:
            rows.append((f"and {len(variables) - _MOST_LISTED} more", ""))
        print_table(("Variable", "Content"), rows, left=(0, 1))
        lines = [f"The file is not read as a channel. {refusal}"]
        if channel:
            lines = [f"{step[0].upper()}{step[1:]}." for step in channel.how]
            lines += map(str, channel.notes)
        print("", *(part for line in lines for part in wrapped(line)), "", sep="\n")
        if channel:
            print_users(list(channel.users), channel.fit)
    if plot is not None and channel is None:
        note(f"warning: there is no channel to draw, so {plot} is not written")
    elif plot is not None and channel is not None:
        write_plot(lambda ax: beamee.plots.beam_gains(channel.users, ax), plot, force)
        note(f"Wrote {plot}.")
