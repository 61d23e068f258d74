"""The marks that the paper's pseudocode leaves on a solution, if it is followed as printed."""

from collections.abc import Callable, Iterator

import numpy as np

from beamee.model.inputs import Array, Mask
from beamee.validation.judge.diagnosis import departures, pricing, replay
from beamee.validation.judge.diagnosis.conditions import Filling, broken
from beamee.validation.judge.diagnosis.departures import Cause, suggested
from beamee.validation.judge.diagnosis.measures import distance, percent
from beamee.validation.judge.diagnosis.replay import ALL_USERS, AT_ONCE, BY_ENTRY, BY_USER, Style
from beamee.workers.threads import preload

_LONGEST_CYCLE = 6
_RETURN = 0.1  # A cycle comes back to within this share of its first move.
_SURE_RETURN = 1e-3  # With this share, no better fit is looked for.
_NEARLY = 0.03  # A solution is nearly right if at most this share of its power is misplaced.
_REFRESHING = "recomputing Γ after each round without a line search"


def _least(function: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """Where a function of one variable is least in a range, and its value there."""
    preload("scipy.optimize")
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(function, bounds=(low, high), options={"maxiter": 30})
    return float(found.x), float(found.fun)


def _overshoots(filling: Filling, price: float) -> Mask:
    """(K, M): true where Newton's first step from the anchor passes the pole at −1/γ."""
    step = filling.step
    start = step.at(step.anchor)
    landing = step.anchor + (start.marginal_rates - price) / step.steepness(start)
    return 1 + start.de.gamma * landing <= 0


def _breakdown(filling: Filling, right: Filling) -> Cause:
    """Powers that are not finite or far too large, and signals too weak for bisection."""
    step, name = filling.step, filling.name
    bad = broken(step, filling.given)
    runaway = bad.any() or filling.total > 1e3 * right.total > 0
    if runaway and name == "next_power" and step.problem.xi == 0:
        return suggested("solving P1 first, which has no bound if ξ = 0", departures.P1_FIRST)
    if runaway and name != "p2" and step.rate == 0:
        text = "a first η of zero, which makes power free and the water level infinite"
        return suggested(text, departures.ZERO_ETA)
    if bad.any():
        # Later rounds spread a NaN to every entry.
        passing = _overshoots(filling, right.common_rate)
        if passing.any() and (
            bad.all() or (bad.sum() > 1 and (passing | ~right.active)[bad].all())
        ):
            text = "Newton steps that land below −1/γ. The logarithm is not defined there"
            return suggested(f"{text}, so the steps end in NaN or infinity", departures.OVERSHOOT)
        finite = np.isfinite(filling.given).all()
        return Cause("" if finite else "the values include NaN or infinity")
    # The last bit of μ moves the total by about this share of the budget.
    coarse = np.finfo(float).eps / (step.gamma.max() * step.problem.p_max)
    if name != "p1" and right.unspent < 1e-6 and 1e-6 < abs(filling.unspent) < 10 * coarse:
        text = "signals so weak that no floating-point μ spends the budget"
        return suggested(text, departures.WITHIN_EPSILON)
    return Cause()


def _return_ratio(filling: Filling, price: float | None, style: Style, most: int) -> float:
    """How near further rounds come back to the user's powers, as a share of the first's move."""
    step, point, gaps = filling.step, filling.point, []
    for _ in range(most):
        current = step.problem.xi * step.ratio(point) if price is None else price
        following = replay.after(step, point, current, style)
        if following is None:
            break
        point = following
        gaps.append(distance(point.power, filling.power))
    return min(gaps[1:]) / gaps[0] if len(gaps) > 1 and gaps[0] > 1e-4 else np.inf


def _best_return(filling: Filling, right: Filling, style: Style) -> float:
    """The least such ratio at any price, since the user's search has ended at one of its own."""
    prices: list[float | None] = [right.common_rate]
    if filling.name in ("p1", "next_power"):
        prices += [filling.price, None]
    likely = min(_return_ratio(filling, price, style, _LONGEST_CYCLE) for price in prices)
    if (
        likely < _SURE_RETURN
        or not right.common_rate > 0
        or (style.slow and filling.power.size > 200)
    ):
        return likely

    def ratio(log_factor: float) -> float:
        return min(_return_ratio(filling, right.common_rate * np.exp(log_factor), style, 2), 10.0)

    grid = np.sinh(np.linspace(-5.5, 4, 20)) / 10
    ratios = [ratio(x) for x in grid]
    best = int(np.clip(np.argmin(ratios), 1, len(grid) - 2))
    if min(ratios) < 0.9:
        ratios.append(_least(ratio, grid[best - 1], grid[best + 1])[1])
    return min(likely, *ratios)


def _cycle(variants: list[tuple[Filling, Filling]]) -> Cause:
    """The kind of round that leads away from the user's powers, and most nearly back again."""
    back = (
        "When such rounds of water-filling are run from your powers, they do not settle. They "
        "follow a cycle that returns to your powers"
    )
    best, cause = _RETURN, Cause()
    for filling, right in variants:
        frozen = filling.step.frozen
        orders = [] if frozen else [BY_ENTRY]
        if len(filling.power) > 1:
            orders += [AT_ONCE, ALL_USERS, BY_USER] if frozen else [AT_ONCE]
        for order in orders:
            if best < _SURE_RETURN or (ratio := _best_return(filling, right, Style(order))) >= best:
                continue
            faults = {} if frozen else {departures.GAINS_ONCE: _REFRESHING}
            if order != BY_ENTRY:
                faults = {departures.ALL_AT_ONCE: f"updating {order} at once"} | faults
            best, cause = ratio, suggested(f"{' and '.join(faults.values())}. {back}", *faults)
    return cause


def _reproduces(filling: Filling, style: Style, near: float) -> bool:
    """Whether the printed algorithms pass through the user's powers, for lack of rounds."""
    step, name = filling.step, filling.name

    def fits(power: Array) -> bool:
        if distance(power, filling.power) > near:
            return False
        # Sound code that is merely stopped early would have equal marginal rates.
        unevenness = Filling(step, name, power, filling.eta).unevenness
        return unevenness > 1e-6 and 0.5 < filling.unevenness / unevenness < 2

    if name != "p2" and step.problem.xi > 0:
        price = filling.price if name == "f6" else None
        if any(map(fits, replay.algorithm4(step, style, price))):
            return True
    powers = [] if name == "p1" else list(replay.algorithm5(step, style))
    return any(map(fits, powers)) or any(distance(p, filling.power) <= near for p in powers[-1:])


def _reproduced(filling: Filling, near: float, raw_newton: bool) -> Cause:
    """Replay the printed algorithms, with the fewest faults first."""
    several = len(filling.power) > 1
    orders: tuple[str, ...] = (BY_ENTRY, AT_ONCE, BY_USER, ALL_USERS)
    if raw_newton:  # Every replay takes time, so the rarer mixtures are left out.
        orders = (BY_ENTRY, AT_ONCE) if filling.step.frozen else (AT_ONCE,)
    for order in orders if several else (AT_ONCE,):
        if not _reproduces(filling, Style(order, raw_newton), near):
            continue
        faults = {}
        if raw_newton:
            faults[departures.OVERSHOOT] = "Newton steps that overshoot"
        if several and order != BY_ENTRY:
            faults[departures.ALL_AT_ONCE] = f"updating {order} at once"
        if filling.name != "f6":
            faults[departures.ONE_ROUND] = "making only one round for each price"
        elif order == BY_ENTRY or not faults:
            faults[departures.ONE_ROUND] = "making too few rounds"
        if not filling.step.frozen:
            faults[departures.GAINS_ONCE] = _REFRESHING
        text = " and ".join(faults.values())
        return suggested(f"{text}. A water-filling written that way gives your powers", *faults)
    return Cause()


def _emptied_by_newton(filling: Filling, right: Filling) -> Cause:
    """Entries lack their power only where Newton's first step passes the pole."""
    missing = ~filling.active & (right.power > 1e-3 * right.total)
    passing = _overshoots(filling, right.common_rate)
    # If most entries overshoot, any that are missing would fit by chance.
    chance = passing[right.active].mean() ** missing.sum()
    if missing.any() and passing[missing].all() and chance < 0.05:
        text = (
            "Newton steps that overshoot. On every entry that wrongly has no power, the first "
            "Newton step lands below −1/γ"
        )
        return suggested(text, departures.OVERSHOOT)
    return Cause()


def _creeps(filling: Filling, right: Filling) -> Cause:
    """Rounds that have not settled are left with the part of the error that rounds remove slowly.

    Any other error is mostly gone after one round, or points elsewhere.
    """
    off_price = abs(filling.unspent) if right.unspent < 1e-6 else filling.mispricing
    following = replay.after(filling.step, filling.point, right.common_rate, Style(BY_ENTRY))
    if following is None or filling.unevenness < max(1e-5, 0.2 * off_price):
        return Cause()
    before, after = ((power - right.power).ravel() for power in (filling.power, following.power))
    left = float(np.linalg.norm(after) / np.linalg.norm(before))
    if 0.5 < left < 1 and before @ after > 0.9 * left * (before @ before):
        text = (
            "too few rounds of water-filling, such as one for each price. One more round moves "
            f"your powers towards the solution, but still leaves {percent(left)} of their error"
        )
        return suggested(text, departures.ONE_ROUND)
    return Cause()


def _no_power(filling: Filling, f6_is_right: bool) -> Cause:
    """Zero powers hold no trace of their cause. Name the simplest failure whose replay has them."""
    step, name = filling.step, filling.name
    if name == "p2" or step.problem.xi == 0:
        return Cause()
    text = "taking R⁺ at the anchor in P1's numerator. More power can then only lower the ratio"
    numerator = suggested(text, departures.P1_NUMERATOR)
    if f6_is_right:  # The water-filling works, so the fault is in η.
        return numerator
    refreshing = {departures.GAINS_ONCE: _REFRESHING}
    overshoot = {departures.OVERSHOOT: "Newton steps that overshoot and are then set to zero"}
    at_once = {departures.ALL_AT_ONCE: f"updating {AT_ONCE} at once"}
    failures = [(refreshing, Style(BY_ENTRY)), (overshoot, Style(BY_ENTRY, raw_newton=True))]
    if len(filling.power) > 1:
        failures += [(at_once, Style(AT_ONCE)), (at_once | refreshing, Style(AT_ONCE))]
    test = (
        "Other bugs can also leave no power. To narrow them down, give the stage f6 too, which is "
        "your water-filling at one fixed η."
    )
    price, advice = (filling.price, "") if name == "f6" else (None, test)
    for faults, style in failures:
        posed = step.in_variant(frozen=departures.GAINS_ONCE not in faults)
        if replay.loses_all_power(posed, style, price):
            text = "On this problem, a water-filling written that way loses all its power"
            return suggested(f"{' and '.join(faults.values())}. {text}", *faults, advice=advice)
    return Cause() if name == "f6" else numerator._replace(advice=advice)


def _stopped_early(filling: Filling, right: Filling) -> Cause:
    """Every condition nearly holds, and no entry that matters is missing.

    A larger error gets no such cause, since an early stop then looks like any other error.
    """
    off = distance(filling.power, right.power)
    missing = ~filling.active & (right.power > 1e-3 * right.total)
    if max(off, filling.unevenness) > _NEARLY or missing.any():
        return Cause()
    return suggested(
        "a loop that was stopped early, since every optimality condition nearly holds",
        advice="Tighten the thresholds of your loops, and raise their limits on the number of "
        "iterations. The objective is flat near its optimum, so it settles long before the powers "
        "do. If the error does not shrink, the cause lies elsewhere.",
    )


def _rescaled(filling: Filling, limit: float) -> Cause:
    """Powers that spend the budget, and are a multiple of a true water-filling."""
    if abs(filling.unspent) > 1e-6:
        return Cause()

    def scaled(log_factor: float) -> Filling:
        return Filling(filling.step, filling.name, filling.power * np.exp(log_factor), filling.eta)

    best, unevenness = _least(lambda x: scaled(x).unevenness, -5, 5)
    if unevenness > min(limit, filling.unevenness) / 30:
        return Cause()
    return suggested(
        f"a water-filling of {scaled(best).total:.6g} W that is then scaled onto the budget. "
        "Scaling makes the marginal rates unequal, so it cannot make up for a wrong μ. Bisection "
        "can end at a wrong μ if it makes only one round for each μ"
    )


def _causes(
    pairs: list[tuple[Filling, Filling]], limit: float, f6_is_right: bool
) -> Iterator[Cause]:
    filling, right = pairs[0]
    yield _breakdown(filling, right)
    if broken(filling.step, filling.given).any() or filling.given.min() < -limit * filling.total:
        return
    if not filling.active.any():
        yield _no_power(filling, f6_is_right)
    off = min(distance(f.power, r.power) for f, r in pairs)
    even = [(f, r) for f, r in pairs if f.unevenness <= off / 30]
    if even:
        yield min((pricing.wrong_eta(f) for f, _ in even), key=lambda fit: fit[0])[1]
    yield from (pricing.wrong_mu(f, r, limit) for f, r in even)

    variants = {f.step.frozen: (f, r) for f, r in pairs[::-1]}  # the best fit in each
    both = [variants[frozen] for frozen in (True, False) if frozen in variants]
    if filling.unevenness < 1e-6:  # That settles the variant.
        both = pairs[:1]
    for raw_newton in (False, True):
        yield from (_reproduced(f, min(limit, off / 10), raw_newton) for f, _ in both)
    if not even:
        yield _cycle(both)
        yield from (_emptied_by_newton(f, r) for f, r in both)
    yield _creeps(filling, right)
    yield from (
        pricing.unfinished_search(f, r.unspent < limit)
        for f, r in even
        if abs(f.unspent) > limit / 10
    )
    yield from (_rescaled(f, limit) for f, _ in both)
    yield _stopped_early(filling, right)


def recognise(pairs: list[tuple[Filling, Filling]], limit: float, f6_is_right: bool) -> Cause:
    """The cause of a wrong solution, or an empty one.

    Each pair is the user's solution and the right one, in a step that the user may have meant.
    The pair that fits best comes first. `f6_is_right` says that the user also gave a right F6.
    """
    return next((cause for cause in _causes(pairs, limit, f6_is_right) if cause.text), Cause())
