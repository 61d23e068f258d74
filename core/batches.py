"""Many problems at once, on all cores or on a cluster."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from beamee.model.inputs import InputError, choice, count
from beamee.model.problem import Problem, require_problem
from beamee.runs.result import Result
from beamee.solving import DEFAULT_TOLERANCE, search, solve, warn_if_slow
from beamee.workers.cluster import on_cluster
from beamee.workers.processes import apart
from beamee.workers.threads import in_threads, preload

METHODS = (*DEFAULT_TOLERANCE, "search")
Outcome = Result | Exception


def cores(jobs: int | None) -> int:
    """The number of workers: `jobs`, or all cores."""
    preload("joblib")
    from joblib import cpu_count

    return cpu_count() if jobs is None else count("jobs", jobs)


def _in_a_process(solver: Callable[[Problem], Result], problem: Problem) -> Result:
    require_problem(problem)
    warn_if_slow(problem)
    return apart(solver, problem)


def _solve_chunk(
    solver: Callable[[Problem], Result], outcomes: dict[int, Outcome], chunk: dict[int, Any]
) -> dict[int, Outcome]:
    """Put each outcome in `outcomes` as soon as it is known, and return those of this chunk."""
    for index, item in chunk.items():
        try:
            outcomes[index] = solver(item() if callable(item) else item)
        except Exception as error:  # Whatever it is, the caller gets it in the list.
            outcomes[index] = error
    return {index: outcomes[index] for index in chunk}


def solve_many(
    problems: Iterable[Problem | Callable[[], Problem]],
    method: str = "waterfill",
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> list[Outcome]:
    """Solve many problems in parallel.

    A problem that cannot be solved does not stop the run or affect the other problems.

    Args:
        problems: A list of `Problem` objects. An item may also be a function without arguments that
            makes a problem. An error in that function, for example from a bad file, is then caught
            like an error in the solver.
        method: A method of `beamee.solve`, or "search" for `beamee.search`.
        jobs: The number of cores to use. The default is all of them. The results do not depend on
            it.
        scheduler: The address of a Dask cluster to solve on, in place of this machine. The results
            are the same. Functions in `problems` are called on the cluster.
        progress: A function that is called with the number of problems done and the total number.
        options: Further arguments, which are passed to `beamee.solve` or `beamee.search`.

    Returns:
        A list with a `Result` for each problem, in the order of `problems`. If a problem raised an
        exception, the list holds that exception in place of the result.

    Examples:
        >>> import beamee
        >>> problems = [beamee.Problem([[[gain]]]) for gain in (1e-13, 1e-12, 1e-11)]
        >>> [round(result.ee, 2) for result in beamee.solve_many(problems)]
        [0.1, 0.25, 0.45]
    """
    if not np.iterable(problems):
        raise InputError(f"problems must be a list of Problems, got {type(problems).__name__}")
    outcomes: dict[int, Outcome] = {}
    solve_into(outcomes, list(problems), method, jobs, scheduler, progress, options)
    return [outcomes[index] for index in range(len(outcomes))]


def solve_into(
    outcomes: dict[int, Outcome],
    items: Sequence[Problem | Callable[[], Problem]],
    method: str,
    jobs: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], object] | None,
    options: dict[str, Any],
) -> None:
    """`solve_many`, which fills `outcomes` by index. So the caller still has them after Ctrl-C."""
    jobs = cores(jobs)
    solver: Callable[[Problem], Result] = partial(solve, method=method, **options)
    if choice("method", method, METHODS) == "search":
        solver = partial(search, **options)
    size = max(1, min(64, len(items) // (16 * jobs))) if method == "newton" else 1
    chunks = [
        dict(enumerate(items[first : first + size], first)) for first in range(0, len(items), size)
    ]
    on_cvxpy = method == "reference" or options.get("constraints") is not None
    if on_cvxpy and scheduler is None and min(jobs, len(items)) > 1:
        solver = partial(_in_a_process, solver)  # CVXPY holds the GIL.
    done = 0

    def keep(part: dict[int, Outcome]) -> None:
        nonlocal done
        outcomes.update(part)
        done += len(part)
        if progress:
            progress(done, len(items))

    if scheduler is None:
        in_threads(partial(_solve_chunk, solver, outcomes), chunks, jobs, keep)
    else:  # A worker cannot reach `outcomes`, and fills a dictionary of its own.
        on_cluster(partial(_solve_chunk, solver, {}), chunks, scheduler, keep, dict.fromkeys)


def sweep(
    problem: Problem, p_max: Iterable[float], method: str = "waterfill", **options: Any
) -> list[Outcome]:
    """Solve one problem for each of several power budgets.

    Each solve begins at the default start for its own budget, so it gives the same result as a
    single call of `beamee.solve`.

    Args:
        problem: The `Problem` to solve. Its own budget is not used.
        p_max: A list of budgets, in watts.
        method: A method of `beamee.solve`, or "search" for `beamee.search`.
        options: Further arguments, which are passed to `beamee.solve_many`.

    Returns:
        A list with a `Result` for each budget, in the order of `p_max`. If a solve raised an
        exception, the list holds that exception in place of the result.

    Examples:
        The EE stops rising once the budget is more than the optimum needs.

        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> for result in beamee.sweep(problem, [0.01, 0.1, 1.0, 10.0]):
        ...     print(result.problem.p_max, round(result.ee, 2), result.budget_binds)
        0.01 0.08 True
        0.1 0.29 True
        1.0 0.41 False
        10.0 0.41 False
    """
    require_problem(problem)
    if isinstance(p_max, str) or not np.iterable(p_max):
        raise InputError(f"p_max must be a list of budgets in watts, got {p_max!r}")
    return solve_many(
        [partial(problem.replace, p_max=budget) for budget in p_max], method, **options
    )
