"""`beamee solve` and `beamee compare`."""

import time
from contextlib import nullcontext
from typing import Annotated, Any

import typer

import beamee
from beamee.cli.console import compilation_note, note, print_json, print_table, progress
from beamee.cli.display import print_problem, print_result
from beamee.cli.options import Files, Json, Seed, System, grouped
from beamee.cli.reading import Reading
from beamee.io.records import new_record, provenance
from beamee.io.stored import parameter_fields, result_fields
from beamee.model.problem import Problem
from beamee.model.result import Result
from beamee.model.settings import Settings
from beamee.validation.distances import EE_LIMIT, POWER_LIMIT, power_error, relative_error


def _solve_with_progress(problem: Problem, method: str, **options: Any) -> Result:
    with progress() as update, nullcontext() if method == "reference" else compilation_note():

        def show(iteration: int, value: float, stationarity: float) -> None:
            update(f"iteration {iteration}: objective {value:.8g}, stationarity {stationarity:.1e}")

        return beamee.solve(problem, method, progress=show, **options)


@grouped
def solve(
    reading: Reading,
    system: System,
    files: Files = None,
    seed: Seed = 0,
    method: Annotated[str, typer.Option(help="waterfill or reference.")] = "waterfill",
    sum_rate: Annotated[
        bool, typer.Option("--sum-rate", help="Maximise the sum rate, not EE.")
    ] = False,
    de: Annotated[str, typer.Option(help="Reading of the paper: exact or frozen.")] = "exact",
    solver: Annotated[
        str | None, typer.Option(help="For the reference: clarabel, scs or mosek.")
    ] = None,
    form: Annotated[str, typer.Option(help="For the reference: exp_cone or log_det.")] = "exp_cone",
    tolerance: Annotated[
        float | None, typer.Option(help="Stationarity that counts as converged.")
    ] = None,
    ee_tolerance: Annotated[
        float | None, typer.Option(help="Also stop at this small a change in EE.")
    ] = None,
    max_iterations: Annotated[
        int, typer.Option(help="Limit on outer iterations.")
    ] = Settings.max_iterations,
    as_json: Json = False,
) -> None:
    """Find the beam powers for a file of coupling matrices, or for the built-in example."""
    result = _solve_with_progress(
        reading.problem(files, system, seed),
        method,
        objective="sum_rate" if sum_rate else "ee",
        de=de,
        solver=solver,
        form=form,
        tolerance=tolerance,
        ee_tolerance=ee_tolerance,
        max_iterations=max_iterations,
    )
    if as_json:
        print_json(
            new_record(
                "summary",
                result_fields(result) | parameter_fields(result.problem),
                provenance(**result.settings),
            )
        )
        if not result.converged:
            note(f"Not converged. {result.message}")
    else:
        print_result(result)
    raise typer.Exit(0 if result.converged else 1)


@grouped
def compare(reading: Reading, system: System, files: Files = None, seed: Seed = 0) -> None:
    """Solve by water-filling and by the CVXPY reference, and show whether they agree."""
    problem = reading.problem(files, system, seed)
    results, rows = [], []
    for method in ("waterfill", "reference"):
        _solve_with_progress(problem, method, max_iterations=0)  # Keep loading out of the time.
        began = time.perf_counter()
        result = _solve_with_progress(problem, method)
        seconds = time.perf_counter() - began
        results.append(result)
        rows.append(
            (method, result.status, f"{result.ee:.12g}", str(result.iterations), f"{seconds:.3f}")
        )
    fast, reference = results
    ee, power = relative_error(fast.ee, reference.ee), power_error(fast.power, reference.power)
    agree = fast.converged and reference.converged and ee <= EE_LIMIT and power <= POWER_LIMIT
    print_problem(problem)
    print()
    print_table(("Method", "Status", "EE (bit/Hz/J)", "Iterations", "Seconds"), rows, left=(0, 1))
    print(
        f"\nThe methods {'agree' if agree else 'DO NOT agree'}: EE differs by {ee:.1e} "
        f"(limit {EE_LIMIT:g}) and the powers by {power:.1e} (limit {POWER_LIMIT:g})."
    )
    raise typer.Exit(0 if agree else 1)
