"""Solve thousands of problems, and keep only the row that a labels file needs of each.

`solve_many` uses threads. That will not do here: a search spends about a third of its time in
Python, which runs on one thread at a time. So a long run is shared among processes.
"""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from beamee.batches import cores
from beamee.io.labels import row_of
from beamee.io.records import Record
from beamee.model.problem import Problem
from beamee.objectives.named import name_of
from beamee.runs.result import Result
from beamee.solving import search, solve
from beamee.workers.cluster import on_cluster
from beamee.workers.processes import apart
from beamee.workers.threads import in_threads

Rows = dict[int, Record]  # by the index of the problem
_WORTH_PROCESSES = 200  # problems; a process takes seconds to start
# The entries of Ω that make a task of a few tenths of a second. A task costs a few milliseconds to
# hand over, and it is the most that Ctrl-C loses on each core.
_ENTRIES_A_TASK = {"search": 2**15, "waterfill": 2**17, "newton": 2**18}
_MOST_A_TASK = 32
_TASKS_A_CORE = 4  # at least, so that the cores finish together


def _rows_of(solver: Callable[[Problem], Result], task: dict[int, Problem]) -> Rows:
    rows = {}
    for index, problem in task.items():
        try:  # What a solver caches in the problem goes away with this copy.
            rows[index] = row_of(solver(copy.copy(problem)))
        except (MemoryError, OSError):  # These are no fault of the drop, and may not come again.
            raise
        except Exception as error:
            rows[index] = row_of(error)
    return rows


def _task_size(problem: Problem, method: str, options: dict[str, Any]) -> int:
    if method == "reference" or options.get("constraints") is not None:
        return 1
    plain = problem.as_in_paper and name_of(options.get("objective", "ee")) in ("ee", "sum_rate")
    size = min(_MOST_A_TASK, _ENTRIES_A_TASK[method] // problem.omega.size)
    return max(1, size if plain else size // 8)


def _no_bar(*_: Any) -> None:
    """Given as `progress`, this keeps a search from drawing a bar of its own."""


def label_rows(
    problems: dict[int, Problem],
    method: str,
    options: dict[str, Any],
    jobs: int | None,
    scheduler: str | None,
    keep: Callable[[Rows], object],
) -> None:
    """Solve `problems`, and hand their rows to `keep` as they come. `options` go to the solver."""
    if not problems:
        return
    jobs = cores(jobs)
    solver: Callable[[Problem], Result] = partial(solve, method=method, **options)
    if method == "search":
        solver = partial(search, progress=_no_bar, **options)
    work: Callable[[dict[int, Problem]], Rows] = partial(_rows_of, solver)
    items = list(problems.items())
    size = _task_size(items[0][1], method, options)
    size = max(1, min(size, len(items) // (_TASKS_A_CORE * jobs)))
    tasks: Sequence[dict[int, Problem]] = [
        dict(items[first : first + size]) for first in range(0, len(items), size)
    ]
    if scheduler is not None:
        on_cluster(work, tasks, scheduler, keep)
        return
    on_cvxpy = method == "reference" or options.get("constraints") is not None
    if min(jobs, len(tasks)) > 1 and (on_cvxpy or len(items) >= _WORTH_PROCESSES):
        if not on_cvxpy:  # What must be compiled is then compiled once, and not in every process.
            in_threads(work, tasks[:1], 1, keep)
            tasks = tasks[1:]
        work = partial(apart, work)
    in_threads(work, tasks, jobs, keep)
