"""How each solver is drawn. That follows from its name, so that it is the same in every plot."""

from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

from beamee.plots.style import COLOURS


class Look(NamedTuple):
    """A solver's colour and marker."""

    colour: str
    marker: str


_ALGORITHM_1 = Look(COLOURS[0], "o")
_KNOWN = {
    "algorithm 1": _ALGORITHM_1,
    "waterfill": _ALGORITHM_1,
    "ee design": _ALGORITHM_1,
    "reference": Look(COLOURS[5], "p"),
    "newton": Look(COLOURS[2], "D"),
    "search": Look(COLOURS[3], "^"),
    "sum-rate design": Look(COLOURS[4], "s"),
    "equal power": Look("#AAAAAA", "v"),
    "strongest beams": Look("#666666", "<"),
    "blind water-filling": Look("#000000", ">"),
}
# For other people's solvers
_FREE_COLOURS = ("#882255", "#999933", "#332288", COLOURS[1], "#8C510A", "#AA33EE", "#E6194B")
_FREE_MARKERS = "Ph*dH"


def known_look(name: str) -> Look | None:
    """The look of one of our solvers or baselines; None for any other name."""
    return _KNOWN.get(name.lower())


def looks(names: Sequence[str]) -> dict[str, Look]:
    """A look of its own for each solver of one plot.

    Any name but ours picks a free colour by its checksum. Only if two pick the same does the later
    one in the alphabet move on to the next.
    """
    found: dict[str, Look] = {}
    for name in reversed(names):  # Ours come last, and keep their looks if a name is like theirs.
        look = known_look(name)
        if look is not None and look not in found.values():
            found[name] = look
    for name in sorted(set(names) - found.keys()):
        found[name] = _free_look(name, [look.colour for look in found.values()])
    return found


def _free_look(name: str, taken: list[str]) -> Look:
    first = crc32(name.encode(errors="replace")) % len(_FREE_COLOURS)
    colour = min(_FREE_COLOURS[first:] + _FREE_COLOURS[:first], key=taken.count)
    # Once the colours run out, the marker tells those of one colour apart.
    marker = _FREE_COLOURS.index(colour) + taken.count(colour)
    return Look(colour, _FREE_MARKERS[marker % len(_FREE_MARKERS)])
