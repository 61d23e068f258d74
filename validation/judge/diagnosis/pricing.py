"""A solution is a true water-filling, but at the wrong level. Where did that level come from?"""

from collections.abc import Iterator

import numpy as np

from beamee.model.de import equivalent
from beamee.model.rates import NATS_PER_BIT, rates_in_nats
from beamee.validation.judge.diagnosis import departures
from beamee.validation.judge.diagnosis.conditions import Filling
from beamee.validation.judge.diagnosis.departures import EVIDENCE, Cause, suggested
from beamee.validation.judge.diagnosis.replay import printed_mu_max

_PROOF, _NEAR = 1e-5, 1e-3  # relative differences between two levels
_BITS = "bits and nats are mixed"


def _etas(filling: Filling) -> Iterator[tuple[Cause, float]]:
    """Each η, in nats, at which a reader's Dinkelbach loop may have come to rest."""
    step, point, power = filling.step, filling.point, filling.power
    yield Cause(), filling.eta
    if filling.name == "f6":
        return
    consumed = step.consumed(power)
    tangent = float(np.vdot(step.delta, power - step.anchor))
    gains = (departures.GAINS_ONCE,)
    other = step.in_reading(not step.frozen)
    mixed = "Γ is frozen in the water-filling, but η comes from the true DE at the new powers"
    if not step.frozen:
        mixed = "Γ follows the powers in the water-filling, but η comes from the anchor's Γ"
    yield Cause(mixed, gains), other.ratio(other.at(power))
    true_rate = float(rates_in_nats(power, equivalent(step.gain, power)).sum())
    text = "η is the true EE at the new powers, and not the ratio of F5"
    cause = Cause(f"Γ is frozen in the water-filling, but {text}", gains)
    yield cause if step.frozen else Cause(text), true_rate / consumed

    def trace(heard: np.ndarray) -> float:
        return float((heard / (1 + heard)).sum())

    at_anchor = trace(step.gamma_tilde / (1 + step.interference))
    now = trace(point.de.gamma_tilde / (1 + point.de.interference))
    if step.frozen:
        cause = Cause("Γ and Γ̃ are frozen, but the trace term in η follows the new powers", gains)
        for moved in (now, trace(step.gamma * power)):
            yield cause, (point.value + at_anchor - moved) / consumed
    cause = Cause("η has R⁺ at the anchor, as P1 is printed", (departures.P1_NUMERATOR,))
    yield cause, (step.rate - tangent) / consumed
    cause = Cause("ξ is dropped from the consumed power")
    yield cause, point.value / (filling.total + step.problem.circuit_power)
    # The logarithms alone are in bits. The tangent and the trace have none.
    cause = Cause(f"{_BITS}: η has log₂ beside terms in nats", (departures.BITS,))
    for term in {now, at_anchor if step.frozen else now}:
        logarithms = point.value + tangent + (at_anchor if step.frozen else now)
        yield cause, (logarithms / NATS_PER_BIT - tangent - term) / consumed


def _levels(filling: Filling) -> Iterator[tuple[Cause, float]]:
    """Each level that such an η leads to, with or without a slip in ξη."""
    xi, bits = filling.step.problem.xi, (departures.BITS,)
    slips = (
        (Cause(), xi),
        (Cause(f"{_BITS}: the water level has η in bits, but Γ and Δ are in nats", bits),
         xi / NATS_PER_BIT),
        (Cause(f"{_BITS}: the water level is off by ln 2", bits), xi * NATS_PER_BIT),
        (Cause("ξ is dropped from the water level"), 1.0),
    )  # fmt: skip
    for source, eta in _etas(filling):
        for slip, factor in slips:
            text = "; and ".join(filter(None, (source.text, slip.text)))
            entries = tuple(dict.fromkeys(source.departures + slip.departures))
            yield Cause(text, entries), factor * eta


def wrong_eta(filling: Filling) -> tuple[float, Cause]:
    """A known source of the level, with its relative miss. The miss is infinite if none fits."""
    level = filling.level
    if filling.name == "p2" or filling.step.problem.xi == 0 or level <= 0:
        return np.inf, Cause()
    # A cause must explain the level far better than the right price does.
    near = min(_NEAR, 0.1 * abs(filling.price / level - 1))
    fits = [(abs(value / level - 1), cause) for cause, value in _levels(filling) if cause.text]
    for miss, cause in fits:
        if miss <= min(_PROOF, near / 100):
            return miss, cause
    miss, cause = min(fits, key=lambda fit: fit[0])
    if miss <= near:
        return miss, cause._replace(text=f"{EVIDENCE}this: {cause.text}")
    return np.inf, Cause()


def wrong_mu(filling: Filling, right: Filling, limit: float) -> Cause:
    """An edge case of Algorithm 5 that explains the level. `right` is the right solution."""
    step = filling.step
    if filling.name == "p1":
        return Cause()
    if filling.unspent < -limit and abs(filling.level) < _NEAR * right.level:
        text = "the budget is ignored: it maximises the rate with no price on power"
        return Cause(text, (departures.NO_BUDGET,))
    if filling.unspent < -limit and abs(filling.level - filling.price) < _NEAR * filling.price:
        return Cause("the budget is ignored: the level is ξη, though that spends too much")
    if abs(filling.unspent) < limit and filling.level < 0:
        text = "it spends exactly Pmax, though the surrogate peaks below that"
        return Cause(text, (departures.WHOLE_BUDGET,))
    upper = printed_mu_max(step)
    if filling.unspent < 0 and right.level > upper and abs(filling.level / upper - 1) < _NEAR:
        text = f"μ is stuck at the printed upper end {upper:.6g}, but should be {right.level:.6g}"
        return Cause(text, (departures.MU_RANGE,))
    return Cause()


def unfinished_search(filling: Filling, budget_binds: bool) -> Cause:
    """What can still be said of a level that no known formula gives."""
    step = filling.step
    if budget_binds:
        early = "a search for μ that stops too early or has too narrow a range"
        if step.frozen and len(step.anchor) == 1:  # One sweep is exact then.
            return suggested(early)
        return suggested(
            "one sweep for each μ: bisection then drops the half that holds the true μ, and the "
            f"powers settle at a wrong one. The same would come of {early}",
            departures.ONE_SWEEP,
        )
    first = step.problem.xi * step.eta
    if filling.name in ("p1", "next_power") and 0.999 * first <= filling.level < filling.price:
        return suggested("Dinkelbach's method stopping too early, while η still rises")
    return Cause()
