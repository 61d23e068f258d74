"""`beamee compare`."""

import time
from typing import Any

import typer

from beamee.cli.console import print_json, print_table, print_text
from beamee.cli.display import print_problem
from beamee.cli.options import Files, Json, Seed, Solver, grouped
from beamee.cli.reading import Reading
from beamee.cli.solve import solve_with_progress
from beamee.cli.system import System
from beamee.io.records import new_record, provenance
from beamee.model.problem import Problem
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
    names = ("status", "ee", "iterations", "solver", "detail")
    return {name: getattr(result, name) for name in names} | {"seconds": seconds}


def _print(problem: Problem, report: dict[str, Any]) -> None:
    print_problem(problem)
    print()
    rows = [
        (name, run["status"], f"{run['ee']:.12g}", str(run["iterations"]), f"{run['seconds']:.3f}")
        for name, run in report["runs"].items()
    ]
    print_table(("Method", "Status", "EE (bit/Hz/J)", "Iterations", "Seconds"), rows, left=(0, 1))
    print()
    errors = [
        (
            name.replace("_", " ").replace(" ee", " EE"),
            f"{error:.1e}",
            f"{report['limits'][name]:g}",
        )
        for name, error in report["errors"].items()
    ]
    print_table(("Against waterfill", "Relative error", "Limit"), errors)
    print(
        "\nThe reference refines each conic answer by Newton's method; unpolished, it does\n"
        "not. The conic value is the conic solver's own optimum of F6."
    )
    for remark in report["remarks"]:
        print_text(remark)
    print(f"The methods {'agree' if report['agree'] else 'DO NOT agree'}.")


@grouped
def compare(
    reading: Reading,
    system: System,
    files: Files = None,
    solver: Solver = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Solve by water-filling and by the CVXPY reference, and show whether they agree."""
    problem = reading.problem(files, system, seed)
    preload("beamee.validation.suites.conic")
    from beamee.convex.backends import choose_solver

    solver = None if solver is None else choose_solver(solver)
    report = (_constrained if problem.constrained else _as_in_paper)(problem, solver)
    if as_json:
        print_json(new_record("comparison", report, provenance(seed=seed, solver=solver)))
    else:
        _print(problem, report)
    raise typer.Exit(0 if report["agree"] else 1)


def _constrained(problem: Problem, solver: str | None) -> dict[str, Any]:
    from beamee.validation.suites import conic

    runs = {
        "waterfill": _timed(problem, "waterfill"),
        "unpolished": _timed(problem, "reference", solver=solver),
    }
    (fast, _), (reference, _) = runs.values()
    errors = {"unpolished_value": relative_error(fast.value, reference.value)}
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
    }
    limits = {"reference_ee": EE_LIMIT, "reference_power": POWER_LIMIT}
    remarks = [run.detail for run in (reference, unpolished) if run.detail]
    if conic.resolves(problem, fast.power):
        errors["unpolished_ee"] = relative_error(fast.ee, unpolished.ee)
        errors["unpolished_power"] = power_error(fast.power, unpolished.power)
        limits |= {"unpolished_ee": conic.EE_LIMIT, "unpolished_power": conic.POWER_LIMIT}
    else:
        remarks.append("At this SNR a conic solver cannot resolve the powers without the polish.")
    try:
        errors["conic_value"] = conic.step(
            with_one_noise(problem), problem.default_start(), False, solver
        ).value
    except ConicFailure as failure:
        errors["conic_value"] = float("inf")
        remarks.append(str(failure))
    limits["conic_value"] = conic.VALUE_LIMIT
    return _report(runs, errors, limits, remarks, fast.converged and reference.converged)
