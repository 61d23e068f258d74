"""The methods "waterfill" and "newton" for any goal."""

from dataclasses import replace
from functools import partial

import numpy as np

from beamee.fast.general.minorant import step_formula, with_barrier
from beamee.fast.general.opening import DENSE
from beamee.fast.general.runner import NO_GUESS, Runner
from beamee.fast.kernels.objective import EXACT, FROZEN, TRUE
from beamee.fast.kernels.system import BITS_PER_NAT
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.objectives.formula import Formula
from beamee.objectives.goal import NO_ROOM, Goal, reachable, towards_floors
from beamee.runs.logbook import Iterate, Logbook
from beamee.runs.phases import FINE, REACHED, two_phases
from beamee.runs.run import Run, Trace
from beamee.runs.settings import Settings
from beamee.runs.status import Status

_MOST_STEPS = 150  # of one Newton run; those that converge rarely need a third of it
# The first penalty of each attempt. A soft one is quickest, and a stiff one stays nearer its start.
_STIFFNESS = (0.3, 30.0, 3000.0)
# The penalty and the steps of each attempt at an MM step. Beside a weak user the minorants are
# sharply curved, and a penalty makes a narrow valley of each. A far softer one keeps that wide.
_MM_ATTEMPTS = ((0.3, _MOST_STEPS), (1e-4, 1000), (30.0, 1000), (3000.0, _MOST_STEPS))
# If all fail: the shares of the way to the last one's end to begin at, and the penalties from each.
_RETREATS, _STAGES = (1.0, 1e-3, 1e-6), (0.3, 1e-4, 0.3, 1e-4)
# The penalty of the last attempt. A floor that can barely be met has a huge multiplier. A softer
# penalty lets the step drift below that floor, where the multiplier then grows too slowly.
_WALL = 1e9
_HELD = 1e-10  # Even a tiny miss of such a floor is worth much, so that attempt may miss no more.
_STEP_TOLERANCE, _USABLE_STEP = 1e-11, 1e-7  # on the residual of one MM step
_RESCUE_STEPS = 30  # of MM, to bring Newton's method to a better start
_TILT = 0.9  # The last start leaves the first user all of its power, and the last user this share.
_MANY_ENTRIES = 400  # With more in use, it pays to solve a second problem for a sparse guess.
_GUESS_TOLERANCE = 1e-3
_BARRIERS = 10.0 ** -np.arange(1, 9)  # the weights of a barrier in turn, as shares of the size
_SAME_VALUE = 1e-3  # Within floors that leave no room, the value differs by less than this share.


def _iterate(runner: Runner) -> Iterate:
    power = runner.problem.rows.scaled_inside(runner.power)
    return Iterate(
        power, runner.rates * BITS_PER_NAT, runner.value * BITS_PER_NAT, runner.stationarity
    )


def evaluated(problem: Problem, goal: Goal, power: Array) -> Runner:
    """A runner that stands at `power`."""
    runner = Runner(problem, goal, power)
    runner.evaluate()
    return runner


def _sparse_guess(runner: Runner) -> Array:
    """For an MM step from a dense anchor: sparse powers whose minorants keep the anchor's rates.

    The opening's minorants may be negative, and a root or a logarithm of them has no value.
    """
    many = max(_MANY_ENTRIES, DENSE * sum(runner.power.shape))
    if runner.goal.custom is None or np.count_nonzero(runner.power) <= many:
        return NO_GUESS
    least_share = towards_floors(runner.goal._replace(floors=runner.rates.copy()))
    helper = Runner(runner.problem, least_share, runner.power)
    helper.run(helper.formula, EXACT, _MOST_STEPS, _GUESS_TOLERANCE, _STIFFNESS[0])
    return helper.power


def _is_solved(runner: Runner) -> bool:
    return runner.residual <= _USABLE_STEP and runner.violation <= 1 - REACHED


def _step_from_inside(runner: Runner, formula: Formula, kind: int, guess: Array) -> bool:
    """Solve F5 with a barrier that fades.

    Its solution may lie where a minorant under a root is zero. That edge is curved, and Newton's
    method cannot move along it once it is there.
    """
    anchor = runner.power.copy()
    runner.evaluate()
    for weight in _BARRIERS * runner.size:
        barred = with_barrier(formula, weight)
        if barred is None:
            return False
        runner.power[:] = anchor
        runner.run(barred, kind, _MOST_STEPS, _STEP_TOLERANCE, _STIFFNESS[0], guess=guess)
        guess = runner.power.copy()
    return _is_solved(runner)


def _step_in_stages(runner: Runner, formula: Formula, kind: int, failed: Array) -> bool:
    """Solve F5 from where an attempt `failed`, and then again from each end.

    The penalties are sized for the anchor and the guess. If the anchor has next to no power, the
    solution's rates can be a million times its own, and only an attempt shows how large they are.
    """
    anchor = runner.power.copy()
    for share in _RETREATS:
        guess = anchor + share * (failed - anchor)
        for stiffness in _STAGES:
            runner.run(formula, kind, 2 * _MOST_STEPS, _STEP_TOLERANCE, stiffness, guess=guess)
            if _is_solved(runner):
                return True
            guess = runner.power.copy()
            runner.restart(anchor)
    return False


def mm_step(runner: Runner, frozen: bool, gain: float) -> bool:
    """Move to the solution of F5 at the runner's point, and say whether it was found."""
    anchor = runner.power.copy()
    formula = step_formula(runner.goal, runner.formula, runner.course, gain)
    kind = FROZEN if frozen else EXACT
    guess = _sparse_guess(runner)
    for stiffness, steps in _MM_ATTEMPTS:
        runner.run(formula, kind, steps, _STEP_TOLERANCE, stiffness, guess=guess)
        if _is_solved(runner):
            return True
        failed = runner.power.copy()
        runner.restart(anchor)
    if _step_from_inside(runner, formula, kind, guess):
        return True
    runner.restart(anchor)
    if _step_in_stages(runner, formula, kind, failed):
        return True
    runner.run(formula, kind, 2 * _MOST_STEPS, _STEP_TOLERANCE, _WALL, guess=guess)
    return _is_solved(runner) and runner.violation <= _HELD


def climb_by_mm(problem: Problem, goal: Goal, start: Array, settings: Settings) -> Run:
    """MM from a feasible start. The floors lie on the minorants, so every iterate is feasible."""
    runner = evaluated(problem, goal, start)
    log = Logbook(settings, _iterate(runner))
    while log.status is None:
        if mm_step(runner, settings.de == "frozen", log.gain):
            log.add(_iterate(runner))
        else:
            log.fail("An MM step could not be solved to full accuracy.", Status.STALLED)
    return log.run("waterfill")


def _centred(problem: Problem, goal: Goal, run: Run) -> Run:
    """If `run` stalled within floors that leave no room, move it to where they leave the most.

    That is the single point that they stand for, and there the recheck can see as much.
    """
    if run.status is not Status.STALLED or not goal.floors.any():
        return run
    enough = (1 + NO_ROOM) * BITS_PER_NAT
    settings = Settings(tolerance=FINE, max_iterations=_RESCUE_STEPS, enough=enough)
    centre = climb_by_mm(problem, towards_floors(goal), run.power, settings)
    there = _iterate(evaluated(problem, goal, centre.power))
    if centre.value >= enough or not abs(there.value - run.value) <= _SAME_VALUE * abs(run.value):
        return run
    return replace(
        run,
        power=there.power,
        rates=there.rates,
        value=there.value,
        stationarity=there.stationarity,
    )


def waterfill(problem: Problem, goal: Goal, start: Array, settings: Settings) -> Run:
    """Pass through the iterates of the constrained Algorithm 1."""
    run = two_phases(problem, goal, start, settings, partial(climb_by_mm, problem))
    return _centred(problem, goal, run)


def _newton_run(
    problem: Problem, goal: Goal, start: Array, settings: Settings, stiffness: float
) -> Run | None:
    """One run on the goal itself. None if it ends below the floors."""
    runner = Runner(problem, goal, start)
    limit = min(settings.max_iterations, _MOST_STEPS)
    runner.run(runner.formula, TRUE, limit, settings.tolerance, stiffness, settings.trace)
    log = runner.log
    runner.power[:] = problem.rows.scaled_inside(runner.power)
    runner.evaluate()
    if not runner.violation <= 1 - REACHED:
        return None

    last = _iterate(runner)
    history = np.append(log.values[:-1] * BITS_PER_NAT, last.value)
    steps = len(history) - 1
    if last.stationarity <= settings.tolerance:
        status = Status.CONVERGED
    elif steps == settings.max_iterations:
        status = Status.ITERATION_LIMIT
    else:
        status = Status.STALLED
    trace = None
    if settings.trace:
        no_inner_steps = (np.empty(0),) * steps
        trace = Trace(np.array([start, *log.iterates]), no_inner_steps, no_inner_steps)
    if settings.progress:
        settings.progress(steps, last.value, last.stationarity)
    return Run(
        last.power,
        last.value,
        last.rates,
        last.stationarity,
        status,
        history,
        "newton",
        trace=trace,
    )


def _is_no_worse(found: Run, best: Run) -> bool:
    return found.value >= best.value - (1 - REACHED) * abs(best.value)


def _climb_by_newton(problem: Problem, goal: Goal, start: Array, settings: Settings) -> Run:
    """Try ever stiffer penalties, from a feasible start that MM improves in between."""
    best = climb_by_mm(problem, goal, start, replace(settings, max_iterations=0, progress=None))
    if best.converged and (best.value >= settings.enough or best.stationarity == 0):
        return replace(best, method="newton")
    few_steps = settings.max_iterations < _MOST_STEPS  # The caller wants no more than one run.
    rescue = replace(settings, max_iterations=_RESCUE_STEPS, progress=None)
    for stiffness in _STIFFNESS:
        found = _newton_run(problem, goal, best.power, settings, stiffness)
        if found and found.status is not Status.STALLED and _is_no_worse(found, best):
            return found
        if few_steps:
            break
        nearest = found if found and found.value > best.value else best
        best = climb_by_mm(problem, goal, nearest.power, rescue)
        if best.converged:
            break
    if not (best.converged or few_steps):
        # Identical users with equal powers stand on a saddle, along which every step crawls.
        tilted = best.power * np.linspace(1, _TILT, problem.n_users)[:, None]
        found = _newton_run(problem, goal, tilted, settings, _STIFFNESS[0])
        if found and found.converged and _is_no_worse(found, best):
            return found
    if best.status is Status.ITERATION_LIMIT and not few_steps:  # That limit was the rescue's.
        best = replace(best, status=Status.STALLED)
    return replace(best, method="newton")


def newton(problem: Problem, goal: Goal, start: Array, settings: Settings) -> Run:
    """Head for the floors and the optimum at once. Only if that fails, reach the floors first."""
    if not goal.floors[~reachable(problem)].any():
        found = _newton_run(problem, goal, start, settings, _STIFFNESS[0])
        if found and found.converged:
            return found
    run = two_phases(problem, goal, start, settings, partial(_climb_by_newton, problem))
    return _centred(problem, goal, run)
