"""Propose changes among a few neighbouring users, while all others keep their powers.

With many users a move changes only a few, so it is wasteful to solve all anew. To those few, the
others matter in two ways. Their interference adds to the noise. And a watt on any beam harms them,
by an amount that we take as fixed.

A watt on beam m thus has a price c_m: that of its energy, plus that harm. In units of x = c·λ, the
few users gain if R − Σx rises above its present value D, that is, if R/(Σx + D) rises above 1. That
is an EE problem again, with ξ = 1 and a circuit power of D, and a small one. It is only a model, so
the search judges each proposal on the whole problem.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from beamee.fast.kernels.system import BITS_PER_NAT, System, strength_of, system_with
from beamee.fast.newton.atlas import ROUGH
from beamee.fast.newton.solver import look_at, rough_climb
from beamee.fast.newton.starts import drops, hand_overs, restarts
from beamee.model.inputs import Array, Indices

_SERVED, _UNSERVED = 4, 7  # neighbours that have power, and that have none
_LEAST_LUCK = 0.3  # They are ranked by their overlap, times a random factor from this to 1.
_SPARE_BEAMS = 64  # that none of them uses yet
_HAND_OVERS, _RESTARTS, _DROPS = 5, 5, 2  # the starts in one neighbourhood
_DOUBT = 3.0  # The harm is not truly fixed, so it is taken up to this many times higher or lower.
_ROOM = 10  # The few users may spend this many times their present Σx + D.
_LEAST_SURPLUS = 1e-3  # for D, as a share of a served user's mean rate
_LEAST_PRICE = 1e-9  # times the rate over the total power; with ξ = 0, a watt may seem free
_APART = 0.25  # A proposal must move this share of the few users' power.


class Proposal(NamedTuple):
    """New powers for some users."""

    users: Indices
    power: Array  # (len(users), M)

    def applied(self, power: Array, budget: float) -> Array:
        """A changed copy of the (K, M) `power`, within the budget."""
        power = power.copy()
        power[self.users] = self.power
        return power * (budget / max(power.sum(), budget))


class Surroundings:
    """An optimum `power` of the whole problem, as a few of its users see it. Rates are in nats.

    No proposal leads back to `power`, or to the `best` allocation that is known.
    """

    def __init__(self, system: System, strength: Array, power: Array, best: Array) -> None:
        self.system, self.strength, self.power, self.best = system, strength, power, best
        self.rates, harm, price = look_at(system, power)
        self.price = max(price, _LEAST_PRICE * self.rates.sum() / power.sum())
        self.harm = np.einsum("knm,kn->km", system.gain, harm)  # to each user, by a watt on a beam
        self.served = power.sum(axis=1) > 0
        self.mean_rate = self.rates.sum() / self.served.sum()
        self.length = np.sqrt(np.einsum("km,km->k", strength, strength)) + 1e-300

    def _neighbours(self, user: int, rng: Generator) -> Indices:
        """`user`, and a random choice of those that want the same beams."""
        overlap = np.einsum("km,m->k", self.strength, self.strength[user]) / self.length
        order = np.argsort(-overlap * rng.uniform(_LEAST_LUCK, 1, len(overlap)), kind="stable")
        order = order[order != user]
        served = self.served[order]
        return np.concatenate([[user], order[served][:_SERVED], order[~served][:_UNSERVED]])

    def _model(self, few: Indices, rng: Generator) -> tuple[System, Indices, Array]:
        """The small problem of these users, the beams that it covers, and their prices."""
        others = np.ones(len(self.power), bool)
        others[few] = False
        price = self.price + self.harm[others].sum(axis=0) * _DOUBT ** rng.uniform(-1, 1)
        noise = 1 + np.einsum("knm,m->kn", self.system.gain[few], self.power[others].sum(axis=0))
        gain = self.system.gain[few] / (noise[:, :, None] * price)

        in_use = self.power[few].any(axis=0)
        appeal = np.where(in_use, np.inf, strength_of(gain).max(axis=0))
        beams = np.sort(np.argsort(-appeal, kind="stable")[: in_use.sum() + _SPARE_BEAMS])
        spent = float((self.power[few] * price).sum())
        surplus = max(self.rates[few].sum() - spent, _LEAST_SURPLUS * self.mean_rate)
        small = system_with(gain[:, :, beams], _ROOM * (spent + surplus), 1.0, float(surplus))
        return small, beams, price[beams]

    def propose(self, user: int, rng: Generator) -> Proposal | None:
        """The best other optimum among the neighbours of `user`, unless it looks hopeless."""
        few = self._neighbours(user, rng)
        small, beams, price = self._model(few, rng)
        now, best = (power[few][:, beams] * price for power in (self.power, self.best))
        strength = strength_of(small.gain)
        starts = [
            *hand_overs(rng, strength, [now] * _HAND_OVERS, small.budget),
            *restarts(rng, strength, 2 * (now.sum() or small.circuit), _RESTARTS),
            *drops(rng, now, _DROPS),
        ]
        ends = [rough_climb(small, start, ROUGH) for start in starts]
        for x, ee in sorted(ends, key=lambda end: -end[1]):
            if (1 - ee / BITS_PER_NAT) * (x.sum() + small.circuit) > self.mean_rate:
                break  # This loses more than a whole user's rate.
            if all(np.abs(x - known).sum() > _APART * known.sum() for known in (now, best)):
                power = np.zeros((len(few), self.power.shape[1]))
                power[:, beams] = x / price
                return Proposal(few, power)
        return None
