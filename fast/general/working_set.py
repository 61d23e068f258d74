"""The S entries that one Newton step may move, and the slopes of the rates in them."""

from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel
from beamee.fast.compiler.simd import dot
from beamee.fast.general.lagrangian import Gradient, harm_at
from beamee.fast.kernels.linalg import zero_vector
from beamee.fast.kernels.objective import Objective, Point
from beamee.model.inputs import Array, Indices

_ENTERING = 0.1  # An idle entry joins if it wants power at least this share as much as any does.


class WorkingSet(NamedTuple):
    """Entry s belongs to user[s] and beam[s]."""

    user: Indices  # (S,)
    beam: Indices  # (S,)
    place: Indices  # (K·M,): s for each of the flattened powers, or −1


@kernel
def working_set(point: Point, gradient: Gradient) -> WorkingSet:
    """The entries in use, and on each beam the idle one that wants power most."""
    weights, net = gradient
    users, beams = net.shape
    place = np.empty(users * beams, np.int64)
    wish = zero_vector(beams)
    suitor = np.empty(beams, np.int64)
    keenest = 0.0
    for k in range(users):
        for m in range(beams):
            place[k * beams + m] = -1
            if net[k, m] > 0 and point.power[k, m] == 0:
                keen = net[k, m] / (weights[k] * point.gamma[k, m] + net[k, m])
                if keen > wish[m]:
                    wish[m] = keen
                    suitor[m] = k
                    keenest = max(keenest, keen)

    user = np.empty(len(point.beam) + beams, np.int64)
    beam = np.empty(len(user), np.int64)
    size = 0
    for k in range(users):
        for m in point.beam[point.first[k] : point.first[k + 1]]:
            user[size], beam[size] = k, m
            size += 1
    for m in range(beams):
        if wish[m] > _ENTERING * keenest:
            user[size], beam[size] = suitor[m], m
            size += 1
    for s in range(size):
        place[user[s] * beams + beam[s]] = s
    return WorkingSet(user[:size], beam[:size], place)


@kernel
def on_entries(entries: WorkingSet, values: Array) -> Array:
    """The (S,) entries of a (K, M) array."""
    picked = np.empty(len(entries.user))
    for s in range(len(picked)):
        picked[s] = values[entries.user[s], entries.beam[s]]
    return picked


@kernel
def rate_slopes(objective: Objective, point: Point, entries: WorkingSet) -> Array:
    """(K, S): the derivative of each f_k by each entry."""
    users, modes = point.u.shape
    harm = harm_at(objective, point)
    slopes = np.empty((users, len(entries.user)))
    for s in range(len(entries.user)):
        owner, m = entries.user[s], entries.beam[s]
        for k in range(users):
            slopes[k, s] = -dot(harm[k], objective.beam_gain[m, k * modes :], modes)
        gamma = point.gamma[owner, m]
        slopes[owner, s] = gamma / (1 + gamma * point.power[owner, m])
    return slopes
