"""Build a bank from anyone's problems."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamee.batches import cores
from beamee.certifying import certify
from beamee.io.atomic import PathLike, prepare_folder
from beamee.io.records import provenance
from beamee.model.inputs import Array, InputError, choice, count
from beamee.model.problem import Problem, feasible_start, require_problem
from beamee.objectives.named import Objective
from beamee.runs.result import Result
from beamee.solving import search, solve
from beamee.validation.accuracy import least_scale, shortfall
from beamee.validation.checking import TOLERANCE, check, without_a_solver
from beamee.validation.judge.aim import Aim, Constraints, aim_of
from beamee.validation.judge.bank import (
    FORMATS,
    BankCase,
    fingerprint,
    read_case,
    require_distinct,
    unless_default,
    write_case,
)
from beamee.validation.judge.case import Values
from beamee.workers.cluster import on_cluster
from beamee.workers.processes import apart
from beamee.workers.threads import Value, in_threads

GAP = 1e-6
_TOLERANCE = 1e-9  # Rounding may stop MM short of this; `_GOOD_ENOUGH` must hold.
_GOOD_ENOUGH = 1e-6
_SAME_VALUE = 1e-9  # The same function at the same powers differs only by rounding.
# A certificate gets about a second, counted in nodes so that every machine builds the same bank.
_MOST_NODES = 5000
_NODE_WORK = 1e6
_LARGEST_CERTIFIED = 2**17


class Order(NamedTuple):
    """A case that is yet to be solved."""

    name: str
    problem: Problem
    start: Array | None = None
    aim: Aim = Aim()


def _quick_nodes(problem: Problem) -> int:
    users, modes, beams = problem.omega.shape
    if users * problem.omega.size > _LARGEST_CERTIFIED:
        return 0
    return int(min(_MOST_NODES, _NODE_WORK / (users * beams * 2**modes)))


def _method_for(aim: Aim, method: str) -> str:
    return "reference" if aim.own_constraints else method


def _algorithm1(order: Order, method: str) -> Result:
    _, problem, start, aim = order
    tolerance = _TOLERANCE if aim.plain else _GOOD_ENOUGH
    result = solve(problem, method, start, tolerance=tolerance, **aim.options)
    if not check(problem, result.power, _GOOD_ENOUGH, **aim.options):
        raise InputError(f"Algorithm 1 did not converge: {result.status}. {result.message}")
    return result


def make_case(
    order: Order, method: str, seed: int = 0, nodes: int | None = None, searched: bool = True
) -> BankCase:
    """Run Algorithm 1 and the search, and bound the optimum of the EE with this many nodes.

    By default there are only a few, and the bound is kept only if they close the gap. For another
    aim there is no bound, and the search is run only if `searched`.
    """
    try:
        if order.aim.plain:
            return _case_of_the_ee(order, method, seed, nodes)
        return _case_of_another_aim(order, _method_for(order.aim, method), seed, searched)
    except InputError as error:
        raise InputError(f"{order.name}: {error}") from None


def _case_of_another_aim(order: Order, method: str, seed: int, searched: bool) -> BankCase:
    name, problem, start, aim = order
    result = _algorithm1(order, method)
    best = result
    if searched:  # The bank has a progress bar, so the search needs none.
        found = search(problem, seed, progress=lambda *_: None, **aim.options)
        if found.converged and found.value > result.value:
            best = found
    least = least_scale(problem, result.power, aim.options["objective"])
    values = Values(result.value, best.value, least)
    origin = provenance(
        seed=seed, method=method, searched=searched, solver=result.solver, **result.settings
    )
    return BankCase(
        name,
        problem,
        result.power,
        result.ee,
        best.power,
        best.ee,
        None,
        origin,
        start,
        aim,
        values,
    )


def _case_of_the_ee(order: Order, method: str, seed: int, nodes: int | None) -> BankCase:
    name, problem, start, _ = order
    result = _algorithm1(order, method)
    best = max(search(problem, seed), result, key=lambda found: found.value)
    upper = None
    keep_open = nodes is not None
    if nodes := _quick_nodes(problem) if nodes is None else nodes:
        bounds = certify(problem, GAP, time_limit=1e9, start=best.power, max_nodes=nodes, jobs=1)
        if bounds.status == "interrupted":
            raise KeyboardInterrupt
        if bounds.lower > best.value * (1 + 1e-9):
            best = solve(problem, start=bounds.power, tolerance=_TOLERANCE)
        upper = max(bounds.upper, best.value) if bounds.closed or keep_open else None
    origin = provenance(seed=seed, method=method, gap=GAP, solver=result.solver, **result.settings)
    return BankCase(
        name, problem, result.power, result.ee, best.power, best.ee, upper, origin, start
    )


def difference_from(case: BankCase, aim: Aim) -> str:
    """How the stored answers show that `case` was not made with the functions of `aim`, if so."""
    options = aim.options
    answers = [(case.power, case.value)]
    if not np.array_equal(case.best_power, case.power):
        answers.append((case.best_power, case.best_value))
    for power, value in answers:
        try:
            report = without_a_solver(case.problem, power, TOLERANCE, thorough=False, **options)
        except InputError as error:
            raise InputError(f"{case.name}: {error}") from None
        if not abs(shortfall(report.value, value, case.least_scale)) <= _SAME_VALUE:
            return (
                "this is not the objective that the bank was made with: at the stored powers of "
                f"{case.name} it gives {report.value:.10g}, and the bank has {value:.10g}"
            )
        if not report.feasible:
            return (
                "these are not the constraints that the bank was made with. The stored answer of "
                f"{case.name} is infeasible: {report.reasons[0]}"
            )
        if not report.ok:
            what = "objective or constraints" if aim.own_constraints else "objective"
            return (
                f"the bank was made with another {what}: the stored answer of {case.name} "
                f"is no optimum now (its stationarity is {report.stationarity:.1e})"
            )
    return ""


def make_each(
    make: Callable[[Order], Value],
    orders: list[Order],
    method: str,
    jobs: int | None,
    each: Callable[[Value], object],
) -> list[Value]:
    """`make` of every order, on this machine's cores. `each` sees them as they come."""
    jobs = cores(jobs)
    on_cvxpy = any(_method_for(order.aim, method) == "reference" for order in orders)
    holds_the_gil = on_cvxpy and min(jobs, len(orders)) > 1
    return in_threads(partial(apart, make) if holds_the_gil else make, orders, jobs, each)


def _orders(problems: Any, starts: Any, aim: Aim) -> list[Order]:
    if isinstance(problems, Problem):
        problems = [problems]
    if not np.iterable(problems) or isinstance(problems, str):
        raise InputError(f"problems must be a list or a dict of Problems, got {problems!r}")
    if not isinstance(problems, Mapping):
        problems = {f"case{index}": problem for index, problem in enumerate(problems)}
    if not problems:
        raise InputError("there are no problems to make a bank from")
    if starts is not None and not isinstance(starts, Mapping):
        if not np.iterable(starts) or len(starts := list(starts)) != len(problems):
            raise InputError(
                f"starts must hold one start, or None, for each of the {len(problems)} problems"
            )
        starts = dict(zip(problems, starts, strict=True))
    if unknown := set(starts or ()) - set(problems):
        raise InputError(f"there is a start for {unknown.pop()!r}, but no such problem")
    orders = []
    for name, problem in problems.items():
        if not isinstance(name, str) or not re.fullmatch(r'[^./\\:*?"<>|\0][^/\\:*?"<>|\0]*', name):
            raise InputError(f"a case's name must be able to name a file, got {name!r}")
        try:
            require_problem(problem)
            start = feasible_start(problem, (starts or {}).get(name))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        orders.append(Order(name, problem, unless_default(problem, start), aim))
    require_distinct(list(problems))
    return orders


def _is_for(case: BankCase, aim: Aim) -> bool:
    return case.aim == aim and not (aim.has_users_code and difference_from(case, aim))


def _already_made(order: Order, path: Path, method: str) -> BankCase:
    case = read_case(path)
    start = order.problem.default_start() if order.start is None else order.start
    same = fingerprint(case.problem) == fingerprint(order.problem)
    if not (same and np.allclose(case.start, start, rtol=1e-12, atol=0)):
        raise InputError(
            f"{path} holds another problem or start; pass --force (force=True) to replace it"
        )
    if not _is_for(case, order.aim):
        other = "other functions" if case.aim == order.aim else case.aim
        raise InputError(f"{path} was made for {other}; pass --force (force=True) to replace it")
    if case.provenance["settings"].get("method") != _method_for(order.aim, method):
        raise InputError(
            f"{path} was made by another method; pass --force (force=True) to replace it"
        )
    return replace(case, aim=order.aim)


def make_bank(
    problems: Iterable[Problem] | Mapping[str, Problem],
    *,
    starts: Sequence[ArrayLike | None] | Mapping[str, ArrayLike | None] | None = None,
    objective: Objective = "ee",
    constraints: Constraints | None = None,
    folder: PathLike | None = None,
    format: str = "mat",
    method: str = "waterfill",
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> list[BankCase]:
    """Make a bank of test cases from your own problems.

    Each case holds the answer of Algorithm 1 and the best allocation that `beamee.search` finds. It
    also holds an upper bound on the global optimum, if a short run of `beamee.certify` is enough to
    certify that optimum. Such bounds exist only for the energy efficiency without `constraints`.

    Args:
        problems: A list of `Problem` objects, whose cases are named case0, case1 and so on, or a
            dictionary from names to problems.
        starts: The (K, M) powers in watts from which Algorithm 1 starts, in a list or a dictionary
            like `problems`. None stands for a problem's default start.
        objective: What the answers maximise, as for `beamee.solve`. A file stores only the name of
            an objective. If it is a function of your own, you must give that function again when
            you judge a solver on the stored bank.
        constraints: Constraints of your own, as for `beamee.solve`. A file does not store this
            function either.
        folder: A folder in which each case is stored as soon as it is made. If the run is
            interrupted, the same call continues where it stopped.
        format: The format of the files in that folder, "mat", "npz" or "json".
        method: How Algorithm 1's answer is computed, "waterfill" for compiled water-filling or
            "reference" for CVXPY. With `constraints` it is always "reference".
        seed: The seed of the search for the best allocation.
        jobs: The number of cores to use. The default is all of them. The cases do not depend on it.
        scheduler: The address of a Dask cluster to work on, in place of this machine. The cases are
            still stored on this machine.
        force: Whether to make the cases again even if they are already in `folder`.
        progress: A function that is called with the number of cases done and the total number.

    Returns:
        A list of `BankCase` objects, in the order of `problems`.

    Examples:
        In this case Algorithm 1 ends at a local optimum, below the certified global one.

        >>> import beamee
        >>> from beamee.validation import make_bank
        >>> problem = beamee.Problem([[[4e-12, 3e-12]], [[1e-12, 2e-12]]])
        >>> case = make_bank({"two_users": problem})[0]
        >>> round(case.ee, 3), round(case.best_ee, 3), case.certified
        (0.306, 0.379, True)
    """
    orders = _orders(problems, starts, aim_of(objective, constraints))
    jobs = cores(jobs)
    choice("format", format, FORMATS)
    make = partial(
        make_case,
        method=choice("method", method, ("waterfill", "reference")),
        seed=count("seed", seed, least=0),
    )
    paths = {o.name: Path(folder) / f"{o.name}.{format}" for o in orders if folder is not None}
    cases = {}
    if folder is not None:
        prepare_folder(Path(folder), [path.name for path in paths.values()], force=True)
        kept = [order for order in orders if paths[order.name].exists() and not force]
        cases = {order.name: _already_made(order, paths[order.name], method) for order in kept}

    def keep(case: BankCase) -> None:
        if paths:
            write_case(case, paths[case.name], force)
        cases[case.name] = case
        if progress:
            progress(len(cases), len(orders))

    pending = [order for order in orders if order.name not in cases]
    if scheduler is not None and pending:
        on_cluster(make, pending, scheduler, keep)
    else:
        make_each(make, pending, method, jobs, keep)
    return [cases[order.name] for order in orders]
