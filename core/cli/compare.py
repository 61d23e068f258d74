"""`beamee compare`."""

import time
from typing import Any

import typer

from beamee.cli.console import print_json, print_table, print_text
from beamee.cli.display import objective_name, print_problem
from beamee.cli.objective import ObjectiveText, asked_or_recalled
from beamee.cli.options import Files, Json, Seed, Solver, grouped
from beamee.cli.reading import Reading, problem_on
from beamee.cli.recalled import of_channel, warn_of_constraints
from beamee.cli.solve import solve_with_progress
from beamee.cli.system import System
from beamee.io.records import new_record, provenance
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT
from beamee.objectives.goal import goal_of
from beamee.objectives.named import Objective, name_of
from beamee.objectives.tangent import tangent_at
from beamee.objectives.titles import unit
from beamee.posing import with_one_noise
from beamee.runs.result import Result
from beamee.validation.distances import EE_LIMIT, POWER_LIMIT, power_error, relative_error
from beamee.workers.threads import preload


def _timed(problem: Problem, method: str, **options: Any) -> tuple[Result, float]:
    solve_with_progress(
        problem, method, max_iterations=0, **options
    )  # Keep loading out of the time.
    began = time.perf_counter()
    return solve_with_progress(problem, method, **options), time.perf_counter() - began


def _summary(result: Result, seconds: float) -> dict[str, Any]:
    names = ("status", "ee", "value", "iterations", "solver", "detail")
    return {name: getattr(result, name) for name in names} | {"seconds": seconds}


def _print(problem: Problem, report: dict[str, Any]) -> None:
    print_problem(problem)
    print()
    rows = [
        (
            name,
            run["status"],
            f"{run['value']:.12g}",
            str(run["iterations"]),
            f"{run['seconds']:.3f}",
        )
        for name, run in report["runs"].items()
    ]
    value = objective_name(problem, report["objective"])
    if unit(report["objective"]):
        value += f" ({unit(report['objective'])})"
    print_table(("Method", "Status", value, "Iterations", "Seconds"), rows, left=(0, 1))
    print()
    errors = [
        (
            name.replace("_", " ").replace(" ee", " EE"),
            f"{error:.1e}",
            f"{report['limits'][name]:g}",
        )
        for name, error in report["errors"].items()
    ]
    print_table(("Compared with waterfill", "Relative error", "Limit"), errors)
    if "reference" in report["runs"]:
        print(
            "\nThe method waterfill is the paper's water-filling algorithm, in compiled code.\n"
            "The method reference gives each step to a general convex (conic) solver, and\n"
            "refines that solver's answer by Newton's method. The unpolished run leaves out\n"
            "the refinement. The conic value is the optimal value of the paper's subproblem\n"
            "F6, as the conic solver reports it."
        )
    else:
        print(
            "\nThe unpolished run is the reference method in CVXPY. It takes each answer of the\n"
            "conic solver as it is, without refining it by Newton's method."
        )
    for remark in report["remarks"]:
        print_text(remark)
    print(f"The methods {'agree' if report['agree'] else 'DO NOT agree'}.")


@grouped
def compare(
    reading: Reading,
    system: System,
    files: Files = None,
    objective: ObjectiveText = None,
    solver: Solver = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Solve by water-filling and by CVXPY, and compare the answers.

    The command solves one problem with the paper's water-filling algorithms and with the reference
    method, which is an independent implementation in CVXPY. It prints the differences between the
    answers, and says whether they agree.

    Examples:
        # Compare the two methods on your own channel.
        beamee compare drop.npz --p-max 100mW
    """
    channel = reading.channel(files, seed)
    problem = problem_on(channel, system)
    sources = [of_channel(channel, files)]
    goal = asked_or_recalled(objective, False, False, sources)
    warn_of_constraints(sources)
    preload("beamee.validation.suites.conic")
    from beamee.convex.backends import choose_solver

    solver = None if solver is None else choose_solver(solver)
    if goal == "ee" and not problem.constrained:
        report = _as_in_paper(problem, solver)
    else:
        report = _beyond_the_paper(problem, goal, solver)
    report["objective"] = name_of(goal)
    if as_json:
        print_json(new_record("comparison", report, provenance(seed=seed, solver=solver)))
    else:
        _print(problem, report)
    raise typer.Exit(0 if report["agree"] else 1)


def _value_error(fast: Result, reference: Result, objective: Objective) -> float:
    """A user's objective may pass through zero, so its slopes give the scale if that is larger."""
    goal = goal_of(fast.problem, objective)
    if goal.custom is None:
        return relative_error(fast.value, reference.value)
    size = tangent_at(goal.formula, fast.rates * NATS_PER_BIT, fast.power).size / NATS_PER_BIT
    scale = max(abs(fast.value), abs(reference.value), size)
    return abs(fast.value - reference.value) / (scale or 1.0)


def _beyond_the_paper(problem: Problem, objective: Objective, solver: str | None) -> dict[str, Any]:
    from beamee.validation.suites import conic

    runs = {
        "waterfill": _timed(problem, "waterfill", objective=objective),
        "unpolished": _timed(
            problem, "reference", objective=objective, solver=solver, polish=False
        ),
    }
    (fast, _), (reference, _) = runs.values()
    errors = {"unpolished_value": _value_error(fast, reference, objective)}
    limits = {"unpolished_value": conic.CONSTRAINED_LIMIT}
    remarks = [run.message for run in (fast, reference) if run.detail]
    return _report(runs, errors, limits, remarks, fast.converged and reference.converged)


def _report(
    runs: dict[str, tuple[Result, float]],
    errors: dict[str, float],
    limits: dict[str, float],
    remarks: list[str],
    converged: bool,
) -> dict[str, Any]:
    return {
        "agree": converged and all(errors[name] <= limits[name] for name in errors),
        "runs": {name: _summary(*run) for name, run in runs.items()},
        "errors": errors,
        "limits": limits,
        "remarks": list(dict.fromkeys(remarks)),
    }


def _as_in_paper(problem: Problem, solver: str | None) -> dict[str, Any]:
    from beamee.convex.backends import ConicFailure
    from beamee.validation.suites import conic

    runs = {
        "waterfill": _timed(problem, "waterfill"),
        "reference": _timed(problem, "reference", solver=solver),
        "unpolished": _timed(problem, "reference", solver=solver, polish=False),
    }
    (fast, _), (reference, _), (unpolished, _) = runs.values()
    errors = {
        "reference_ee": relative_error(fast.ee, reference.ee),
        "reference_power": power_error(fast.power, reference.power),
        "unpolished_ee": relative_error(fast.ee, unpolished.ee),
        "unpolished_power": power_error(fast.power, unpolished.power),
    }
    limits = {
        "reference_ee": EE_LIMIT,
        "reference_power": POWER_LIMIT,
        "unpolished_ee": conic.EE_LIMIT,
        "unpolished_power": conic.POWER_LIMIT,
    }
    remarks = [run.detail for run in (reference, unpolished) if run.detail]
    try:
        errors["conic_value"] = conic.step(
            with_one_noise(problem), problem.default_start(), False, solver
        ).value
    except ConicFailure as failure:
        errors["conic_value"] = float("inf")
        remarks.append(str(failure))
    limits["conic_value"] = conic.VALUE_LIMIT
    return _report(runs, errors, limits, remarks, fast.converged and reference.converged)
