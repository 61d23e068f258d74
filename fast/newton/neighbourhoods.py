"""Propose changes among a few neighbouring users, while all others keep their powers.

With many users a move changes only a few, so it is wasteful to solve all anew. To those few, the
others matter in two ways. Their interference adds to the noise. And a watt on any beam harms them,
by an amount that we take as fixed.

A watt on beam m thus has a price c_m: that of its energy, plus that harm. In units of x = c·λ, the
few users gain if R − Σx rises above its present value D, that is, if R/(Σx + D) rises above 1. That
is an EE problem again, with ξ = 1 and a circuit power of D, and a small one. It is only a model, so
the search judges each proposal on the whole problem.
"""

import numpy as np
from numpy.random import Generator

from beamee.fast.kernels.system import BITS_PER_NAT, System, strength_of, system_with
from beamee.fast.newton.solver import look_at, rough_climb
from beamee.fast.newton.starts import drops, hand_overs, restarts
from beamee.model.inputs import Array, Indices

_SERVED = (3, 9)  # the fewest and the most neighbours that have power
_UNSERVED = 2  # neighbours that have none, for each of those
_LEAST_LUCK = 0.3  # They are ranked by their overlap, times a random factor from this to 1.
_SPARE_BEAMS = 5  # for each neighbour: beams that none of them uses yet
_HAND_OVERS, _RESTARTS, _DROPS = 2, 6, 1  # the starts in one neighbourhood
_FAINT = 0.05  # A restart spends up to this share of the few users' present Σx.
_LEAST_GAIN = 3e-3  # A climb ends on a step that gains less. The model is no more accurate.
_DOUBT = 1.5  # The harm is not truly fixed, so it is taken up to this many times higher or lower.
_ROOM = 10  # The few users may spend this many times their present Σx + D.
_LEAST_SURPLUS = 1e-3  # for D, as a share of a served user's mean rate
_LEAST_PRICE = 1e-9  # times the rate over the total power; with ξ = 0, a watt may seem free
_APART = 0.15  # A proposal must move this share of the few users' power,
_HOPELESS = 0.1  # and may lose, in the model, at most this share of a served user's mean rate.


class Surroundings:
    """An optimum `power` of the whole problem, as a few of its users see it. Rates are in nats."""

    def __init__(self, system: System, strength: Array, power: Array, ee: float) -> None:
        self.system, self.strength, self.power, self.ee = system, strength, power, ee
        self.rates, harm, price = look_at(system, power)
        self.price = max(price, _LEAST_PRICE * self.rates.sum() / power.sum())
        self.harm = np.einsum("knm,kn->km", system.gain, harm)  # to each user, by a watt on a beam
        spent = power.sum(axis=1)
        self.served = spent > 0
        # What each beam adds to R − price·total, if a user's beams share its part by their powers
        self.worth = np.einsum("k,km->m", self.rates / (spent + 1e-300) - self.price, power)
        self.mean_rate = self.rates.sum() / self.served.sum()
        self.length = np.sqrt(np.einsum("km,km->k", strength, strength)) + 1e-300

    def _neighbours(self, user: int, rng: Generator) -> Indices:
        """`user`, and a random choice of those that want the same beams."""
        overlap = np.einsum("km,m->k", self.strength, self.strength[user]) / self.length
        order = np.argsort(-overlap * rng.uniform(_LEAST_LUCK, 1, len(overlap)), kind="stable")
        order = order[order != user]
        served, size = self.served[order], rng.integers(*_SERVED, endpoint=True)
        return np.concatenate([[user], order[served][:size], order[~served][: _UNSERVED * size]])

    def _model(self, few: Indices, rng: Generator) -> tuple[System, Indices, Array]:
        """The small problem of these users, the beams that it covers, and their prices."""
        others = np.ones(len(self.power), bool)
        others[few] = False
        price = self.price + self.harm[others].sum(axis=0) * _DOUBT ** rng.uniform(-1, 1)
        noise = 1 + np.einsum("knm,m->kn", self.system.gain[few], self.power[others].sum(axis=0))
        gain = self.system.gain[few] / (noise[:, :, None] * price)

        in_use = self.power[few].any(axis=0)
        appeal = np.where(in_use, np.inf, strength_of(gain).max(axis=0))
        count = in_use.sum() + _SPARE_BEAMS * len(few)
        beams = np.sort(np.argsort(-appeal, kind="stable")[:count])
        spent = float((self.power[few] * price).sum())
        surplus = max(self.rates[few].sum() - spent, _LEAST_SURPLUS * self.mean_rate)
        small = system_with(gain[:, :, beams], _ROOM * (spent + surplus), 1.0, float(surplus))
        return small, beams, price[beams]

    def propose(self, user: int, rng: Generator) -> Array | None:
        """All (K, M) powers, with the best other optimum around `user`, unless it is hopeless."""
        few = self._neighbours(user, rng)
        small, beams, price = self._model(few, rng)
        now = self.power[few][:, beams] * price
        strength = strength_of(small.gain)
        starts = [
            *hand_overs(rng, strength, [now] * _HAND_OVERS, small.budget),
            *restarts(rng, strength, _FAINT * (now.sum() or small.circuit), _RESTARTS),
            *drops(rng, now, _DROPS),
        ]
        ends = [rough_climb(small, start, _LEAST_GAIN) for start in starts]
        for x, ee in sorted(ends, key=lambda end: -end[1]):
            if (1 - ee / BITS_PER_NAT) * (x.sum() + small.circuit) > _HOPELESS * self.mean_rate:
                break
            if np.abs(x - now).sum() > _APART * now.sum():
                power = self.power.copy()
                power[np.ix_(few, beams)] = x / price
                return power
        return None
