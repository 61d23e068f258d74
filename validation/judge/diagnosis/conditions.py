"""Which optimality condition does a wrong solution break, and where?

F6, P1, P2 and F5 are all solved by water-filling. An entry's water level is the slope of F5's
numerator by its power. An allocation is optimal exactly if

1. its powers are finite, not negative, and within the budget (P1 has none);
2. all entries with power have one level, and no entry without power has a higher one;
3. that level is the price of power, or above it if the budget is spent. The price is ξη, with a
   given η in F6 and with the allocation's own in P1 and F5. In P2 it is zero.

Each breach is sized by the share of the power that would have to move to mend it.
"""

from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array, Mask
from beamee.model.rates import NATS_PER_BIT
from beamee.validation.judge.diagnosis.measures import largest, percent, place
from beamee.validation.judge.diagnosis.step import Step

DUST = 1e-6  # of the total: what a conic solver may leave where there should be no power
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
        level: the level that its entries would share, if power only moved between them.
        moves: (K, M) the watts that each entry would gain by going to that level.
        unevenness: the sum of their sizes, as a share of the total power.
        price: the level that it should have, unless it spends the budget.
    """

    def __init__(self, step: Step, name: str, given: Array, eta: float) -> None:
        self.step, self.name, self.given = step, name, given
        self.power = np.where(broken(step, given), 0, np.maximum(given, 0))
        self.point = step.at(self.power)
        self.total = float(self.power.sum())
        self.budget = np.inf if name == "p1" else step.problem.p_max
        self.eta = {"f6": eta, "p2": 0.0}.get(name, step.ratio(self.point))
        self.price = step.problem.xi * self.eta
        self.wet = self.power > DUST * self.total
        self._scale = self.total or step.problem.default_total
        steepness = step.steepness(self.point)
        self._give = 1 / np.maximum(steepness, 1e-30 * steepness.max() + 1e-200)
        self.level = self._common_level() if self.wet.any() else self.price
        self.moves = self._moves_to(self.level)
        self.unevenness = float(np.abs(self.moves).sum()) / self._scale

    def _moves_to(self, level: float) -> Array:
        return np.maximum((self.point.levels - level) * self._give, -self.power)

    def _common_level(self) -> float:
        """An average of the levels in which no entry gives up more power than it has."""
        counted = self.wet
        while True:
            level = float(np.average(self.point.levels[counted], weights=self._give[counted]))
            freed = self.power[self.wet & ~counted].sum()
            level -= float(freed / self._give[counted].sum())
            staying = counted & (self._moves_to(level) > -self.power)
            if not staying.any() or (staying == counted).all():
                return level
            counted = staying

    @property
    def unspent(self) -> float:
        """The share of the budget that is left; negative if it is exceeded."""
        return 1 - self.total / self.budget

    @property
    def mispricing(self) -> float:
        """The share of the power that would come or go, if the level went to the price."""
        return float(np.abs(self._moves_to(self.price) - self.moves).sum()) / self._scale

    def _entry(self, index: tuple[int, ...]) -> str:
        power, level = self.power[index], self.point.levels[index]
        return f"{place(index)} has {power:.4g} W at the level {level:.6g}"

    def _of_levels(self) -> list[Breach]:
        wet, dry = np.where(self.wet, self.moves, 0), np.where(self.wet, 0, self.moves)
        low, high = (largest(np.where(self.wet, side, -np.inf)) for side in (-wet, wet))
        unequal = f"Unequal water levels: {self._entry(high)}, but {self._entry(low)}."
        thirsty = (
            f"A dry entry should have power: {self._entry(largest(dry))}, above the "
            f"{'common level' if self.wet.any() else 'price'} of {self.level:.6g}."
        )
        return [
            Breach(float(np.abs(wet).sum()) / self._scale if low != high else 0.0, unequal),
            Breach(float(np.maximum(dry, 0).sum()) / self._scale, thirsty),
        ]

    def _of_price(self, budget_binds: bool) -> list[Breach]:
        xi, level = self.step.problem.xi, f"the common level {self.level:.6g}"
        spent = f"{self.total:.6g} W of {self.budget:.6g} W"
        size = self.mispricing if self.level < self.price else min(self.mispricing, self.unspent)
        if self.unspent < 0 and (budget_binds or self.level >= self.price):
            size = 0.0
        breaches = [Breach(-self.unspent, f"The budget is exceeded: it spends {spent}.")]
        if self.level > self.price and budget_binds:
            text = f"The budget is unspent: it spends {spent}, though {level} is above the price"
            return [*breaches, Breach(size, f"{text} of {self.price:.6g}.")]
        if self.name == "p2" or xi == 0:
            text = f"The level should not be negative: at {level}, less power would give more rate."
            return [*breaches, Breach(size if self.level < 0 else 0.0, text)]
        amount = "too little" if self.level > self.price else "too much"
        text = (
            f"The level does not match η: {level} should be ξη = {self.price:.6g}, for "
            f"η = {self.eta / NATS_PER_BIT:.6g} bit/Hz/J. So it spends {amount}."
        )
        breaches.append(Breach(size, text))
        if self.name != "f6":
            eta = self.level / xi
            residual = self.point.value - eta * self.step.consumed(self.power)
            text = (
                f"Dinkelbach's residual is not zero: the level stands for η = "
                f"{eta / NATS_PER_BIT:.6g} bit/Hz/J, where F = {residual / NATS_PER_BIT:.3g} "
                "bit/s/Hz."
            )
            breaches.append(Breach(size, text))
        return breaches

    def failures(self, budget_binds: bool, limit: float) -> list[str]:
        """The conditions that fail, the worst first. Faint ones are left out, but never all."""
        bad = broken(self.step, self.given)
        if bad.any():
            index = largest(bad)
            return [
                f"The powers should be finite, but {bad.sum()} of {bad.size} are not, or are "
                f"absurdly large: {place(index)} has {self.given[index]:.4g} W."
            ]
        lowest = largest(-self.given)
        negative = Breach(
            float((self.power - self.given).sum()) / self._scale,
            f"Power is negative: {place(lowest)} has {self.given[lowest]:.4g} W.",
        )
        breaches = [*self._of_levels(), *self._of_price(budget_binds)]
        breaches.sort(key=lambda breach: -breach.size)
        worst = max(breaches[0].size, negative.size)
        least = min(worst, max(limit / 10, min(worst / 30, 10 * limit)))
        found = [b.text for b in (negative, *breaches) if b.size >= least and b.size > 0]
        return found or [
            f"No condition fails by more than {percent(limit)}: the optimum is not unique."
        ]
