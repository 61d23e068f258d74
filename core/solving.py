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

    The problem usually has several local optima, and the start decides which one is found.
    `beamee.search` looks for the best of them. `docs/guides/solve.md` helps you choose a method.

    Args:
        problem: The `Problem` to solve.
        method: "waterfill" runs the paper's Algorithms 3 to 5 in compiled code. "reference" runs
            its Algorithm 1 with CVXPY, and is much slower. Both take the same steps of
            minorisation–maximisation (MM). "newton" is the fastest method, but it may end at
            another local optimum.
        start: The (K, M) powers to start from, in watts. They must be within the budget, the caps
            and the limits, but need not meet the rate floors. The default is
            `problem.default_start()`.
        objective: What to maximise. "ee" is the energy efficiency, "sum_rate" is the sum rate of
            the paper's Remark 1, and "max_min" is the smallest of the rates, each divided by its
            weight. You can also pass an objective from `beamee.objectives`, its name as text, or a
            function that takes a model and returns a CVXPY expression in `model.rates` and
            `model.power`. See `docs/guides/objectives.md`.
        de: The variant of the MM step. With "exact", the matrices Γ and Γ̃ of the deterministic
            equivalent change with the powers during the step. With "frozen", they keep the values
            that they had at the start of the step.
        tolerance: The largest `stationarity` that counts as converged. The default is 1e-6, or 1e-9
            for "newton".
        max_iterations: The largest number of outer iterations. For the paper's algorithms, each
            outer iteration is one MM step.
        ee_tolerance: If this is given, the solver also stops when a step changes the objective by
            at most this amount. That is the paper's stopping rule.
        solver: The conic solver for the method "reference", which is "clarabel", "scs" or "mosek".
            The default is MOSEK if it has a licence, and otherwise Clarabel.
        form: How the method "reference" writes its convex subproblem, "exp_cone" or "log_det". The
            form "log_det" needs `de="frozen"` and M ≤ 16.
        polish: Whether the method "reference" refines each answer of the conic solver with Newton's
            method. If it is False, every iterate is the conic solver's own answer, except that
            negligible powers are set to zero.
        constraints: For the method "reference", a function that takes a model and returns a list of
            CVXPY constraints. In them, `model.power` stands for the (K, M) powers in watts, and
            `model.rates` for the (K,) rates in bit/s/Hz. CVXPY treats the rates as concave. See
            `docs/guides/constraints.md`.
        trace: Whether to keep every iterate, and every η and μ, in `result.trace`.
        progress: A function that is called after each outer iteration with the number of the
            iteration, the value of the objective and the stationarity.

    Returns:
        A `Result`. Its (K, M) `power` is a solution only if its status is "converged".

    Examples:
        Each of the two users is served on its strongest beam, and part of the 1 W budget is unused.

        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> result = beamee.solve(problem)
        >>> print(result.status, round(result.ee, 3))
        converged 0.412
        >>> print(result.power.round(2))
        [[0.3  0.   0.  ]
         [0.   0.   0.27]]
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
    """Look for the global optimum by solving from many starts, and return the best allocation.

    Each run of a solver from one start is called a local solve. The local solves include "newton"
    and "waterfill" from the default start, so the search never ends below either of them. The
    search works in passes. Each pass solves from random starts, called restarts, and then tries to
    improve on the best of them. The search makes further passes until three independent trials,
    which are restarts or whole passes, agree on the best value. It stops after six passes at the
    latest, or after three with `constraints`. Agreement is evidence of a global optimum, but only
    `beamee.certify` proves one.

    Args:
        problem: The `Problem` to solve.
        seed: The seed of the random starts. The same seed gives the same result, whatever `jobs`
            is.
        effort: A factor that multiplies the work in each pass, both the number of restarts and the
            number of attempts to improve on them. A value below 1 also lowers the limit on the
            number of passes in proportion.
        objective: What to maximise, as for `beamee.solve`.
        constraints: Constraints of your own, as for `beamee.solve`. The local solves then use the
            slow method "reference". A pass then has only about 12 local solves, times `effort`, and
            they run on one core. A progress bar is shown unless you give `progress`.
        jobs: The number of threads to use.
        progress: A function that is called at each step of the search with the number of the step,
            the best value of the objective so far, and the stationarity of that allocation.

    Returns:
        A `Result`. Its field `agreed` says whether enough trials agreed, `optima` holds the value
        of every local solve that converged, and `history` holds the best value after each step. The
        fields `distinct_optima`, `restarts`, `restarts_at_best`, `passes` and `trials_at_best` help
        you judge how reliable the answer is.

    Examples:
        These two users compete for the same beams, and the paper's algorithm serves the wrong one.

        >>> import beamee
        >>> problem = beamee.Problem([[[4e-12, 3e-12]], [[1e-12, 2e-12]]])
        >>> round(beamee.solve(problem).ee, 3)
        0.306
        >>> best = beamee.search(problem)
        >>> round(best.ee, 3), best.agreed
        (0.379, True)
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
