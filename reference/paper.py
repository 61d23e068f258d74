"""The paper's own problem, as three parts. Together they are its F5 and F6:

    F5   maximise  Σ_k R_k / (ξ·Σλ + M·Pc + Ps)       subject to  Σλ <= Pmax
    F6   maximise  Σ_k R_k − η·(ξ·Σλ + M·Pc + Ps)     subject to  Σλ <= Pmax

Here R_k is user k's minorant: its R⁺ less the tangent of its R⁻, which f6/minorants.py states.
"""

import cvxpy as cp

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.optimality.evaluation import evaluate
from beamee.reference.f6.minorants import Minorants
from beamee.reference.f6.parts import F5, Part, Task, Terms
from beamee.reference.f6.surrogate import Sample, Surrogate
from beamee.runs.logbook import Iterate


class SumRate(Part):
    """The numerator, Σ_k R_k."""

    def numerator(self, sample: Sample) -> float:
        return sample.value

    def nats_that_matter(self, sample: Sample) -> float:
        return sample.value

    def pose(self, model: Minorants) -> Terms:
        return Terms(gain=cp.sum(model.rates))


class Consumption(Part):
    """The denominator, ξ·Σλ + M·Pc + Ps. In F6 it costs η for each watt."""

    def __init__(self, xi: float, circuit: float) -> None:
        self.xi, self.circuit = xi, circuit
        self.divides = xi > 0
        self.eta = cp.Parameter()

    def denominator(self, sample: Sample) -> float:
        return self.xi * float(sample.power.sum()) + self.circuit

    def set_eta(self, eta: float) -> None:
        self.eta.value = eta

    def pose(self, model: Minorants) -> Terms:
        return Terms(gain=-self.eta * (self.xi * model.total + self.circuit))

    def price(self) -> float:
        return self.xi * float(self.eta.value)

    def inverse_unit(self, f5: F5) -> Array:
        return f5.anchor.delta + self.price() / self.scale


class Budget(Part):
    """The constraint Σλ <= Pmax."""

    def __init__(self, p_max: float) -> None:
        self.p_max = p_max

    def pose(self, model: Minorants) -> Terms:
        self._within = model.total / self.p_max <= 1
        return Terms(constraints=[self._within])

    def price(self) -> float:
        return self.scale * float(self._within.dual_value) / self.p_max

    def inverse_unit(self, f5: F5) -> float:
        return 1 / self.p_max


def paper_task(problem: Problem) -> Task:
    """Maximise the EE within the budget."""

    def assess(power: Array) -> Iterate:
        model = evaluate(problem, power)
        return Iterate(power, model.rates, model.ee, model.stationarity)

    parts = [SumRate(), Consumption(problem.xi, problem.circuit_power), Budget(problem.p_max)]
    return Task(problem, parts, assess)


def paper_f5(problem: Problem, anchor: Array, frozen: bool = False) -> F5:
    """The F5 of one MM step from the (K, M) `anchor`."""
    return F5(Surrogate(problem, anchor, frozen), paper_task(problem).parts)
