"""Run someone's solvers beside the baselines and ours."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from beamee.io.atomic import PathLike
from beamee.model.inputs import InputError
from beamee.model.problem import Problem
from beamee.objectives.named import Objective
from beamee.runs.result import Result
from beamee.solving import search, solve
from beamee.validation.judge.aim import Aim, Constraints, aim_of
from beamee.validation.judge.answer_files import (
    Folder,
    Stack,
    answers_in,
    require_answers,
    tell_of_doubts,
)
from beamee.validation.judge.attempts import Attempt, Solver, Source, run_batch, run_solver
from beamee.validation.judge.bank import BankCase, cases_of, fingerprint
from beamee.validation.judge.baselines import baselines_for
from beamee.validation.judge.building import make_bank
from beamee.validation.judge.comparison import Comparison
from beamee.validation.judge.conformance import judge_cases
from beamee.validation.judge.opening import cases_for
from beamee.workers.progress_bar import progress_bar

_DEFAULT_BUDGETS = tuple(10.0**exponent for exponent in range(-3, 3))


def _cases(
    problems: Any,
    p_max: Iterable[float] | None,
    objective: Objective | None,
    constraints: Constraints | None,
) -> list[BankCase]:
    if problems is None or isinstance(problems, str | os.PathLike | BankCase):
        problems = cases_of("paper" if problems is None else problems)
    listed = problems.values() if isinstance(problems, Mapping) else problems
    items = list(listed) if np.iterable(listed) else [listed]
    if any(isinstance(item, Result | Exception) for item in items):
        items = cases_of(problems if isinstance(problems, Mapping) else items)
    if p_max is None and all(isinstance(item, BankCase) for item in items):
        return cases_for(items, objective, constraints)
    drops = [item.problem if isinstance(item, BankCase) else item for item in items]
    if not all(isinstance(drop, Problem) for drop in drops):
        raise InputError("problems must be Problems, or a bank")
    aim = aim_of(objective, constraints)
    if others := [item for item in items if isinstance(item, BankCase) and not item.aim.plain]:
        aim = cases_for(others[:1], objective, constraints)[0].aim
    if p_max is None and len({drop.p_max for drop in drops}) > 1:
        return _made({f"case{index}": drop for index, drop in enumerate(drops)}, aim)
    if isinstance(p_max, str) or not np.iterable(
        budgets := _DEFAULT_BUDGETS if p_max is None else p_max
    ):
        raise InputError(f"p_max must be a list of budgets in watts, got {p_max!r}")
    budgets = list(budgets)
    distinct = {fingerprint(drop, without="p_max"): drop for drop in drops}.values()
    swept = [(i, drop.replace(p_max=b)) for i, drop in enumerate(distinct) for b in budgets]
    return _made({f"drop{i}_{problem.p_max:.10g}W": problem for i, problem in swept}, aim)


def _made(problems: dict[str, Problem], aim: Aim) -> list[BankCase]:
    with progress_bar("Working out answers", len(problems)) as advance:
        return make_bank(problems, progress=lambda *_: advance(), **aim.options)


def _ours(aim: Aim) -> dict[str, Solver]:
    """Only the reference takes a user's constraints, so "newton" is then left out."""
    options = aim.options
    if aim.own_constraints:
        return {
            "Algorithm 1": partial(solve, method="reference", **options),
            "search": partial(search, progress=lambda *_: None, **options),
        }
    return {
        "Algorithm 1": partial(solve, **options),
        "newton": partial(solve, method="newton", **options),
        "search": partial(search, **options),
    }


def _require_free(names: Iterable[str], aim: Aim) -> None:
    if taken := set(names) & (_ours(aim) | baselines_for(aim)).keys():
        raise InputError(
            f"the name {taken.pop()!r} is taken by one of the built-in solvers; choose another"
        )


def compare_solvers(
    solvers: Mapping[str, Solver | PathLike] | Solver,
    problems: Any = None,
    *,
    objective: Objective | None = None,
    constraints: Constraints | None = None,
    p_max: Iterable[float] | None = None,
    batch: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> Comparison:
    """Run your solvers, beamee's solvers and the simple baselines on the same cases.

    Each function is run once before it is timed, so that loading and compiling do not count.

    Args:
        solvers: A function as for `judge_solver`, or a dictionary from names to such functions. In
            the dictionary, a folder or a stacked file of answers to a bank may stand in for a
            function.
        problems: A list of `Problem` objects, or a bank. The default is the shipped suite "paper".
        objective: What the solvers are meant to maximise, as for `judge_solver`.
        constraints: Constraints of your own, as for `judge_solver`.
        p_max: A list of budgets in watts. Every problem is then solved for each of them. By
            default, the cases of a bank keep their own budgets. A list of problems does too, unless
            all its problems have the same budget. Each problem is then solved for six budgets from
            1 mW to 100 W.
        batch: Whether your functions take the list of all problems at once, as for `judge_solver`.
        progress: A function that is called with the number of solvers done and the total number.

    Returns:
        A `Comparison` with each solver's values and times. Print it for a table.

    Examples:
        Each number says how far a solver is below the best allocation known.

        >>> import beamee
        >>> from beamee.validation import compare_solvers
        >>> problem = beamee.Problem([[[4e-12, 3e-12]], [[1e-12, 2e-12]]])
        >>> mine = {"mine": lambda problem: [[0.5, 0.5], [0.0, 0.0]]}
        >>> comparison = compare_solvers(mine, [problem], p_max=[1.0])
        >>> for name in ("mine", "Algorithm 1", "search", "equal power"):
        ...     print(f"{name}: {comparison.shortfall[name][0]:.0%}")
        mine: 1%
        Algorithm 1: 19%
        search: 0%
        equal power: 72%
    """
    if not isinstance(solvers, Mapping):
        solvers = {"your solver": solvers}
    _require_free(solvers, aim_of(objective, None))
    for name, solver in solvers.items():
        if not (callable(solver) or isinstance(solver, str | os.PathLike)):
            raise InputError(f"{name} must be a function of a Problem, or a path to answers")
        if not callable(solver):
            require_answers(solver)
    cases = _cases(problems, p_max, objective, constraints)
    files = {name: answers_in(path, cases) for name, path in solvers.items() if not callable(path)}
    yours: dict[str, Any] = {**solvers, **files}
    comparison = compare_on(yours, cases, progress, batch)
    tell_of_doubts([given for answers in files.values() for given in answers.readings])
    return comparison


def _label_of(case: BankCase) -> Attempt:
    return Attempt(case.power)


def _source(solver: Solver | Folder | Stack, cases: list[BankCase], batch: bool) -> Source:
    if isinstance(solver, Folder | Stack):
        return solver
    if batch:
        run_batch(solver, cases)
        return run_batch(solver, cases)
    run_solver(solver, cases[0])
    return partial(run_solver, solver)


def compare_on(
    solvers: Mapping[str, Solver | Folder | Stack],
    cases: list[BankCase],
    progress: Callable[[int, int], object] | None,
    batch: bool = False,
    each_case: Callable[[str, int, int], object] = lambda *_: None,
) -> Comparison:
    """`compare_solvers` for cases that are ready. `each_case` gets (solver, done, cases in all)."""
    aim = cases[0].aim
    _require_free(solvers, aim)
    everyone = {**solvers, **_ours(aim), **baselines_for(aim)}
    ee = {}
    value = {}
    seconds = {}
    for name, solver in everyone.items():
        source: Source
        if name == "search" and all(case.label == "search" for case in cases):
            source = _label_of  # It has been run, and is by far the slowest.
        else:
            source = _source(solver, cases, batch and name in solvers)
        # Only feasibility and the value count here, so no stationarity is too large.
        shown = partial(each_case, name)
        verdicts = judge_cases(source, cases, 1e300, progress=shown, saddles=False).verdicts
        answered = [v.feasible and math.isfinite(v.value) for v in verdicts]
        ee[name] = np.array([v.ee if v.feasible else math.nan for v in verdicts])
        value[name] = np.where(answered, [verdict.value for verdict in verdicts], math.nan)
        seconds[name] = np.array([verdict.seconds for verdict in verdicts])
        if progress:
            progress(len(ee), len(everyone))
    remarks = {name: s.remark for name, s in solvers.items() if isinstance(s, Folder) and s.remark}
    if aim.name == "ee":
        return Comparison(tuple(cases), value, seconds, None, tuple(solvers), remarks)
    return Comparison(tuple(cases), ee, seconds, value, tuple(solvers), remarks)
