"""Which optimality condition does a wrong solution break, and where?

F6, P1, P2 and F5 are all solved by water-filling. An entry's marginal rate is the derivative of
F5's numerator by its power, and the entry is active if it has power. An allocation is optimal
exactly if

1. its powers are finite, not negative, and within the budget (P1 has none);
2. all active entries have one common marginal rate, and no inactive entry has a higher one;
3. that common rate is the price of power, or above it if the budget is spent. The price is ξη, with
   a given η in F6 and with the allocation's own in P1 and F5. In P2 it is zero.

A marginal rate is 1/(power + 1/γ) − h, where h is the harm to the other users. So condition 2 says
that power + 1/γ reaches the entry's water level, 1/(common rate + h). Since h differs from entry to
entry, the water levels themselves are not equal, even at the optimum.

Each breach is sized by the share of the power that would have to move to mend it.
"""

from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array, Mask
from beamee.model.rates import NATS_PER_BIT
from beamee.validation.judge.diagnosis.measures import largest, percent, place
from beamee.validation.judge.diagnosis.step import Step

NEGLIGIBLE = 1e-6  # of the total: what a conic solver may leave where there should be no power
_ABSURD = 1e12  # times the budget or the circuit power


class Breach(NamedTuple):
    """A condition that fails, in a sentence."""

    size: float
    text: str


def broken(step: Step, power: Array) -> Mask:
    """(K, M): true where the power is not finite, or too large to compute with."""
    scale = max(step.problem.p_max, step.problem.circuit_power)
    return ~(np.abs(power) < _ABSURD * scale)


class Filling:
    """A user's allocation, seen as a water-filling of the solution `name` in one `step`.

    Attributes:
        common_rate: the marginal rate that its entries would share, if power only moved between
            them.
        moves: (K, M) the watts that each entry would gain by going to that marginal rate.
        unevenness: the sum of their sizes, as a share of the total power.
        price: the common rate that it should have, unless it spends the budget.
    """

    def __init__(self, step: Step, name: str, given: Array, eta: float) -> None:
        self.step, self.name, self.given = step, name, given
        self.power = np.where(broken(step, given), 0, np.maximum(given, 0))
        self.point = step.at(self.power)
        self.total = float(self.power.sum())
        self.budget = np.inf if name == "p1" else step.problem.p_max
        self.eta = {"f6": eta, "p2": 0.0}.get(name, step.ratio(self.point))
        self.price = step.problem.xi * self.eta
        self.active = self.power > NEGLIGIBLE * self.total
        self._scale = self.total or step.problem.default_total
        steepness = step.steepness(self.point)
        self._give = 1 / np.maximum(steepness, 1e-30 * steepness.max() + 1e-200)
        self.common_rate = self._average_rate() if self.active.any() else self.price
        self.moves = self._moves_to(self.common_rate)
        self.unevenness = float(np.abs(self.moves).sum()) / self._scale

    def _moves_to(self, rate: float) -> Array:
        return np.maximum((self.point.marginal_rates - rate) * self._give, -self.power)

    def _average_rate(self) -> float:
        """An average of the marginal rates in which no entry gives up more power than it has."""
        counted, rates = self.active, self.point.marginal_rates
        while True:
            rate = float(np.average(rates[counted], weights=self._give[counted]))
            freed = self.power[self.active & ~counted].sum()
            rate -= float(freed / self._give[counted].sum())
            staying = counted & (self._moves_to(rate) > -self.power)
            if not staying.any() or (staying == counted).all():
                return rate
            counted = staying

    @property
    def unspent(self) -> float:
        """The share of the budget that is left; negative if it is exceeded."""
        return 1 - self.total / self.budget

    @property
    def mispricing(self) -> float:
        """The share of the power that would come or go, if the common rate were the price."""
        return float(np.abs(self._moves_to(self.price) - self.moves).sum()) / self._scale

    def _height(self, index: tuple[int, ...]) -> float:
        """The entry's power + 1/γ, in watts."""
        return float(self.power[index] + 1 / self.point.de.gamma[index])

    def _water_level(self, index: tuple[int, ...], rate: float) -> float:
        """The entry's 1/(rate + h), in watts. It is infinite if that price is not positive."""
        price = rate + 1 / self._height(index) - self.point.marginal_rates[index]
        return float(1 / price) if price > 0 else np.inf

    def _entry(self, index: tuple[int, ...]) -> str:
        power, rate = self.power[index], self.point.marginal_rates[index]
        return f"{place(index)} has {power:.4g} W and a marginal rate of {rate:.6g} nats/W"

    def _unequal(self, high: tuple[int, ...], low: tuple[int, ...]) -> str:
        text = f"Unequal marginal rates: {self._entry(high)}, but {self._entry(low)}."
        heights = [self._height(index) for index in (high, low)]
        levels = [self._water_level(index, self.common_rate) for index in (high, low)]
        if not np.isfinite([*heights, *levels]).all():
            return text
        return (
            f"{text} So these entries are not filled to their water levels: power + 1/γ is "
            f"{heights[0]:.5g} W and {heights[1]:.5g} W, but the water levels are "
            f"{levels[0]:.5g} W and {levels[1]:.5g} W."
        )

    def _of_marginal_rates(self) -> list[Breach]:
        active = np.where(self.active, self.moves, 0)
        inactive = np.where(self.active, 0, self.moves)
        low, high = (largest(np.where(self.active, side, -np.inf)) for side in (-active, active))
        unused = f"An inactive entry should have power: {self._entry(largest(inactive))}"
        if self.active.any():
            unused += f", while the entries with power average {self.common_rate:.6g} nats/W."
        else:
            unused = f"Every power is zero. {unused}."
        unequal = float(np.abs(active).sum()) / self._scale if low != high else 0.0
        return [
            Breach(unequal, self._unequal(high, low)),
            Breach(float(np.maximum(inactive, 0).sum()) / self._scale, unused),
        ]

    def _of_eta(self, size: float, average: str) -> list[Breach]:
        """The common rate is not ξη. The report states η in bits, and so shows the factor ln 2."""
        step, rate, eta = self.step, self.common_rate, self.eta / NATS_PER_BIT
        if self.name != "f6" and eta < 0:
            text = (
                f"These powers make the numerator of F5 negative, and so give η = {eta:.6g} "
                f"bit/Hz/J. The allocation that the step starts from already has an EE of "
                f"{step.eta / NATS_PER_BIT:.6g} bit/Hz/J."
            )
            return [Breach(float(self.active.any()), text)]
        text = (
            f"The water level does not match η, so too {'little' if rate > self.price else 'much'} "
            f"power is spent. {average}, but it should equal the price ξ·η·ln 2 = {self.price:.6g} "
            f"nats/W, where η = {eta:.6g} bit/Hz/J is "
            f"{'the η of F6' if self.name == 'f6' else 'the ratio of F5 at these powers'}."
        )
        index = largest(self.power)
        has, needs = (self._water_level(index, each) for each in (rate, self.price))
        if np.isfinite([has, needs]).all():
            text += (
                f" At {place(index)}, this makes the water level {has:.5g} W "
                f"instead of {needs:.5g} W."
            )
        if self.name == "f6" or rate <= 0:
            return [Breach(size, text)]
        implied = rate / step.problem.xi
        residual = self.point.value - implied * step.consumed(self.power)
        dinkelbach = (
            f"Dinkelbach's residual is not zero. That average marginal rate would be right for "
            f"η = {implied / NATS_PER_BIT:.6g} bit/Hz/J, but at this η the residual is "
            f"F = {residual / NATS_PER_BIT:.3g} bit/s/Hz."
        )
        return [Breach(size, text), Breach(size, dinkelbach)]

    def _of_price(self, budget_binds: bool) -> list[Breach]:
        rate = self.common_rate
        average = f"The average marginal rate of the entries with power is {rate:.6g} nats/W"
        spent = f"the powers add up to {self.total:.6g} W, and the budget is {self.budget:.6g} W"
        size = self.mispricing if rate < self.price else min(self.mispricing, self.unspent)
        if self.unspent < 0 and (budget_binds or rate >= self.price):
            size = 0.0
        exceeded = Breach(-self.unspent, f"The budget is exceeded: {spent}.")
        if rate > self.price and budget_binds:
            text = f"The budget is unspent: {spent}. {average}, so more power would be worth"
            return [exceeded, Breach(size, f"{text} its price.")]
        if self.name == "p2" or self.step.problem.xi == 0:
            text = f"{average}. It is negative, so less power would give more rate."
            return [exceeded, Breach(size if rate < 0 else 0.0, text)]
        return [exceeded, *self._of_eta(size, average)]

    def failures(self, budget_binds: bool, limit: float) -> list[str]:
        """The conditions that fail, the worst first. Slight ones are left out, but never all."""
        bad = broken(self.step, self.given)
        if bad.any():
            index = largest(bad)
            return [
                f"The powers should be finite, but {bad.sum()} of the {bad.size} powers are NaN, "
                f"infinite or far too large. For example, {place(index)} has "
                f"{self.given[index]:.4g} W."
            ]
        lowest = largest(-self.given)
        negative = Breach(
            float((self.power - self.given).sum()) / self._scale,
            f"A power is negative: {place(lowest)} has {self.given[lowest]:.4g} W.",
        )
        breaches = [*self._of_marginal_rates(), *self._of_price(budget_binds)]
        breaches.sort(key=lambda breach: -breach.size)
        worst = max(breaches[0].size, negative.size)
        least = min(worst, max(limit / 10, min(worst / 30, 10 * limit)))
        found = [b.text for b in (negative, *breaches) if b.size >= least and b.size > 0]
        return found or [
            f"No optimality condition fails by more than {percent(limit)}, so these powers may be "
            "another solution that is equally good."
        ]
