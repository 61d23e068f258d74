"""The entries of docs/departures.md that a diagnosis can point to, and what a cause is."""

from typing import NamedTuple

PAGE = "docs/departures.md"


class Departure(NamedTuple):
    """A heading of that page, and the bold words of an entry where the heading has several."""

    heading: str
    entry: str = ""

    @property
    def link(self) -> str:
        """The page with the heading's anchor."""
        return f"{PAGE}#{self.heading.lower().replace(' ', '-')}"

    def __str__(self) -> str:
        return f'"{self.entry or self.heading}" in {self.link}'


BITS = Departure("Bits beside nats")
GAINS_ONCE = Departure("Gains that are computed only once")
OVERSHOOT = Departure("Newton steps that overshoot")
ALL_AT_ONCE = Departure("Updating all entries at once")
ONE_ROUND = Departure("One round for each price")
PLATEAU = Departure("Stopping on a plateau")

P1_NUMERATOR = Departure("Slips in the text", "P1's numerator")
NO_BUDGET = Departure("Slips in the text", "Proposition 3's problem")
F_IS_ZERO = Departure("Slips in the text", "Algorithm 1's stopping test")

WHOLE_BUDGET = Departure("Edge cases", "P2 spends exactly Pmax")
P1_FIRST = Departure("Edge cases", "P1 always comes first")
ZERO_ETA = Departure("Edge cases", "Algorithm 4 starts η at the anchor's EE")
MU_RANGE = Departure("Edge cases", "The upper end of the range in which Algorithm 5 looks for μ")
WITHIN_EPSILON = Departure("Edge cases", "Algorithm 5 stops within ε of the budget")

EVIDENCE = "consistent with "


class Cause(NamedTuple):
    """What went wrong, in words. If the numbers only suggest it, the words begin with EVIDENCE.

    The `advice` is whole sentences on what to try next.
    """

    text: str = ""
    departures: tuple[Departure, ...] = ()
    advice: str = ""


def suggested(text: str, *departures: Departure, advice: str = "") -> Cause:
    """A cause for which there is evidence but no proof."""
    return Cause(EVIDENCE + text, departures, advice)
