"""Where the search's climbs begin: at random, or near an optimum that is known.

Optima differ mostly in which users are served and where their beams meet. Each function returns
several (K, M) starts in one array. `strength` is each user's gain on each beam, over its largest.
"""

import numpy as np
from numpy.random import Generator

from beamee.model.inputs import Array, Indices

_TINY = 1e-300  # keeps 0/0 away, for a user that no beam reaches
_WEAK_BEAM = 0.1  # A restart leaves out the beams below this share of a user's strongest.
_LEAST_TOTAL = 0.1  # It spends between this share of the total that it is given, and all of it.
_REPLACE = 0.47  # the share of the hand-overs that also drop the user most in the way
_RUN_SHARE = 16  # A run of beams reaches up to M over this to each side: about a cluster's width.
_RUNS_TRIED = 4  # A splice takes the most promising of this many random runs.


def _shares(weights: Array) -> Array:
    return weights / (weights.sum(axis=-1, keepdims=True) + _TINY)


def restarts(rng: Generator, strength: Array, total: float, count: int) -> Array:
    """Uneven shares for the users, each spread over its stronger beams."""
    users, beams = np.nonzero(strength > _WEAK_BEAM)
    weights = np.zeros((count, *strength.shape))
    draws = rng.exponential(size=(count, len(users)))
    weights[:, users, beams] = (strength[users, beams] * draws) ** 2
    by_user = _shares(rng.exponential(size=(count, len(strength))) ** 3 * strength.any(axis=1))
    by_user *= total * rng.uniform(_LEAST_TOTAL, 1, (count, 1))
    return weights * (by_user / (weights.sum(axis=2) + _TINY))[:, :, None]


def solos(strength: Array, total: float, users: Indices) -> Array:
    """Each of these users alone. If distances differ much, the best EE often serves only one."""
    starts, own = np.zeros((len(users), *strength.shape)), strength[users]
    starts[np.arange(len(users)), users] = total * _shares(own**2 * (own > _WEAK_BEAM))
    return starts


def drops(rng: Generator, optimum: Array, most: int) -> Array:
    """The optimum without each of its users in turn, for at most this many of them."""
    served = rng.permutation(np.flatnonzero(optimum.any(axis=1)))[:most]
    starts = np.repeat(optimum[None], len(served), axis=0)
    starts[np.arange(len(served)), served] = 0
    return starts


def hand_overs(rng: Generator, strength: Array, optima: list[Array], budget: float) -> Array:
    """In each optimum, give some user a run of beams around a strong one, and clear the others."""
    power = np.array(optima)
    count, users, beams = power.shape
    each, spent = np.arange(count), power.sum(axis=2)
    user = rng.integers(users, size=count)
    wanted = strength[user]

    in_the_way = np.einsum("ikm,im->ik", power, wanted) * rng.exponential(size=(count, users))
    replace = rng.random(count) < _REPLACE
    power[each[replace], in_the_way.argmax(axis=1)[replace]] = 0

    centre = (wanted * rng.exponential(size=(count, beams))).argmax(axis=1)
    reach = rng.integers(0, 2 + beams // _RUN_SHARE, size=count)
    run = (np.arange(beams) - (centre - reach)[:, None]) % beams <= 2 * reach[:, None]
    typical = spent.sum(axis=1) / np.maximum(np.count_nonzero(spent, axis=1), 1)
    power *= ~run[:, None]
    power[each, user] += _shares(wanted * run) * (typical * rng.uniform(0.5, 2, count))[:, None]
    power *= (budget / np.maximum(power.sum(axis=(1, 2)), budget))[:, None, None]
    return power


def splice(rng: Generator, power: Array, donor: Array, advantage: Array) -> Array:
    """`power`, with a run of beams as in `donor`, who has this (M,) advantage on each beam."""
    beams = len(advantage)
    first = rng.integers(beams, size=_RUNS_TRIED)
    length = rng.integers(beams // _RUN_SHARE, beams // 2, size=_RUNS_TRIED, endpoint=True)
    runs = (np.arange(beams) - first[:, None]) % beams < length[:, None]
    return np.where(runs[(runs * advantage).sum(axis=1).argmax()], donor, power)
