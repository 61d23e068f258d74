"""Algorithms 4 and 5 as a faithful reader writes them, to see whether they give a user's numbers.

Every iterate is compared, so a match is found wherever the user's own loop happened to stop.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamee.model.de import sum_of_others, to_beams
from beamee.model.inputs import Array
from beamee.validation.judge.diagnosis.measures import distance
from beamee.validation.judge.diagnosis.step import Point, Step

# What a round updates at once, from the same old powers
BY_ENTRY = "one entry"
BY_USER = "all of a user's beams"
ALL_USERS = "all users"  # though each goes through its own beams in turn
AT_ONCE = "all entries"
_MOST_ROUNDS = 40
_SETTLED = 3e-5


class Style(NamedTuple):
    """How a round is written: how much changes at a time, and whether Newton's steps are raw."""

    order: str
    raw_newton: bool = False

    @property
    def slow(self) -> bool:
        """Whether it goes entry by entry."""
        return self.order in (BY_ENTRY, ALL_USERS)


def _roots(gamma: Array, others: Array, rest: Array, cost: Array, start: Array, raw: bool) -> Array:
    """For S entries, the x ≥ 0 with ρ(x) = γ/(1 + γx) + Σ others/(rest + others·x) − cost = 0.

    `others` and `rest` are (K·N, S). From the left of the root Newton's method is safe, and the
    root of the first term alone lies there. The `raw` method begins at `start`.
    """
    x = start if raw else np.maximum(1 / cost - 1 / gamma, 0)
    for _ in range(50):
        own, shared = gamma / (1 + gamma * x), others / (rest + others * x)
        change = (own + shared.sum(axis=0) - cost) / (own**2 + (shared**2).sum(axis=0))
        before, x = x, x + change if raw else np.fmax(x + change, 0)
        # A raw step far to the left of every pole never comes back.
        if not ((np.abs(x - before) > 1e-4 * np.abs(x)) & (own + shared.max(axis=0) > 0)).any():
            break
    return np.fmax(x, 0)


def one_round(step: Step, point: Point, price: float, style: Style) -> Array:
    """The (K, M) powers after one round over all entries, with the gains held as at `point`."""
    power, gamma, cost = point.power.copy(), point.de.gamma, step.delta + price
    load = 1 / point.de.u  # (K̄ + Γ̃)/σ²
    # Entries that have no power and want none are passed over.
    users, beams = np.nonzero(
        (power > 0) | (point.marginal_rates > price) | (style.order != AT_ONCE)
    )
    size = {BY_USER: power.shape[1], AT_ONCE: max(len(users), 1)}.get(style.order, 1)
    for first in range(0, len(users), size):
        k, m = users[first : first + size], beams[first : first + size]
        if style.order == ALL_USERS and m[0] == 0:
            load = 1 / point.de.u
        others = step.gain[:, :, m] * (np.arange(len(power))[:, None, None] != k)
        others, old = others.reshape(load.size, -1), power[k, m]
        if not old.any() and (gamma[k, m] + (1 / load.ravel()) @ others <= cost[k, m]).all():
            continue
        rest = load.reshape(-1, 1) - others * old
        power[k, m] = _roots(gamma[k, m], others, rest, cost[k, m], old, style.raw_newton)
        load = load + (others @ (power[k, m] - old)).reshape(load.shape)
    return power


def after(step: Step, point: Point, price: float, style: Style) -> Point | None:
    """The point after one round, or None if the powers run away."""
    power = one_round(step, point, price, style)
    tame = power.sum() < 1e9 * max(step.problem.p_max, step.problem.circuit_power)
    return step.at(power, point) if tame else None


def _rounds(step: Step, style: Style) -> range:
    """Entry by entry, a round of a large problem is slow, so fewer are replayed."""
    affordable = 10_000 // step.anchor.size if style.slow else _MOST_ROUNDS
    return range(int(np.clip(affordable, 3, _MOST_ROUNDS)))


def algorithm4(step: Step, style: Style, price: float | None = None) -> Iterator[Array]:
    """The powers after each round. Without a fixed `price`, each has Dinkelbach's next η."""
    point = step.at(step.anchor)
    for _ in _rounds(step, style):
        current = step.problem.xi * step.ratio(point) if price is None else price
        following = after(step, point, current, style)
        if following is None or distance(following.power, point.power) < _SETTLED:
            return
        point = following
        yield point.power


def loses_all_power(step: Step, style: Style, price: float | None = None) -> bool:
    """Whether some round of Algorithm 4 leaves no power at all. A negative η is taken as zero."""
    point = step.at(step.anchor)
    for _ in _rounds(step, style):
        current = step.problem.xi * max(step.ratio(point), 0.0) if price is None else price
        following = after(step, point, current, style)
        if following is None or distance(following.power, point.power) < _SETTLED:
            return False
        if not following.power.any():
            return True
        point = following
    return False


def printed_mu_max(step: Step) -> float:
    """The paper's upper end of the range of μ."""
    others = sum_of_others(to_beams(step.gain, 1 / (1 + step.gamma_tilde)))
    return float((step.gamma + others - step.delta).max())


def algorithm5(step: Step, style: Style) -> Iterator[Array]:
    """The powers after the one round at each μ of the bisection."""
    point, low, high = step.at(step.anchor), 0.0, printed_mu_max(step)
    for _ in _rounds(step, style):
        mu = (low + high) / 2
        following = after(step, point, mu, style)
        if following is None:
            return
        change, point = distance(following.power, point.power), following
        yield point.power
        if change < _SETTLED and high - low < 1e-3 * mu:
            return
        low, high = (low, mu) if point.power.sum() < step.problem.p_max else (mu, high)
