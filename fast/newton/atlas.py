"""The local optima that a search has met, and how often."""

import math
from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.runs.run import Run, beats
from beamee.runs.status import Status

ROUGH = 1e-3  # A rough climb ends on a step that gains less than this share of the EE.
# It is then bound for a known optimum if that is higher by less than one share of the EE, and their
# powers differ by less than another share of the total.
_LEFT, _NEAR = 3e-3, 0.08
_KEPT = 32  # optima keep their powers; the memory must not grow with the effort
_FAILED, _SHORT, _FEASIBLE = range(3)


class Rank(NamedTuple):
    """How good a run is. An objective may have any sign, so no score can stand for a failure."""

    kind: int  # _FAILED, _SHORT or _FEASIBLE
    score: float  # the objective; if the floors are missed, the share of them that is reached

    def beats(self, other: "Rank") -> bool:
        """Whether this is better by more than rounding."""
        if self.kind != other.kind:
            return self.kind > other.kind
        return beats(self.score, other.score)


@dataclass(eq=False)
class Peak:
    """A height at which climbs have ended. It is an optimum only if one of them converged."""

    rank: Rank
    run: Run | None  # None once it is too low to matter
    converged_climbs: int = 0
    restarts: int = 0  # the climbs that began at random, however they ended
    converged_restarts: int = 0


class End(NamedTuple):
    """Where one climb was filed, and whether it reached an optimum there."""

    peak: Peak
    converged: bool


def rank_of(run: Run) -> Rank:
    """Allocations that miss the floors rank below all others, and failures lowest of all."""
    if run.status is Status.NO_FEASIBLE_POINT:
        rank = Rank(_SHORT, run.floor_share)
    else:
        rank = Rank(_FEASIBLE, run.value)
    return rank if math.isfinite(rank.score) else Rank(_FAILED, 0.0)


def _depth(peak: Peak) -> tuple[int, float]:
    return -peak.rank.kind, -peak.rank.score


class Atlas:
    """`peaks` holds the distinct ends of climbs, the highest first.

    A stalled climb is no optimum, but it is kept: it may be a good start, or the best there is.
    """

    def __init__(self) -> None:
        self.peaks: list[Peak] = []

    def best(self, count: int) -> dict[Peak, Run]:
        """The highest peaks, each with its run."""
        return {peak: peak.run for peak in self.peaks[:count] if peak.run}

    @property
    def top(self) -> Rank:
        """The best rank."""
        return self.peaks[0].rank

    @property
    def height(self) -> float:
        """The score of the best rank."""
        return self.top.score

    @property
    def restarts(self) -> int:
        """The number of climbs that began at random."""
        return sum(peak.restarts for peak in self.peaks)

    def ends_of_restarts(self) -> list[Rank]:
        """Where each of those ended."""
        return [peak.rank for peak in self.peaks for _ in range(peak.restarts)]

    def add(self, run: Run) -> End:
        """File a finished climb."""
        peak = self._peak_of(rank_of(run), run)
        if run.converged:
            peak.converged_climbs += 1
        return End(peak, run.converged)

    def absorb(self, other: "Atlas") -> None:
        """File all the climbs of `other` here too."""
        for theirs in other.peaks:
            peak = self._peak_of(theirs.rank, theirs.run)
            peak.converged_climbs += theirs.converged_climbs
            peak.restarts += theirs.restarts
            peak.converged_restarts += theirs.converged_restarts

    def _peak_of(self, rank: Rank, run: Run | None) -> Peak:
        """Find or make its peak. Of equal runs a converged one is kept, and then the highest."""
        new = Peak(rank, run)
        place = bisect_left(self.peaks, _depth(new), key=_depth)
        for peak in self.peaks[max(place - 1, 0) : place + 1]:
            if not new.rank.beats(peak.rank) and not peak.rank.beats(new.rank):
                if run and peak.run and (run.converged, rank) > (peak.run.converged, peak.rank):
                    peak.rank = rank
                    peak.run = run
                return peak
        insort(self.peaks, new, key=_depth)
        if len(self.peaks) > _KEPT:
            self.peaks[max(place, _KEPT)].run = None
        return new

    def recognise(self, power: Array, ee: float) -> End | None:
        """File a rough climb, now at `power`, under the known optimum that it is about to reach."""
        first = bisect_left(self.peaks, (-_FEASIBLE, -ee * (1 + _LEFT)), key=_depth)
        end = bisect_right(self.peaks, (-_FEASIBLE, -ee), key=_depth)
        for peak in reversed(self.peaks[first:end]):
            known = peak.run if peak.run and peak.run.converged else None
            if known and np.abs(power - known.power).sum() < _NEAR * known.total_power:
                peak.converged_climbs += 1
                return End(peak, converged=True)
        return None

    def optima(self) -> Array:
        """The objective at the end of every climb that reached an optimum, the highest first."""
        scores = [peak.rank.score for peak in self.peaks]
        return np.repeat(scores, [peak.converged_climbs for peak in self.peaks])
