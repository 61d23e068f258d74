"""The units of F6's powers, rates and objective. A conic solver's errors are small only in these.

A user is weak if its minorant is made of terms far below a nat, and F6 depends on changes as small
as those. Its size is then its unit of rate. Every other user's unit is one nat.

The units of power come from the anchor. But one step can multiply a power by a million, as when a
single weak user has a floor and the budget is huge. The answer then sets the units, both of its
powers and of the minorants that its interference has driven far below zero.
"""

from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.reference.f6.parts import F5
from beamee.reference.f6.surrogate import Sample

_WEAK = 0.02  # nats
# The sizes are only guessed before F6 is solved. An answer is accurate if they are right to this
# factor, and if no weak user's is above the limit that weak.py needs, nor another's below this.
_FACTOR, _MOST_IF_WEAK, _LEAST_IF_NOT = 10.0, 0.04, 0.01
# An answer shows no size below this share of the unit that it was found in. The rest is its error.
_RESOLVED = 1e-5
_FAR = 1e3  # A power or a minorant of more than this many units needs a unit of its own.


class Scales(NamedTuple):
    """The units of one program."""

    power: Array  # (K, M) watts, in which no coefficient of F6 is above one
    rates: Array  # (K,) nats
    objective: float


def _sizes(f5: F5, sample: Sample) -> Array:
    """(K,) nats: the terms of each minorant, or else the least change in it that matters."""
    matters = np.full(len(sample.parts), np.inf)
    for part in f5.parts:
        wanted = np.abs(part.nats_that_matter(sample))
        matters = np.minimum(matters, np.where(wanted > 0, wanted, np.inf))
    return np.maximum(matters, sample.rates + np.abs(sample.parts - sample.rates))


def scales_at(f5: F5, near: Sample | None, found_in: Scales | None = None) -> Scales:
    """The scales for an answer `near` that sample. With none, no user is taken to be weak."""
    rates, objective = np.ones(len(f5.anchor.parts)), f5.weight
    if near is not None:
        sizes, size = _sizes(f5, near), sum(part.size(near) for part in f5.parts)
        if found_in is not None:
            sizes = np.maximum(sizes, _RESOLVED * found_in.rates)
            size = max(size, _RESOLVED * found_in.objective)
        rates = np.where(sizes < _WEAK, sizes, 1.0)
        if 0 < size < _WEAK * f5.weight:
            objective = size
    for part in f5.parts:
        part.scale = objective

    own_slope = f5.anchor.de.gamma / rates[:, None]
    inverse = np.maximum(f5.anchor.delta, np.where(rates[:, None] < 1, own_slope, 0))
    for part in f5.parts:
        inverse = np.maximum(inverse, part.inverse_unit(f5))
    power = 1 / inverse
    if near is not None and _is_far(near, power):
        power = np.maximum(power, near.power)
        rates = np.where(near.parts < -_FAR, -near.parts, rates)
    return Scales(power, rates, objective)


def _is_far(answer: Sample, unit: Array) -> bool:
    return bool((answer.power > _FAR * unit).any())


def fit(scales: Scales, f5: F5, answer: Sample) -> bool:
    """Whether the sizes that were guessed are right for the `answer` that they gave."""
    if _is_far(answer, scales.power):
        return False
    sizes, is_weak = _sizes(f5, answer), scales.rates < 1
    least = np.where(is_weak, scales.rates / _FACTOR, _LEAST_IF_NOT)
    most = np.where(is_weak, np.minimum(scales.rates * _FACTOR, _MOST_IF_WEAK), np.inf)
    size = sum(part.size(answer) for part in f5.parts)
    if scales.objective < f5.weight:
        objective_fits = scales.objective / _FACTOR <= size <= scales.objective * _FACTOR
    else:
        objective_fits = not 0 < size < _LEAST_IF_NOT * f5.weight
    return objective_fits and bool(((least <= sizes) & (sizes <= most)).all())
