"""`beamee solve`."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import beamee
from beamee.cli.console import compilation_note, note, print_json, progress
from beamee.cli.display import print_result
from beamee.cli.fading import under_fading
from beamee.cli.given import start_in
from beamee.cli.help import Group, option, switch
from beamee.cli.objective import (
    ConstraintsText,
    ObjectiveText,
    asked_or_recalled,
    chosen_constraints,
    require_method_for_constraints,
)
from beamee.cli.options import Files, Force, Json, MaxMin, Seed, Solver, SumRate, grouped
from beamee.cli.reading import Reading, problem_on
from beamee.cli.recalled import of_channel, warn_of_constraints
from beamee.cli.system import System
from beamee.io.pictures import is_page, require_picture, write_picture
from beamee.io.records import new_record, provenance, require_output
from beamee.io.stored import parameter_fields, precoder_fields, result_fields
from beamee.model.inputs import InputError, count
from beamee.model.problem import Problem
from beamee.objectives.named import NAMES
from beamee.runs.result import Result
from beamee.workers.threads import preload

# The right way to ask for each thing that may be taken for a --method or a --solver.
_ASKED_FOR_BY = {
    "search": "--search",
    "certify": "the command `beamee certify`",
    **{name: f"--objective {name}" for name in NAMES},
    "sum_rate": "--sum-rate",
    "max_min": "--max-min",
    **{name: f"--method {name}" for name in ("waterfill", "newton", "reference")},
    **{name: f"--method reference --solver {name}" for name in ("clarabel", "scs", "mosek")},
    **{name: f"--de {name}" for name in ("exact", "frozen")},
}


def solve_with_progress(problem: Problem, method: str = "waterfill", **options: Any) -> Result:
    """`beamee.solve`, with signs of life."""
    with progress() as update, nullcontext() if method == "reference" else compilation_note():

        def show(iteration: int, value: float, stationarity: float) -> None:
            update(f"iteration {iteration}: objective {value:.8g}, stationarity {stationarity:.1e}")

        return beamee.solve(problem, method, progress=show, **options)


def _search(problem: Problem, **options: Any) -> Result:
    with progress() as update, compilation_note():

        def show(done: int, value: float, _: float) -> None:
            update(f"search step {done}: best objective {value:.8g}")

        return beamee.search(problem, progress=show, **options)


def _write_page(result: Result, options: dict[str, Any], path: Path, force: bool) -> None:
    """Solve in the same way for other budgets, and write the page that opens at `result`."""
    preload("beamee.plots")
    from beamee.plots.explorer import explore_around

    with progress() as update, compilation_note():
        page = explore_around(result, options, partial(update, "budgets for the sliders"))
    page.save(path, force=force)


def _refuse_misplaced(flag: str, value: str | None) -> None:
    """If `value` belongs to another option than `flag`, say to which."""
    if value is None:
        return
    name = value.lower().replace("-", "_")
    if name in _ASKED_FOR_BY and not _ASKED_FOR_BY[name].endswith(f"{flag} {name}"):
        raise InputError(f"{value!r} is not a choice of {flag}: use {_ASKED_FOR_BY[name]}")


@dataclass
class Local:
    """The options of a single local solve. None means that the option was not given."""

    method: Annotated[
        str | None,
        option(
            "waterfill|newton|reference",
            "waterfill is the paper's Algorithms 3 to 5. newton is the fastest method, but it "
            "may end at another local optimum. reference is Algorithm 1 in CVXPY.",
            Group.METHOD,
            default="waterfill, or reference with --constraints",
        ),
    ] = None
    de: Annotated[
        str | None,
        option(
            "exact|frozen",
            "The variant of the paper's outer iteration (the MM step). frozen holds the gains "
            "Gamma of the deterministic equivalent fixed during each step, and exact lets them "
            "follow the powers.",
            Group.METHOD,
            default="exact",
        ),
    ] = None
    solver: Solver = None
    form: Annotated[
        str | None,
        option(
            "exp_cone|log_det",
            "The form in which the reference method states its convex subproblem. log_det needs "
            "--de frozen and at most 16 beams.",
            Group.METHOD,
            default="exp_cone",
        ),
    ] = None
    no_polish: Annotated[
        bool,
        switch(
            "--no-polish",
            "Make the reference method keep the conic solver's answers, without refining them "
            "by Newton's method.",
            Group.METHOD,
        ),
    ] = False
    start: Annotated[
        Path | None,
        option(
            "FILE",
            "A file with the powers to start from.",
            Group.METHOD,
            default="equal power for all users and beams",
        ),
    ] = None
    trace: Annotated[
        bool,
        switch(
            "--trace", "Show and store every iterate, with the paper's eta and mu.", Group.METHOD
        ),
    ] = False
    tolerance: Annotated[
        float | None,
        option(
            "NUMBER",
            "The run has converged once its stationarity is this small. Stationarity measures "
            "how far the powers are from meeting the first-order optimality conditions.",
            Group.METHOD,
            default="1e-6, or 1e-9 for newton",
        ),
    ] = None
    ee_tolerance: Annotated[
        float | None,
        option(
            "NUMBER",
            "Also stop when an iteration changes the EE by at most this amount, as the paper does.",
            Group.METHOD,
        ),
    ] = None
    max_iterations: Annotated[
        int | None,
        option("COUNT", "The largest number of outer iterations.", Group.METHOD, default="20000"),
    ] = None


@grouped
def solve(
    reading: Reading,
    system: System,
    local: Local,
    files: Files = None,
    sum_rate: SumRate = False,
    max_min: MaxMin = False,
    objective: ObjectiveText = None,
    constraints: ConstraintsText = None,
    search: Annotated[
        bool,
        switch(
            "--search",
            "Run many local solves from different starts, and keep the best. The search chooses "
            "its own methods, so it takes none of the options under Method.",
        ),
    ] = False,
    effort: Annotated[
        float | None,
        option(
            "FACTOR", "With --search, scale the work of the search by this factor.", default="1"
        ),
    ] = None,
    jobs: Annotated[int, option("COUNT", "The number of threads for the search.", Group.OTHER)] = 1,
    seed: Seed = 0,
    out: Annotated[
        Path | None, option("FILE", "Store the result as .mat, .npz, .json or .csv.", Group.OUTPUT)
    ] = None,
    precoders: Annotated[
        bool,
        switch(
            "--precoders",
            "Add the precoding matrices to the output of --out or --json.",
            Group.OUTPUT,
        ),
    ] = False,
    plot: Annotated[
        Path | None,
        option(
            "FILE",
            "Draw the result as .png, .pdf or .svg, or as .html for a page with sliders.",
            Group.OUTPUT,
        ),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find the beam powers that maximise the energy efficiency.

    The command solves one problem, and prints the energy efficiency (EE) and each user's rate,
    power and beams. The answer is a local optimum. Add --search to look for a better one.

    If the file is a problem or result that beamee stored, its parameters replace the defaults
    below.

    Examples:
        # Solve a generated example with a budget of 10 W.
        beamee solve --p-max 10W

        # Search on your own channel, and store the result.
        beamee solve drop.npz --search --out result.mat
    """
    _refuse_misplaced("--method", local.method)
    _refuse_misplaced("--solver", local.solver)
    options = {
        name: value
        for name, value in vars(local).items()
        if value is not None and value is not False
    }
    if search and options:
        flag = next(iter(options)).replace("_", "-")
        raise InputError(f"--search chooses its own method, so --{flag} does not apply")
    if options.pop("no_polish", False):
        options["polish"] = False
    if constraints is not None and not search:
        require_method_for_constraints(options.setdefault("method", "reference"))
    if effort is not None and not search:
        raise InputError("--effort applies only with --search")
    if precoders and not (out or as_json):
        raise InputError("--precoders needs --out or --json")
    if out is not None:
        require_output(out, force)
    if plot is not None:
        require_picture(plot, force, or_page=True)
    channel = reading.channel(files, count("--seed", seed, least=0), keep_samples=True)
    problem = problem_on(channel, system)
    if local.start is not None:
        options["start"] = start_in(local.start, problem)
    basis = channel.geometry.basis(problem.n_beams) if precoders else None
    if precoders and problem.limits and not channel.geometry.given:
        note(
            f"The precoders are for one array of {problem.n_beams} antennas. If the limits stand "
            "for several base stations, give their sizes, as in --array 16+8."
        )
    sources = [of_channel(channel, files)]
    aim: dict[str, Any] = {
        "objective": asked_or_recalled(objective, sum_rate, max_min, sources),
        "constraints": chosen_constraints(constraints),
    }
    if constraints is None:
        warn_of_constraints(sources)
    if search:
        effort = 1.0 if effort is None else effort
        options = {"seed": seed, "effort": effort, "jobs": jobs}
        result = traced = _search(problem, **aim, **options)
    else:
        if plot is not None and is_page(plot):  # The page shows the steps of this very run.
            options["trace"] = True
        traced = solve_with_progress(problem, **aim, **options)
        result = traced if local.trace else replace(traced, trace=None)

    settings = {
        "files": [path.name for path in files or []],
        "reading": reading.flags(),
        "seed": seed,
        **channel.geometry.stored(),
    }
    if out is not None:
        beamee.save(result, out, force=force, precoders=precoders, basis=basis, settings=settings)
        note(f"Wrote {out}.")
    fading = under_fading(problem, result.power, channel, seed)
    if as_json:
        fields = result_fields(result) | parameter_fields(problem) | {"n_rx": problem.n_rx}
        fields |= fading.fields()
        fields |= precoder_fields(result.power, basis) if precoders else {}
        print_json(new_record("summary", fields, provenance(**(result.settings | settings))))
        if not result.converged:
            note(f"Not converged. {result.message}")
        elif result.doubt:
            note(result.doubt)
        if result.saddle:
            note(f"warning: {result.saddle} Try --search.")
    else:
        print_result(result, fading)
    if fading.misfit:
        note(f"warning: {fading.misfit}")
    if plot is not None:
        if is_page(plot):
            _write_page(traced, aim | options, plot, force)
        else:
            write_picture(beamee.plots.overview(result, **aim), plot, force)
        note(f"Wrote {plot}.")
    raise typer.Exit(0 if result.converged else 1)
