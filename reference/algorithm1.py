"""Algorithm 1: MM outside, Dinkelbach inside, and CVXPY for every F6.

Step numbers are the paper's. docs/departures.md explains the start of η and the stopping rule.
What is maximised, and within what, is the `Task`: paper.py holds the paper's own.
"""

import numpy as np

from beamee.convex.backends import ConicFailure
from beamee.model.inputs import Array
from beamee.model.rates import NATS_PER_BIT
from beamee.reference.f6.parts import F5, Task
from beamee.reference.f6.solver import F6Solver
from beamee.reference.f6.surrogate import Surrogate
from beamee.runs.logbook import Logbook
from beamee.runs.run import Run
from beamee.runs.settings import Settings

_DINKELBACH_LIMIT = 100


def dinkelbach(f5: F5, f6: F6Solver) -> tuple[Array, Array]:
    """Steps 5 to 12: solve F5. Returns the (K, M) optimum and the sequence of η in nats/J."""
    sample = f5.anchor
    etas = [f5.numerator(sample) / f5.denominator(sample)]  # step 5
    for _ in range(_DINKELBACH_LIMIT):
        sample = f6.solve(f5, etas[-1], near=sample)  # step 7
        numerator, denominator = f5.numerator(sample), f5.denominator(sample)
        surplus = numerator - etas[-1] * denominator  # step 9: F, at the η that F6 was given
        etas.append(numerator / denominator)  # step 8
        # Step 6. A binding budget is no reason to stop: a larger η may leave it slack.
        if surplus <= f6.accuracy * abs(numerator) or not f5.is_a_fraction:
            return sample.power, np.array(etas)
    raise ConicFailure(f"Dinkelbach's method did not settle in {_DINKELBACH_LIMIT} iterations.")


def algorithm1(task: Task, start: Array, settings: Settings, f6: F6Solver) -> Run:
    """Run Algorithm 1 from a feasible (K, M) `start`."""
    log = Logbook(settings, task.assess(start))  # step 1
    while log.status is None:  # steps 2 and 14
        surrogate = Surrogate(task.problem, log.last.power, settings.de == "frozen")  # steps 3, 4
        try:
            power, etas = dinkelbach(F5(surrogate, task.parts, log.gain), f6)  # steps 5 to 12
        except ConicFailure as failure:
            log.fail(str(failure))
        else:
            log.add(task.assess(power)._replace(etas=etas / NATS_PER_BIT))  # step 13
    return log.run("reference", f6.backend.name.upper(), f6.backend.note)
