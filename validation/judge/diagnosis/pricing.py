"""A solution is a true water-filling, but at the wrong price. Where did that price come from?"""

from collections.abc import Iterator

import numpy as np

from beamee.model.de import equivalent
from beamee.model.rates import NATS_PER_BIT, rates_in_nats
from beamee.validation.judge.diagnosis import departures
from beamee.validation.judge.diagnosis.conditions import Filling
from beamee.validation.judge.diagnosis.departures import EVIDENCE, Cause, suggested
from beamee.validation.judge.diagnosis.replay import printed_mu_max

_PROOF, _NEAR = 1e-5, 1e-3  # relative differences between two prices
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
    other = step.in_variant(not step.frozen)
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
    cause = Cause(
        "η is computed with R⁺ held at the anchor, as P1 is printed", (departures.P1_NUMERATOR,)
    )
    yield cause, (step.rate - tangent) / consumed
    cause = Cause("ξ is dropped from the consumed power")
    yield cause, point.value / (filling.total + step.problem.circuit_power)
    # The logarithms alone are in bits. The tangent and the trace have none.
    cause = Cause(
        f"{_BITS}: η is computed with log₂ beside terms that are in nats", (departures.BITS,)
    )
    for term in {now, at_anchor if step.frozen else now}:
        logarithms = point.value + tangent + (at_anchor if step.frozen else now)
        yield cause, (logarithms / NATS_PER_BIT - tangent - term) / consumed


def _prices(filling: Filling) -> Iterator[tuple[Cause, float]]:
    """Each price that such an η leads to, with or without a slip in ξη."""
    xi, bits = filling.step.problem.xi, (departures.BITS,)
    slips = (
        (Cause(), xi),
        (Cause(f"{_BITS}: the price ξη has η in bits, but Γ and Δ are in nats", bits),
         xi / NATS_PER_BIT),
        (Cause(f"{_BITS}: the price ξη is off by a factor of ln 2", bits), xi * NATS_PER_BIT),
        (Cause("ξ is dropped from the price ξη"), 1.0),
    )  # fmt: skip
    for source, eta in _etas(filling):
        for slip, factor in slips:
            text = "; and ".join(filter(None, (source.text, slip.text)))
            entries = tuple(dict.fromkeys(source.departures + slip.departures))
            yield Cause(text, entries), factor * eta


def wrong_eta(filling: Filling) -> tuple[float, Cause]:
    """A known source of the price, with its relative miss. The miss is infinite if none fits."""
    used = filling.common_rate
    if filling.name == "p2" or filling.step.problem.xi == 0 or used <= 0:
        return np.inf, Cause()
    # A cause must explain the price that was used far better than the right price does.
    near = min(_NEAR, 0.1 * abs(filling.price / used - 1))
    fits = [(abs(value / used - 1), cause) for cause, value in _prices(filling) if cause.text]
    for miss, cause in fits:
        if miss <= min(_PROOF, near / 100):
            return miss, cause
    miss, cause = min(fits, key=lambda fit: fit[0])
    if miss <= near:
        return miss, cause._replace(text=f"{EVIDENCE}this: {cause.text}")
    return np.inf, Cause()


def wrong_mu(filling: Filling, right: Filling, limit: float) -> Cause:
    """An edge case of Algorithm 5 that explains the price. `right` is the right solution."""
    step = filling.step
    if filling.name == "p1":
        return Cause()
    if filling.unspent < -limit and abs(filling.common_rate) < _NEAR * right.common_rate:
        text = "the budget is ignored: these powers maximise the rate with no price on power"
        return Cause(text, (departures.NO_BUDGET,))
    if (
        filling.unspent < -limit
        and abs(filling.common_rate - filling.price) < _NEAR * filling.price
    ):
        text = "the budget is ignored: the price stays at ξη, although that spends too much"
        return Cause(text)
    if abs(filling.unspent) < limit and filling.common_rate < 0:
        text = "exactly Pmax is spent, although the surrogate is largest at a lower total power"
        return Cause(text, (departures.WHOLE_BUDGET,))
    upper = printed_mu_max(step)
    if (
        filling.unspent < 0
        and right.common_rate > upper
        and abs(filling.common_rate / upper - 1) < _NEAR
    ):
        text = (
            f"μ is stuck at the printed upper end of its range, {upper:.6g} nats/W, but it should "
            f"be {right.common_rate:.6g} nats/W"
        )
        return Cause(text, (departures.MU_RANGE,))
    return Cause()


def unfinished_search(filling: Filling, budget_binds: bool) -> Cause:
    """What can still be said of a price that no known formula gives."""
    step = filling.step
    if budget_binds:
        early = "a search for μ that stops too early or has too narrow a range"
        if step.frozen and len(step.anchor) == 1:  # One round is exact then.
            return suggested(early)
        return suggested(
            "making only one round of water-filling for each μ. Bisection then discards the half "
            "of the range that holds the true μ, and ends at a wrong μ. They are also consistent "
            f"with {early}",
            departures.ONE_ROUND,
        )
    first = step.problem.xi * step.eta
    if (
        filling.name in ("p1", "next_power")
        and 0.999 * first <= filling.common_rate < filling.price
    ):
        return suggested("Dinkelbach's method stopping too early, while η still rises")
    return Cause()
