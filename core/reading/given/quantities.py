"""The things that a file may give, and how well a name stands for each."""

import math
from dataclasses import dataclass
from enum import IntEnum

from beamee.reading.given.names import UNKNOWN


class Match(IntEnum):
    """How well a name stands for a quantity. The lowest is best."""

    USUAL = 0  # Rmin for floors
    SHARED = 1  # p_max, which may be the cap of a user or of a beam
    LOOSE = 2  # my_floors_v2
    VAGUE = 3  # rate
    UNRELATED = 4  # x, or no name at all
    ASIDE = 5  # old_floors
    OTHER = 6  # w


@dataclass(frozen=True)
class Quantity:
    """One thing to read.

    Attributes:
        name: the argument that takes it, which is also the best name for it in a file.
        noun: what messages call it.
        item: what there is one number for: "user", "beam" or "entry".
        measure: "power", "rate" or "ratio".
        usual, shared, vague: sets of ideas, with commas between them. A name needs one whole set.
        also: the ideas that a name may have besides.
        unlisted: the value for an item that a table leaves out, if there is one.
    """

    name: str
    noun: str
    item: str
    measure: str
    usual: str
    shared: str = ""
    vague: str = ""
    also: str = ""
    unlisted: float | None = None

    @property
    def flag(self) -> str:
        """Its option on the command line."""
        return "--" + self.name.replace("_", "-")

    def match(self, ideas: frozenset[str]) -> Match:
        """How well a name with these ideas stands for it."""
        if "aside" in ideas:
            return Match.OTHER if self.match(ideas - {"aside"}) == Match.OTHER else Match.ASIDE
        allowed = f"{self.usual} {self.shared} {self.vague} {self.also}".replace(",", " ").split()
        if ideas - {*allowed, self.item, "value", "index", UNKNOWN}:
            return Match.OTHER
        forms = (Match.USUAL, self.usual), (Match.SHARED, self.shared), (Match.VAGUE, self.vague)
        for match, sets in forms:
            if any(needed and set(needed.split()) <= ideas for needed in sets.split(",")):
                return max(match, Match.LOOSE) if UNKNOWN in ideas else match
        return Match.UNRELATED


def _caps(item: str) -> Quantity:
    return Quantity(
        f"{item}_max",
        f"{item}s' caps",
        item,
        "power",
        usual=f"{item} most, {item} power bound",
        shared="most, power bound",
        vague="power, bound",
        also="answer",
        unlisted=math.inf,
    )


WEIGHTS = Quantity(
    "weights", "weights", "user", "ratio", "weight", also="rate answer", unlisted=1.0
)
FLOORS = Quantity(
    "min_rates",
    "floors",
    "user",
    "rate",
    usual="floor, rate least, rate bound",
    vague="least, rate",
    also="answer",
    unlisted=0.0,
)
NOISE = Quantity("noise", "noise", "user", "power", "noise", vague="power", also="floor")
USER_CAPS, BEAM_CAPS = _caps("user"), _caps("beam")
ANSWER = Quantity("power", "powers", "entry", "power", "power", "answer", also="user beam")
START = Quantity("start", "start", "entry", "power", "start", "power, answer", also="user beam")
PER_ITEM = {item.name: item for item in (WEIGHTS, FLOORS, NOISE, USER_CAPS, BEAM_CAPS)}


def names_a_quantity(ideas: frozenset[str]) -> bool:
    """Whether a name stands for any of them, if only vaguely."""
    return any(each.match(ideas) <= Match.VAGUE for each in (*PER_ITEM.values(), ANSWER, START))
