"""Judge a conic solver's answer by residuals that are computed here, whatever its status says."""

from typing import NamedTuple

import numpy as np

from beamee.model.rates import linear_gap
from beamee.reference.f6.forms import Program
from beamee.reference.f6.polish import kkt_residual, polish, without_dust
from beamee.reference.f6.surrogate import Sample, Surrogate

# A conic answer is used only if it is this close to feasible (relative to its total power)...
FEASIBILITY = 1e-6
# ...polishing it gains no more than this (relative to 1 nat plus the rate)...
SUBOPTIMALITY = 1e-6
# ...and the polished point meets the KKT conditions to this.
KKT = 1e-9
# With no polish, the gain of the best linear step decides, relative to the rate. Other settings
# are tried until it is below the first limit. The loss itself is about the square of the second.
PRECISE, USABLE = 1e-7, 1e-4


class ConicFailure(RuntimeError):
    """No answer of the conic solver passed the checks."""


class Answer(NamedTuple):
    """An answer that passed."""

    sample: Sample
    conic_value: float  # see `Program.value`
    doubt: float  # the gain of the best linear step, over the rate; zero after a polish


def _feasible(surrogate: Surrogate, program: Program, budget: float) -> Sample:
    raw = program.power()
    if not np.isfinite(raw).all():
        raise ConicFailure("its powers are not finite")
    power = np.maximum(raw, 0)
    excess = max(float(power.sum()) / budget - 1, float(-program.x.value.min()))
    if excess > FEASIBILITY:
        raise ConicFailure(f"its point is infeasible by {excess:.1e}")
    return surrogate.at(power / max(1, power.sum() / budget))


def polished(surrogate: Surrogate, program: Program, level: float, budget: float) -> Answer:
    """The KKT point beside the program's answer."""
    answer = _feasible(surrogate, program, budget)
    best = polish(surrogate, answer, level, budget, program.entries)
    residual = kkt_residual(best, level, budget, program.entries)
    if not residual <= KKT:
        raise ConicFailure(f"a KKT residual of {residual:.1e} remains")
    gain = best.value - answer.value - level * float(best.power.sum() - answer.power.sum())
    if not gain <= SUBOPTIMALITY * (1 + abs(best.value)):
        raise ConicFailure(f"its point is {gain:.1e} nats short of the optimum")
    return Answer(best, program.value(surrogate), 0.0)


def unpolished(surrogate: Surrogate, program: Program, level: float, budget: float) -> Answer:
    """The program's own answer, with only its dust cleared."""
    answer = _feasible(surrogate, program, budget)
    if answer.power.any():
        answer = without_dust(surrogate, answer, level, budget)
    net = np.where(program.entries, answer.gradient - level, 0)
    gap = linear_gap(net, answer.power, budget)
    if not gap <= USABLE * (1 + abs(answer.value)):
        raise ConicFailure(f"a linear step from its point would gain {gap:.1e} nats")
    return Answer(answer, program.value(surrogate), gap / (abs(answer.value) + 1e-300))
