"""Judge a conic solver's answer by residuals that are computed here, whatever its status says."""

from typing import NamedTuple

import numpy as np

from beamee.convex.backends import ConicFailure
from beamee.model.inputs import Array, Mask
from beamee.model.rates import Slopes, linear_gap
from beamee.reference.f6.parts import F5
from beamee.reference.f6.polish import DRY, DUST, kkt_residual, polish, violations
from beamee.reference.f6.program import Program
from beamee.reference.f6.surrogate import Sample

# A conic answer is used only if it is this close to feasible (relative to its total power)...
FEASIBILITY = 1e-6
# ...polishing it gains no more than this (relative to 1 nat plus the rate)...
SUBOPTIMALITY = 1e-6
# ...and the polished point meets the KKT conditions to this.
KKT = 1e-9
# With no polish, the gain of the best linear step decides, relative to the rate. Other settings
# are tried until it is below the first limit. The loss itself is about the square of the second.
PRECISE, USABLE = 1e-7, 1e-4
_MISSED_FLOOR = 1e-7  # the share by which an answer may miss a floor
_HELD = 1e-11  # One that misses by more may owe its value to that, and so beats no other.


class Answer(NamedTuple):
    """An answer that passed."""

    sample: Sample
    entries: Mask
    wish: Array  # (K, M): the gradient of F6's Lagrangian, over each entry's own terms
    conic_value: float  # see `Program.value`
    doubt: float  # the gain of the best linear step, over the rate; zero after a polish
    size: float = 0.0  # of F6's objective
    missed: float = 0.0  # the share by which it misses a floor


def _feasible(f5: F5, program: Program) -> Sample:
    sample = program.sample(f5)
    excess = np.abs(program.power() - sample.power).sum()
    excess /= sample.power.sum() + program.model.unit.min()
    if excess > FEASIBILITY:
        raise ConicFailure(f"its point is infeasible by {excess:.1e}")
    return sample


def polished(f5: F5, eta: float, program: Program) -> Answer:
    """The KKT point of the paper's F6 that lies beside the program's answer."""
    level, budget = f5.surrogate.problem.xi * eta, f5.surrogate.problem.p_max
    answer = _feasible(f5, program)
    best = polish(f5.surrogate, answer, level, budget, program.entries)
    residual = kkt_residual(best, level, budget, program.entries)
    if not residual <= KKT:
        raise ConicFailure(f"a KKT residual of {residual:.1e} remains")
    gain = best.value - answer.value - level * float(best.power.sum() - answer.power.sum())
    if not gain <= SUBOPTIMALITY * (1 + abs(best.value)):
        raise ConicFailure(f"its point is {gain:.1e} nats short of the optimum")
    return Answer(best, program.entries, violations(best, level, budget), program.value(), 0.0)


def unpolished(f5: F5, eta: float, program: Program) -> Answer:
    """The program's own answer with its dust cleared, judged by the solver's own multipliers."""
    sample, weights = _feasible(f5, program), program.weights()
    price = sum(part.price() for part in f5.parts)
    if not (np.isfinite(weights).all() and np.isfinite(price).all()):
        raise ConicFailure("its multipliers are not finite")

    def net_and_wish(sample: Sample) -> tuple[Array, Array]:
        net = Slopes(sample.parts, sample.own_gradient, sample.harm).weighted(weights) - price
        gained = weights[:, None] * sample.own_gradient
        terms = gained + np.abs(gained - net) + DRY * f5.weight * sample.delta
        return net, net / (terms + 1e-300)

    dry = net_and_wish(sample)[1] < -DRY
    sample = f5.surrogate.at(
        np.where(dry & _is_tiny(f5, sample, program.scales.rates), 0, sample.power)
    )
    net, wish = net_and_wish(sample)

    missed = max(part.miss(sample) for part in f5.parts)
    if not missed <= _MISSED_FLOOR:
        raise ConicFailure(f"its point misses a floor by {missed:.1e}")
    # The solver's figures for the minorants must be ours, wherever they matter.
    misfit = float(weights @ np.abs(sample.parts - program.model.rates.value))
    misfit += program.slack(sample.power)
    net, budget = np.where(program.entries, net, 0), f5.surrogate.problem.p_max
    gap = misfit + linear_gap(net, sample.power, budget)
    least_gap = min(gap, misfit + _gap_entry_by_entry(net, sample.power, program.scales.power))
    size = sum(part.size(sample) for part in f5.parts)
    if not least_gap <= USABLE * (program.scales.objective + size):
        raise ConicFailure(f"a linear step from its point would gain {gap / f5.weight:.1e} nats")
    doubt = max(gap / (size + 1e-300), 100 * missed)
    return Answer(sample, program.entries, wish, program.value(), doubt, size, missed)


def best_of(answers: list[Answer], f5: F5, eta: float) -> Answer:
    """The least doubtful of the answers to one F6, among those that no other clearly beats.

    A doubt only bounds the loss from above, so the answer with the least may lose the most.
    """
    if len(answers) == 1:
        return answers[0]
    valued = [(a, f5.numerator(a.sample) - eta * f5.denominator(a.sample)) for a in answers]
    beaten_below = max(
        (value - PRECISE * answer.size for answer, value in valued if answer.missed <= _HELD),
        default=-np.inf,
    )
    unbeaten = (answer for answer, value in valued if not value < beaten_below)
    return min(unbeaten, key=lambda answer: answer.doubt)


def _gap_entry_by_entry(net: Array, power: Array, unit: Array) -> float:
    """The gain of a linear step in which each power moves only on its own scale.

    One power may be a millionth of another. A step that hands it all of the other's would magnify
    the rounding error of its slope a million times, where the true F6 has long since bent.
    """
    best = np.where(net > 0, 2 * np.maximum(power, unit), 0)
    return float(np.vdot(net, best - power))


def _is_tiny(f5: F5, sample: Sample, scale: Array) -> Mask:
    """The powers that hardly change any rate, even a low one that must be accurate."""
    scale = np.where(f5.needy, np.minimum(np.abs(sample.parts) + 1e-300, scale), scale)
    total = max(sample.power.sum(), f5.anchor.power.sum()) or 1.0  # The answer may be all dust.
    effect = sample.own_gradient / scale[:, None] + sample.delta + 1 / total
    return sample.power * effect < DUST
