"""Refine a conic answer to the KKT point beside it.

An interior-point method leaves dust on every entry and gets about half the digits of λ. A few
Newton steps remove both errors, and the gain they find measures how good the answer was.
"""

import numpy as np

from beamee.model.inputs import Array, Mask
from beamee.reference.f6.surrogate import Sample, Surrogate
from beamee.workers.threads import poll

_MAX_STEPS = 60
_EXACT = 1e-13  # a KKT residual that needs no more steps
_GOOD = 1e-10  # one that will do, if a step no longer halves it
_ROUNDING = 1e-12  # of a value or a total, relative to its terms
# The other users' terms cancel at the optimum, but their rounding error stays. So this share of
# them counts among an entry's terms.
_CANCELLED = 1e-4
_RIDGE = 1e-13  # picks a step where the optimum is not unique
# Dust is power that changes the objective by less than this many nats
DUST = 1e-6
# on an entry whose gradient is below the level by at least this share.
DRY = 1e-4
_AT_BUDGET = 1e-7  # An interior-point answer this close to the budget is meant to meet it.


def violations(sample: Sample, level: float, budget: float) -> Array:
    """(K, M) net gradient at the best multiplier, relative to each entry's own terms.

    At the optimum it is zero where there is power and at most zero elsewhere.
    """
    level = _with_multiplier(sample, level, budget)
    terms = sample.own_gradient + level
    return (sample.gradient - level) / np.maximum(terms + _CANCELLED * sample.delta, 1e-300)


def kkt_residual(sample: Sample, level: float, budget: float, entries: Mask) -> float:
    """The worst violation of F6's KKT conditions among `entries`."""
    violation = violations(sample, level, budget)
    return float(np.where(sample.power > 0, np.abs(violation), violation)[entries].max(initial=0))


def _with_multiplier(sample: Sample, level: float, budget: float) -> float:
    total = sample.power.sum()
    if total < budget * (1 - _ROUNDING):
        return level
    weight = sample.power / (sample.own_gradient + level + _CANCELLED * sample.delta + 1e-300)
    return max(level, float(np.vdot(sample.gradient, weight) / weight.sum()))


def _face_step(curvature: Array, gradient: Array, on_budget: bool) -> tuple[Array, float]:
    """The Newton step, keeping the total if `on_budget`, and the budget's multiplier."""
    if not on_budget:
        scale = 1 / np.sqrt(np.diag(curvature) + 1e-200)
        matrix = curvature * scale * scale[:, None] + _RIDGE * np.eye(len(scale))
        return scale * np.linalg.solve(matrix, scale * gradient), 0.0
    # The flattest entry makes up for the others, so the total is kept exactly.
    pivot = int(np.diag(curvature).argmin())
    rest = np.arange(len(gradient)) != pivot
    columns = curvature[:, rest] - curvature[:, [pivot]]
    step = np.zeros(len(gradient))
    step[rest], _ = _face_step(
        columns[rest] - columns[pivot], gradient[rest] - gradient[pivot], False
    )
    step[pivot] = -step.sum()
    return step, float(gradient[pivot] - curvature[pivot] @ step)


def _climb_model(curvature: Array, gradient: Array, power: Array, room: float) -> Array:
    """Climb a quadratic model from `power`, fixing each bound that blocks the way."""
    power, free = power.copy(), np.ones(len(power), dtype=bool)
    on_budget = room <= 0 and _face_step(curvature, gradient, True)[1] > 0
    while free.any():
        poll()
        step = np.zeros(len(power))
        step[free], _ = _face_step(curvature[np.ix_(free, free)], gradient[free], on_budget)
        limits = np.divide(power, -step, out=np.ones(len(power)), where=power + step < 0)
        growth = step.sum()
        to_budget = room / growth if not on_budget and growth > room else 1.0
        length = min(limits.min(), to_budget)
        power = np.maximum(power + length * step, 0)
        if length == 1:
            break
        gradient, room = gradient - length * (curvature @ step), max(room - length * growth, 0)
        if length == to_budget:
            on_budget = True
        else:
            free &= limits > length
            power[~free] = 0
    return power


def _without_dust(surrogate: Surrogate, sample: Sample, level: float, budget: float) -> Sample:
    """Zero the entries that are tiny and want to be smaller, and close a tiny gap to the budget."""
    total = sample.power.sum()
    binding = total > budget * (1 - _AT_BUDGET)
    if binding:
        level = _with_multiplier(sample, level, total)
    weight = sample.power * (sample.own_gradient + sample.delta + 1 / total)
    power = np.where((weight < DUST) & (sample.gradient < level * (1 - DRY)), 0, sample.power)
    if binding and power.any():
        power *= budget / power.sum()
    return surrogate.at(power, sample)


def polish(
    surrogate: Surrogate, sample: Sample, level: float, budget: float, entries: Mask
) -> Sample:
    """Newton's method on surrogate − level * total over `entries`, from a near optimum."""
    if sample.power.any():
        sample = _without_dust(surrogate, sample, level, budget)
    residual = np.inf
    for _ in range(_MAX_STEPS):
        previous, residual = residual, kkt_residual(sample, level, budget, entries)
        if residual < _EXACT or previous / 2 < residual < _GOOD:
            break
        violation = np.where(entries & (sample.power == 0), violations(sample, level, budget), 0)
        moving = (sample.power > 0) | (violation > 0)
        room = budget - sample.power.sum()
        target = np.zeros_like(sample.power)
        target[moving] = _climb_model(
            surrogate.curvature(sample, moving),
            sample.gradient[moving] - level,
            sample.power[moving],
            room if room > _ROUNDING * sample.power.sum() else 0.0,
        )
        floor = sample.value - _ROUNDING * (abs(sample.value) + np.vdot(sample.delta, sample.power))
        for length in 0.5 ** np.arange(30):
            trial = surrogate.at((1 - length) * sample.power + length * target, sample)
            if trial.value - level * (trial.power.sum() - sample.power.sum()) >= floor:
                break
        sample = trial
    return sample
