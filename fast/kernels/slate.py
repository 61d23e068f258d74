"""How an iterate passes between Python and compiled code: on arrays that Python owns.

Compiled code returns only plain numbers. To return an array, Numba would run Python code in a
place where it cannot survive Ctrl-C.
"""

from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel
from beamee.fast.kernels.linalg import copy_matrix, copy_vector
from beamee.fast.kernels.objective import Objective, evaluate, stationarity
from beamee.fast.kernels.system import BITS_PER_NAT
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.runs.logbook import Iterate

MOST_INNER_STEPS = 300  # of Algorithm 4 or 5
Figures = tuple[float, float, int, int]  # EE, stationarity, and how many η and μ there are


class Slate(NamedTuple):
    """The present iterate, in nats."""

    power: Array  # (K, M)
    interference: Array  # (K, N)
    gamma: Array  # (K, M): kept only in the frozen variant
    gamma_tilde: Array  # (K, N): also a warm start for the next DE
    rates: Array  # (K,)
    etas: Array
    mus: Array
    step: Array  # (K, M): the last MM step, and
    guess: Array  # (K, M): the next iterate, as head_start.py expects it


def slate_with(problem: Problem, start: Array, guess: Array) -> Slate:
    """A slate that holds copies of the (K, M) `start` and `guess`."""
    interference, gamma_tilde = np.full((2, *problem.omega.shape[:2]), np.inf)
    etas, mus = np.empty((2, MOST_INNER_STEPS))
    power, gamma, step = start.copy(), np.empty(start.shape), np.zeros(start.shape)
    rates = np.empty(len(start))
    return Slate(power, interference, gamma, gamma_tilde, rates, etas, mus, step, guess.copy())


@kernel
def write_figures(slate: Slate, true: Objective, frozen: bool, etas: Array, mus: Array) -> Figures:
    """Evaluate the powers on the slate, and return the numbers that go with them."""
    point = evaluate(true, slate.power, slate.gamma_tilde)
    copy_matrix(slate.interference, point.interference)
    if frozen:
        copy_matrix(slate.gamma, point.gamma)
    copy_matrix(slate.gamma_tilde, point.gamma_tilde)
    copy_vector(slate.rates, point.rates)
    copy_vector(slate.etas, etas)
    copy_vector(slate.mus, mus)
    return point.ratio, stationarity(true, point), len(etas), len(mus)


def read(slate: Slate, figures: Figures) -> Iterate:
    """A copy of what is on the slate, in bits."""
    ee, residual, n_etas, n_mus = figures
    return Iterate(
        slate.power.copy(),
        slate.rates * BITS_PER_NAT,
        ee * BITS_PER_NAT,
        residual,
        slate.etas[:n_etas] * BITS_PER_NAT,
        slate.mus[:n_mus] * BITS_PER_NAT,
    )
