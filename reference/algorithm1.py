"""Algorithm 1: MM outside, Dinkelbach inside, and CVXPY for every F6.

Step numbers are the paper's. docs/departures.md explains the start of η and the stopping rule.
"""

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT, evaluate
from beamee.model.result import Result, Status, Trace
from beamee.model.settings import CYCLE_WINDOW, ROUNDING, Settings
from beamee.reference.f6 import ConicFailure, F6Solver
from beamee.reference.surrogate import Surrogate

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


def _stop(settings: Settings, history: list[float], residuals: list[float]) -> Status | None:
    """Step 14: the reason to stop, if there is one."""
    if residuals[-1] <= settings.tolerance:
        settling = residuals[-1] <= max([ROUNDING, *residuals[-2:-1]])
        return Status.CONVERGED if settling or len(history) > settings.max_iterations else None
    limit = settings.ee_tolerance
    if limit is not None and len(history) > 1 and abs(history[-1] - history[-2]) <= limit:
        return Status.SMALL_CHANGE
    if len(history) > CYCLE_WINDOW:
        recent, earlier = slice(-CYCLE_WINDOW, None), slice(-CYCLE_WINDOW)
        higher = max(history[recent]) > max(history[earlier]) * (1 + 1e-15)
        closer = min(residuals[recent]) < min(residuals[earlier]) * (1 - 1e-6)
        if not (higher or closer):
            fell = np.diff(history[recent]).min() < -1e-12 * history[-1]
            return Status.CYCLING if fell and settings.de == "frozen" else Status.STALLED
    return Status.ITERATION_LIMIT if len(history) > settings.max_iterations else None


def algorithm1(
    problem: Problem,
    start: Array,
    settings: Settings,
    solver: str | None = None,
    form: str = "exp_cone",
) -> Result:
    """Run Algorithm 1 from a feasible (K, M) `start`."""
    frozen = settings.de == "frozen"
    f6 = F6Solver(problem, frozen, solver, form)
    power = best = start  # step 1
    now = evaluate(problem, power)
    history, residuals, iterates, etas = [now.ee], [now.stationarity], [start], []
    highest, detail = now.ee, ""
    while (status := _stop(settings, history, residuals)) is None:  # steps 2 and 14
        surrogate = Surrogate(problem, power, frozen)  # steps 3 and 4
        try:
            power, eta = dinkelbach(surrogate, f6, problem.p_max)  # steps 5 to 12
        except ConicFailure as failure:
            status, detail = Status.SOLVER_FAILED, str(failure)
            break
        now = evaluate(problem, power)  # step 13
        history.append(now.ee)
        residuals.append(now.stationarity)
        if now.ee >= highest:
            best, highest = power, now.ee
        if settings.trace:
            iterates.append(power)
            etas.append(eta / NATS_PER_BIT)
        if settings.progress:
            settings.progress(len(history) - 1, now.ee, now.stationarity)
    if status is not Status.CONVERGED:
        power, now = best, evaluate(problem, best)
    no_mu = tuple(np.empty(0) for _ in etas)
    return Result(
        problem,
        power,
        now.ee,
        now.rates,
        now.stationarity,
        status,
        np.array(history),
        "reference",
        settings.de,
        solver=f6.solver.upper(),
        detail=detail,
        trace=Trace(np.array(iterates), tuple(etas), no_mu) if settings.trace else None,
    )
