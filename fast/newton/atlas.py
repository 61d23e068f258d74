"""The local optima that a search has met, and how often."""

import math
from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass

import numpy as np

from beamee.model.inputs import Array
from beamee.model.result import SAME_OPTIMUM, Result, Status

ROUGH = 1e-3  # A rough climb ends on a step that gains less than this share of the EE.
# It is then bound for a known optimum if that is higher by less than one share of the EE, and their
# powers differ by less than another share of the total.
_LEFT, _NEAR = 3e-3, 0.08
_KEPT = 32  # optima keep their powers; the memory must not grow with the effort


@dataclass(eq=False)
class Peak:
    """One local optimum. Optima of the same height count as one."""

    score: float
    result: Result | None  # None once it is too low to matter
    climbs: int = 1
    restarts: int = 0  # those of the climbs that began at random


def score_of(result: Result) -> float:
    """The objective. Allocations that miss the floors rank below, and failures lowest of all."""
    score = result.ee if result.status is not Status.NO_FEASIBLE_POINT else result.floor_share - 2
    return score if math.isfinite(score) else -3.0


def beats(score: float, other: float) -> bool:
    """Whether `score` is higher by more than rounding."""
    return score - other > SAME_OPTIMUM * abs(other)


def _depth(peak: Peak) -> float:
    return -peak.score


class Atlas:
    """`peaks` holds the distinct optima, the highest first."""

    def __init__(self) -> None:
        self.peaks: list[Peak] = []

    def best(self, count: int) -> dict[Peak, Result]:
        """The highest peaks, each with its result."""
        return {peak: peak.result for peak in self.peaks[:count] if peak.result}

    @property
    def height(self) -> float:
        """The highest score."""
        return self.peaks[0].score

    @property
    def restarts(self) -> int:
        """The number of climbs that began at random."""
        return sum(peak.restarts for peak in self.peaks)

    def add(self, result: Result) -> Peak:
        """File a finished climb. Of equal results a converged one is kept, and then the highest."""
        score = score_of(result)
        place = bisect_left(self.peaks, -score, key=_depth)
        for peak in self.peaks[max(place - 1, 0) : place + 1]:
            if not beats(score, peak.score) and not beats(peak.score, score):
                if peak.result and (result.converged, score) > (peak.result.converged, peak.score):
                    peak.score, peak.result = score, result
                peak.climbs += 1
                return peak
        insort(self.peaks, peak := Peak(score, result), key=_depth)
        if len(self.peaks) > _KEPT:
            self.peaks[max(place, _KEPT)].result = None
        return peak

    def recognise(self, power: Array, ee: float) -> Peak | None:
        """File a rough climb, now at `power`, under the known optimum that it is about to reach."""
        first = bisect_left(self.peaks, -ee * (1 + _LEFT), key=_depth)
        for peak in reversed(self.peaks[first : bisect_right(self.peaks, -ee, key=_depth)]):
            known = peak.result if peak.result and peak.result.converged else None
            if known and np.abs(power - known.power).sum() < _NEAR * known.total_power:
                peak.climbs += 1
                return peak
        return None

    def scores(self) -> Array:
        """The objective at the end of every climb that met the floors, the highest first."""
        scores = np.repeat([p.score for p in self.peaks], [p.climbs for p in self.peaks])
        return scores[scores >= 0]
