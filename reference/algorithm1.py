"""Algorithm 1: MM outside, Dinkelbach inside, and CVXPY for every F6.

Step numbers are the paper's. docs/departures.md explains the start of η and the stopping rule.
"""

import numpy as np

from beamee.model.evaluation import evaluate
from beamee.model.inputs import Array
from beamee.model.logbook import Iterate, Logbook
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT
from beamee.model.result import Result
from beamee.model.settings import Settings
from beamee.reference.f6.solver import F6Solver
from beamee.reference.f6.surrogate import Surrogate
from beamee.reference.f6.verification import ConicFailure

_DINKELBACH_TOLERANCE = 1e-11  # ε1, relative to the numerator
_DINKELBACH_LIMIT = 100


def dinkelbach(surrogate: Surrogate, f6: F6Solver, budget: float) -> tuple[Array, Array]:
    """Steps 5 to 12: solve F5. Returns the (K, M) optimum and the sequence of η in nats/J."""
    sample = surrogate.at(surrogate.anchor)
    etas = [sample.value / surrogate.consumed(sample.power)]  # step 5
    for _ in range(_DINKELBACH_LIMIT):
        sample = f6.solve(surrogate, etas[-1], budget, near=sample)  # step 7
        consumed = surrogate.consumed(sample.power)
        surplus = sample.value - etas[-1] * consumed  # step 9: F, at the η that F6 was given
        etas.append(sample.value / consumed)  # step 8
        # Step 6. A binding budget is no reason to stop: a larger η may leave it slack.
        if surplus <= _DINKELBACH_TOLERANCE * sample.value or surrogate.problem.xi == 0:
            return sample.power, np.array(etas)
    raise ConicFailure(f"Dinkelbach's method did not settle in {_DINKELBACH_LIMIT} iterations.")


def algorithm1(problem: Problem, start: Array, settings: Settings, f6: F6Solver) -> Result:
    """Run Algorithm 1 from a feasible (K, M) `start`."""
    log = Logbook(problem, settings, _iterate(problem, start, np.empty(0)))  # step 1
    while log.status is None:  # steps 2 and 14
        surrogate = Surrogate(problem, log.last.power, settings.de == "frozen")  # steps 3 and 4
        try:
            power, etas = dinkelbach(surrogate, f6, problem.p_max)  # steps 5 to 12
        except ConicFailure as failure:
            log.fail(str(failure))
        else:
            log.add(_iterate(problem, power, etas))  # step 13
    return log.result("reference", f6.backend.name.upper(), f6.backend.note)


def _iterate(problem: Problem, power: Array, etas: Array) -> Iterate:
    model = evaluate(problem, power)
    return Iterate(power, model.rates, model.ee, model.stationarity, etas / NATS_PER_BIT)
