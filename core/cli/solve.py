"""`beamee solve` and `beamee compare`."""

import time
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import beamee
from beamee.cli.console import compilation_note, note, print_json, print_table, progress
from beamee.cli.display import print_problem, print_result
from beamee.cli.options import Files, Force, Json, Seed, SumRate, System, grouped
from beamee.cli.pictures import require_picture, write_picture
from beamee.cli.reading import Reading
from beamee.io.records import new_record, provenance, require_output
from beamee.io.stored import parameter_fields, precoder_fields, result_fields
from beamee.model.inputs import InputError
from beamee.model.problem import Problem
from beamee.model.result import Result
from beamee.validation.distances import EE_LIMIT, POWER_LIMIT, power_error, relative_error


def _solve_with_progress(problem: Problem, method: str = "waterfill", **options: Any) -> Result:
    with progress() as update, nullcontext() if method == "reference" else compilation_note():

        def show(iteration: int, value: float, stationarity: float) -> None:
            update(f"iteration {iteration}: objective {value:.8g}, stationarity {stationarity:.1e}")

        return beamee.solve(problem, method, progress=show, **options)


def _search(problem: Problem, **options: Any) -> Result:
    with progress() as update, compilation_note():

        def show(round_: int, value: float, _: float) -> None:
            update(f"round {round_}: best objective {value:.8g}")

        return beamee.search(problem, progress=show, **options)


def _method(text: str, default: str | bool = False) -> Any:
    return typer.Option(help=text, show_default=default, rich_help_panel="Method")


@dataclass
class Local:
    """The options of a single local solve. None means that the option was not given."""

    method: Annotated[str | None, _method("waterfill, newton or reference.", "waterfill")] = None
    de: Annotated[str | None, _method("Reading of the paper: exact or frozen.", "exact")] = None
    solver: Annotated[str | None, _method("For the reference: clarabel, scs or mosek.")] = None
    form: Annotated[str | None, _method("For the reference: exp_cone or log_det.")] = None
    tolerance: Annotated[float | None, _method("Stationarity that counts as converged.")] = None
    ee_tolerance: Annotated[float | None, _method("Also stop at this small a change in EE.")] = None
    max_iterations: Annotated[int | None, _method("Limit on outer iterations.", "20000")] = None


@grouped
def solve(
    reading: Reading,
    system: System,
    local: Local,
    files: Files = None,
    sum_rate: SumRate = False,
    search: Annotated[
        bool, typer.Option("--search", help="Keep the best of many local solves.")
    ] = False,
    effort: Annotated[
        float | None, typer.Option(help="Scales the search.", show_default="1")
    ] = None,
    jobs: Annotated[int, typer.Option(help="Threads for the search.")] = 1,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(help="Store the result: .mat, .npz, .json or .csv.")
    ] = None,
    precoders: Annotated[
        bool, typer.Option("--precoders", help="Add the precoders to the output.")
    ] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw the result: .png, .pdf or .svg.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find the beam powers for a channel in a file, or for a generated example."""
    options = {name: value for name, value in vars(local).items() if value is not None}
    if search and options:
        flag = next(iter(options)).replace("_", "-")
        raise InputError(f"--search chooses its own method, so --{flag} does not apply")
    if effort is not None and not search:
        raise InputError("--effort applies only with --search")
    if precoders and not (out or as_json):
        raise InputError("--precoders needs --out or --json")
    if out is not None:
        require_output(out, force)
    if plot is not None:
        require_picture(plot, force)
    problem = reading.problem(files, system, seed)
    basis = reading.beam_basis(problem.n_beams) if precoders else None
    objective = "sum_rate" if sum_rate else "ee"
    if search:
        effort = 1.0 if effort is None else effort
        result = _search(problem, seed=seed, effort=effort, jobs=jobs, objective=objective)
    else:
        result = _solve_with_progress(problem, objective=objective, **options)

    settings = {
        "files": [path.name for path in files or []],
        "reading": reading.flags(),
        "seed": seed,
    }
    if out is not None:
        beamee.save(result, out, force=force, precoders=precoders, basis=basis, settings=settings)
        note(f"Wrote {out}.")
    if as_json:
        fields = result_fields(result) | parameter_fields(problem) | {"n_rx": problem.n_rx}
        fields |= precoder_fields(result.power, basis) if precoders else {}
        print_json(new_record("summary", fields, provenance(**(result.settings | settings))))
        if not result.converged:
            note(f"Not converged. {result.message}")
    else:
        print_result(result)
    if plot is not None:
        from beamee.plots import overview

        write_picture(overview(result), plot, force)
        note(f"Wrote {plot}.")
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
