"""The front door to the local solvers. A problem is checked, posed, solved and rechecked.

A solver is imported only when it is used.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from beamee.model.inputs import Array, InputError, choice, count, number
from beamee.model.problem import Problem, feasible_start, require_problem
from beamee.model.rates import slopes_at
from beamee.objectives.named import Objective
from beamee.posing import Posed, pose
from beamee.rechecking import recheck
from beamee.runs.result import Result
from beamee.runs.run import Run
from beamee.runs.settings import Progress, Settings
from beamee.workers.memory import shortage
from beamee.workers.threads import preload

DEFAULT_TOLERANCE = {"waterfill": 1e-6, "reference": 1e-6, "newton": 1e-9}
# A solver's memory, for each entry of Ω and of Λ; `make bench` measures it.
_BYTES_A_GAIN, _BYTES_A_POWER, _BYTES_A_POWER_IN_NEWTON = 16, 210, 90
_SOLVES_WORTH_OF_STARTS = 4  # the memory of the starts and optima that a search holds
_SLOW_FOR_CVXPY = 2**20  # K²·N·M, as with K = 32, N = 4 and M = 256


def solve(
    problem: Problem,
    method: str = "waterfill",
    start: ArrayLike | None = None,
    *,
    objective: Objective = "ee",
    de: str = "exact",
    tolerance: float | None = None,
    max_iterations: int = Settings.max_iterations,
    ee_tolerance: float | None = None,
    solver: str | None = None,
    form: str = "exp_cone",
    polish: bool = True,
    constraints: Callable[..., Any] | None = None,
    trace: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Find a locally optimal power allocation.

    Args:
        method: "waterfill" (Algorithms 3 to 5), "reference" (Algorithm 1 on CVXPY), or
            "newton", which is the fastest but may end at another local optimum.
        start: feasible (K, M) powers in W. Default: `problem.default_start()`. It need not meet
            the rate floors.
        objective: "ee"; "sum_rate" for Remark 1; "max_min", the least rate over its weight; one
            from `beamee.objectives`; or a function that takes a model and returns a CVXPY
            expression in `model.rates` and `model.power`. See docs/guides/objectives.md.
        de: "exact", or "frozen" to keep Γ and Γ̃ at the last iterate within an MM step.
        tolerance: the stationarity that counts as converged. Default: 1e-6; 1e-9 for "newton".
        max_iterations: the limit on outer iterations.
        ee_tolerance: also stop when a step changes EE by at most this, as the paper does.
        solver: for "reference": "clarabel", "scs" or "mosek". Default: MOSEK if it is licensed,
            else Clarabel.
        form: for "reference": "exp_cone", or "log_det" with de="frozen" and M <= 16.
        polish: for "reference": refine each conic answer by Newton's method. With False, every
            iterate is the conic solver's own answer, with only its dust cleared.
        constraints: for "reference": a function that takes a model and returns CVXPY constraints
            on `model.power`, (K, M) in watts, and `model.rates`, (K,) and concave, in bit/s/Hz.
        trace: keep every iterate, η and μ in `result.trace`.
        progress: called after each outer iteration with (iteration, objective, stationarity).
    """
    require_problem(problem)
    if isinstance(method, str) and method in ("search", "certify"):
        raise InputError(f"{method!r} is no method of solve: call beamee.{method}(problem)")
    choice("method", method, DEFAULT_TOLERANCE)
    if method != "reference" and (solver is not None or form != "exp_cone" or not polish):
        raise InputError(
            f"solver, form and polish apply to method 'reference' only, not to {method!r}"
        )
    if method == "newton" and de == "frozen":
        raise InputError("de='frozen' is a variant of the MM step, which 'newton' does not take")
    if constraints is not None and method != "reference":
        raise InputError(f"constraints= needs the method 'reference', not {method!r}")
    if tolerance is None:
        tolerance = DEFAULT_TOLERANCE[method]
    settings = Settings(de, tolerance, max_iterations, ee_tolerance, trace, progress)
    _require_memory(problem, method=method)

    posed = pose(problem, objective, constraints, solver)
    _require_a_method_for(posed, method, settings)
    power = feasible_start(posed.problem, start)
    if problem.silent:  # Every allocation has EE zero; the sensible one spends nothing.
        power[:] = 0
    _require_slopes(posed, power)

    if method == "reference":
        warn_if_slow(problem)
        preload("cvxpy")
        from beamee.reference.methods import reference

        run = reference(posed, power, settings, solver, form, bool(polish))
    else:
        run = _fast_solver(method, posed)(posed.problem, power, settings)

    result = recheck(run, posed, problem, objective, tolerance, de)
    result.settings.update(
        tolerance=tolerance,
        max_iterations=max_iterations,
        ee_tolerance=ee_tolerance,
        form=form,
        start="default" if start is None else "given",
    )
    if method == "reference":
        result.settings["polish"] = bool(polish) and not posed.extended
    if constraints is not None:
        result.settings["own_constraints"] = True
    return result


def _require_a_method_for(posed: Posed, method: str, settings: Settings) -> None:
    goal = posed.goal
    needs_minorants = goal.floors.any() or goal.fair.any() or goal.custom is not None
    if method == "waterfill" and settings.de == "frozen" and needs_minorants:
        raise InputError(
            "de='frozen' gives no lower bound on a rate, which 'waterfill' needs for floors, "
            "max-min and other objectives. Use de='exact', or the method 'reference'"
        )
    if method == "newton" and posed.extended and settings.ee_tolerance is not None:
        raise InputError(
            "with constraints or another objective, ee_tolerance applies only to the MM methods"
        )


def _require_slopes(posed: Posed, start: Array) -> None:
    if posed.goal.custom is not None:
        posed.goal.custom.require_slopes(slopes_at(posed.problem, start).rates, start)


def _fast_solver(method: str, posed: Posed) -> Callable[[Problem, Array, Settings], Run]:
    """The compiled "waterfill" or "newton": the general one, or that tuned for the paper."""
    preload("numba")
    if posed.extended:
        from beamee.fast.general import methods

        solver = methods.newton if method == "newton" else methods.waterfill
        return lambda problem, start, settings: solver(problem, posed.goal, start, settings)
    if method == "newton":
        from beamee.fast.newton.solver import newton

        return newton
    from beamee.fast.algorithm3 import algorithm3

    return algorithm3


def _require_memory(problem: Problem, solves: int = 1, method: str = "waterfill") -> None:
    per_power = _BYTES_A_POWER_IN_NEWTON if method == "newton" else _BYTES_A_POWER
    need = _BYTES_A_GAIN * problem.omega.size + per_power * problem.n_users * problem.n_beams
    if reason := shortage(solves * need):
        raise InputError(f"a problem with {problem.dimensions} {reason}")


def warn_if_slow(problem: Problem) -> None:
    """Say so if the reference will take long."""
    if problem.n_users * problem.omega.size >= _SLOW_FOR_CVXPY:
        warnings.warn(
            f"with {problem.dimensions} the reference may take many minutes, or hours. "
            "The method 'waterfill' reaches the same answer hundreds of times sooner.",
            stacklevel=3,
        )


def search(
    problem: Problem,
    seed: int = 0,
    *,
    effort: float = 1.0,
    objective: Objective = "ee",
    constraints: Callable[..., Any] | None = None,
    jobs: int = 1,
    progress: Progress | None = None,
) -> Result:
    """The best of many local solves, among them "newton" and "waterfill" from the default start.

    It works in passes, and makes another while few independent trials agree on the best: up to
    six, or three with `constraints`. `result.agreed` says whether they agreed in the end.

    Args:
        seed: fixes the result, whatever `jobs` is.
        effort: scales the number of restarts and local moves in a pass. Below 1, it scales the
            limit on the passes too.
        objective, constraints: as for `solve`. With `constraints`, the local solves are those of
            "reference". There are then only about 12·effort of them in a pass, on one core, with a
            progress bar unless you pass `progress`.
        jobs: threads to use.
        progress: called after each round with (round, best objective, its stationarity).

    `result.optima` holds the objective of every local solve that converged, and `result.history`
    the best so far. `distinct_optima`, `restarts`, `restarts_at_best`, `passes` and
    `trials_at_best` say how sure it is.
    """
    require_problem(problem)
    seed, effort = count("seed", seed, least=0), number("effort", effort, positive=True)
    jobs = count("jobs", jobs)
    if constraints is None:
        result = search_until(problem, objective, seed, effort, jobs, progress)
    else:
        result = _search_with(constraints, problem, objective, seed, effort, jobs, progress)
    result.settings.update(seed=seed, effort=effort)
    return result


def _search_with(
    constraints: Callable[..., Any],
    problem: Problem,
    objective: Objective,
    seed: int,
    effort: float,
    jobs: int,
    progress: Progress | None,
) -> Result:
    posed, settings = pose(problem, objective, constraints), Settings()
    warn_if_slow(problem)
    free_optimum = search_until(problem, objective, seed, effort, jobs, None).power
    from beamee.reference.methods import reference
    from beamee.restarting import search_by_restarts

    def climb(start: Array) -> Result:
        run = reference(posed, start, settings, None, "exp_cone", False)
        return recheck(run, posed, problem, objective, settings.tolerance)

    result = search_by_restarts(posed.problem, climb, free_optimum, seed, effort, progress)
    result.settings["own_constraints"] = True
    return result


def search_until(
    problem: Problem,
    objective: Objective,
    seed: int,
    effort: float,
    jobs: int,
    progress: Progress | None,
    deadline: float = math.inf,
) -> Result:
    """`search` with checked arguments, which ends early at `deadline` on the monotonic clock."""
    _require_memory(problem, jobs + _SOLVES_WORTH_OF_STARTS)
    posed = pose(problem, objective)
    _require_slopes(posed, posed.problem.default_start())
    newton, waterfill = _fast_solver("newton", posed), _fast_solver("waterfill", posed)
    from beamee.fast.newton.search import search as run_search

    run = run_search(posed.problem, seed, effort, jobs, progress, newton, waterfill, deadline)
    return recheck(run, posed, problem, objective, DEFAULT_TOLERANCE["waterfill"])
