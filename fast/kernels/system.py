"""A problem in the form that compiled code takes. It is made once for a run, or for a search."""

import math
from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem

BITS_PER_NAT = 1 / math.log(2)


class System(NamedTuple):
    """The gains, Pmax, ξ and M·Pc + Ps. Powers are in watts."""

    gain: Array  # (K, N, M): Ω/σ²
    beam_gain: Array  # (M, K·N): the same, beam by beam
    budget: float
    xi: float
    circuit: float


def system_with(gain: Array, budget: float, xi: float, circuit: float) -> System:
    """The system with these (K, N, M) gains over the noise."""
    gain = np.ascontiguousarray(gain)
    return System(gain, gain.reshape(-1, gain.shape[2]).T.copy(), budget, xi, circuit)


def system_of(problem: Problem) -> System:
    """The system of a problem with one noise power."""
    gain = problem.omega / problem.noise
    return system_with(gain, problem.p_max, problem.xi, problem.circuit_power)


def strength_of(gain: Array) -> Array:
    """(K, M) from (K, N, M) gains: each user's gain on each beam, over its largest."""
    strength = gain.sum(axis=1)
    return strength / (strength.max(axis=1, keepdims=True) + 1e-300)  # A user may have no gain.
