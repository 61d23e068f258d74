"""Real numbers that pass for Ω, or for channel samples, but are something else.

Data sets for neural networks are the usual source: they split complex samples into parts, flatten
them, and shift or scale them into 0..1.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from beamee.io.notes import Note
from beamee.reading.interpreting import Meaning
from beamee.reading.parts import with_parts

_FEWEST = 64  # numbers that have a distribution to speak of
_FEWEST_IN_A_SAMPLE = 8
_MOST = 200_000  # that are examined
_MOST_ANTENNAS = 16  # that a user plausibly has
_AMPLITUDE = re.compile(r"(^|_|^h)(abs|mag|magnitudes?|amp|amplitudes?)(_|$|h$)")


def _arrays(meaning: Meaning) -> list[Any]:
    return meaning.value if isinstance(meaning.value, list) else [meaning.value]


def _some_values(arrays: list[Any]) -> Any:
    values = np.concatenate([array.flat[: _MOST // len(arrays) + 1] for array in arrays])
    return values[np.isfinite(values)]


def _offset(values: Any) -> float | None:
    """The level that numbers of both signs were shifted by, if they look so.

    Gains crowd near zero with a tail above, or are all much alike. Shifted samples crowd around
    their offset, with a tail on each side, and the lower tail ends near zero.
    """
    least, low, lower, centre, upper, high, most = np.percentile(
        values, [0, 2, 25, 50, 75, 98, 100]
    )
    # Half of evenly spread numbers fill half their range, give or take 0.5 / sqrt(size).
    crowded = upper - lower < min(0.4, 0.5 - 2 / np.sqrt(values.size)) * (most - least)
    if not crowded or not low < centre < high:
        return None
    tails = (centre - low) / (high - centre)
    around_half = abs(centre - 0.5) < 0.02 and most <= 1 and tails > 0.4
    # Part of a data set that was stretched over 0..1 need not reach either end.
    inside_unit = abs(centre - 0.5) < 0.1 and most < 1 and tails > 0.6
    down_to_zero = least < 0.15 * centre and tails > 0.7
    return float(centre) if around_half or inside_unit or down_to_zero else None


def _spans_zero_to_one(array: Any) -> bool:
    """Whether it was stretched to run from one exact 0 to 1: as a whole, or sample by sample."""
    if array.size < _FEWEST or array.max() != 1:
        return False
    groupings = [array.reshape(1, -1)]
    groupings += [ordered.reshape(len(ordered), -1) for ordered in (array, array.T)]
    return any(
        ((rows == 0).sum(axis=1) == 1).all() and (rows.max(axis=1) == 1).all()
        for rows in groupings
        if rows.shape[1] >= _FEWEST_IN_A_SAMPLE
    )


def rescaled_samples(meaning: Meaning) -> Note | None:
    """A warning if what was read as Ω looks like samples that were made non-negative."""
    arrays = [array.real for array in _arrays(meaning)]
    values = _some_values(arrays).astype(float)
    if values.size >= _FEWEST and (offset := _offset(values)) is not None:
        text = (
            f"its values crowd around {offset:.2g} from both sides, as gains do not. They look "
            "like channel samples that were shifted by that offset, as in CsiNet's data sets"
        )
    elif all(map(_spans_zero_to_one, arrays)):
        text = "its values run from exactly 0 to exactly 1, as if they were shifted and normalised"
    else:
        return None
    remedy = (
        "Undo that, and name the samples' axes with --axes, where C is an axis of real and "
        "imaginary parts. If it is Ω after all, save it under the name omega"
    )
    return Note("scale", f"{text}. {remedy}", True)


def of_omega(meaning: Meaning, name: str, modes: int) -> Iterator[Note]:
    """Other signs that a variable with no name of Ω is not one. `modes` is the largest N."""
    if _AMPLITUDE.search(name):
        text = (
            f"by its name, {name!r} holds amplitudes, but it was read as Ω, the mean powers of "
            "beams. Give the complex samples; if it is Ω after all, save it under the name omega"
        )
        yield Note("scale", text, True)
    if meaning.guessed and modes > _MOST_ANTENNAS:
        text = (
            f"it was read as Ω with N={modes} antennas at a user. If those rows are samples or "
            f"users, put S or K in place of N in --axes; {meaning.axes} confirms it"
        )
        yield Note("axes", text, True)


def of_samples(meaning: Meaning) -> Iterator[Note]:
    """Channel samples are complex, and both of their parts take both signs."""
    arrays = _arrays(meaning)
    values = _some_values(arrays)
    real = "C" not in meaning.axes and not any(map(np.iscomplexobj, arrays))
    varied = len(np.unique(values[:1000])) > _FEWEST // 4
    if varied and values.real.min() >= 0 and values.imag.min() >= 0:
        text = (
            "the samples are never negative, so they are probably magnitudes, or real and "
            "imaginary parts that were shifted by an offset such as 0.5: give the complex samples"
        )
        yield Note("scale", text, True)
    elif real:
        axes = meaning.axes.replace("K", "") if isinstance(meaning.value, list) else meaning.axes
        pairs = [at for at, size in enumerate(arrays[0].shape) if size == 2 and axes[at] != "M"]
        remedy = "its real and imaginary parts lie side by side, give them an axis, C in --axes"
        if pairs:
            at = min(pairs, key=lambda at: axes[at] != "N")
            named = with_parts(axes[:at] + axes[at + 1 :], at)
            remedy = f"axis {at + 1} holds its real and imaginary parts, give --axes {named}"
        yield Note("axes", f"the samples are real, but a channel is complex. If {remedy}", True)
