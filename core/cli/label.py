"""`beamee label`."""

import copy
import hashlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from beamee.batches import METHODS, cores
from beamee.cli.console import compilation_note, note, print_json, print_text, progress
from beamee.cli.drops import Found, read_all
from beamee.cli.help import Group, argument, option
from beamee.cli.objective import (
    ConstraintsText,
    ObjectiveText,
    asked_or_recalled,
    chosen_constraints,
    require_method_for_constraints,
)
from beamee.cli.options import (
    METHOD_CHOICES,
    Force,
    Jobs,
    Json,
    MaxMin,
    Scheduler,
    Seed,
    SumRate,
    grouped,
    watts,
)
from beamee.cli.reading import Reading
from beamee.cli.recalled import warn_of_constraints
from beamee.cli.system import SystemWithBudgets
from beamee.io.label_log import LabelLog
from beamee.io.labels import common_shape, write_labels
from beamee.io.paths import expand
from beamee.io.records import Record, provenance
from beamee.io.stacks import require_room, require_stack_output
from beamee.labelling import Rows, label_rows
from beamee.model.constraints import EXTRAS
from beamee.model.inputs import InputError, choice, count, number
from beamee.model.problem import PARAMETERS, Problem, share_omega
from beamee.objectives.named import name_of
from beamee.posing import pose
from beamee.solving import warn_if_slow
from beamee.workers.cluster import code_digest

_NUMBERS_BESIDE = 1000  # A label's texts, history and optima count as fewer numbers than this.
_MOST_NAMED = 5


def _solver_options(method: str, seed: int, **given: Any) -> dict[str, Any]:
    """Those of `given` that have a value. A bad one is refused now, and not for every drop."""
    options = {name: value for name, value in given.items() if value is not None}
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if (name == "effort") != (method == "search"):
            raise InputError(f"{flag} does not apply to the method {method}")
        count(flag, value) if name == "max_iterations" else number(flag, value, positive=True)
    count("--seed", seed, least=0)
    return options | {"seed": seed} if method == "search" else options


def _at_each_budget(drops: list[Found], budgets: list[float]) -> list[Problem]:
    """Each drop at the first budget, which it has already, and then at the others."""
    problems = []
    for drop in drops:
        problems.append(drop.problem)
        for budget in budgets[1:]:
            problems.append(drop.problem.replace(p_max=budget))
            share_omega(problems[-1], drop.problem.omega)
    return problems


def _require_one_file(out: Path, problems: list[Problem], names: list[str]) -> None:
    users, modes, beams = common_shape(problems, names)
    pages = modes + 1 + max(len(problem.limits) for problem in problems)
    require_room(out, len(problems) * (pages * users * beams + _NUMBERS_BESIDE), len(problems))


def _digest(values: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for value in values:
        if isinstance(value, tuple):  # limits, or the N_k
            digest.update(_digest(value).encode())
        elif isinstance(value, np.ndarray):
            digest.update(repr(value.shape).encode() + value.tobytes())
        else:
            digest.update(repr(value).encode() + b",")
    return f"sha256:{digest.hexdigest()}"


def _code_in(text: str | None) -> str | None:
    """A digest of the function that an option names as FILE.py:f, if it does."""
    file, _, name = (text or "").strip().rpartition(":")
    return _digest([name, Path(file).expanduser().read_bytes()]) if file.endswith(".py") else None


def _run_of(drops: list[Found], problems: list[Problem], settings: Record) -> Record:
    """All that decides the labels, apart from the user's own code."""
    run: Record = {
        "the number of drops": len(drops),
        "the channels": _digest((drop.problem.omega, drop.problem.n_rx) for drop in drops),
    }
    for name in (*PARAMETERS, *EXTRAS):
        run["--" + name.replace("_", "-")] = _digest(getattr(p, name) for p in problems)
    run |= {"--" + name.replace("_", "-"): value for name, value in settings.items()}
    run |= {f"the version of {name}": v for name, v in provenance()["versions"].items()}
    return run | {"the code of beamee": _digest([code_digest()])}


def _summary(rows: list[Record], names: list[str], out: Path, resumed: int) -> Record:
    failed = [index for index, row in enumerate(rows) if not row.get("converged")]
    return {
        "file": str(out),
        "labels": len(rows),
        "converged": len(rows) - len(failed),
        "in_doubt": sum(bool(row.get("converged")) and not row.get("agreed", True) for row in rows),
        "resumed": resumed,
        "statuses": dict(Counter(row["status"] for row in rows)),
        "failures": [
            {"index": index, "name": names[index]}
            | {key: rows[index][key] for key in ("status", "detail")}
            for index in failed
        ],
    }


def _print_summary(summary: Record) -> None:
    labels, failures = summary["labels"], summary["failures"]
    print_text(
        f"Wrote {labels} label{'s' * (labels > 1)} to {summary['file']}: "
        f"{summary['converged']} converged."
    )
    if summary["in_doubt"]:
        print_text(
            f"For {summary['in_doubt']} of the converged labels, too few trials of the search "
            "agree, so a better optimum may exist. The field 'agreed' is false for these labels. "
            "A higher --effort may help."
        )
    if failures:
        counts = [
            f"{n} {status}" for status, n in summary["statuses"].items() if status != "converged"
        ]
        print_text(
            f"{len(failures)} did not converge ({', '.join(counts)}). "
            "The field 'converged' is false for these labels:"
        )
    for failure in failures[:_MOST_NAMED]:
        print_text(f"{failure['name']}: {failure['status']}. {failure['detail']}")
    if len(failures) > _MOST_NAMED:
        print(f"and {len(failures) - _MOST_NAMED} more")


@grouped
def label(
    reading: Reading,
    system: SystemWithBudgets,
    files: Annotated[
        list[Path],
        argument(
            "FILE...", "Files or folders of drops. Each file holds one drop or a stack of drops."
        ),
    ],
    out: Annotated[Path, option("FILE", "The labels file to write, as .npz or .mat.")],
    method: Annotated[
        str,
        option(
            METHOD_CHOICES,
            "The method for each solve. The first three find a local optimum, as in beamee "
            "solve, and search keeps the best of many local solves.",
            Group.METHOD,
        ),
    ] = "search",
    effort: Annotated[
        float | None,
        option("FACTOR", "Scale the work of the search by this factor.", Group.METHOD, default="1"),
    ] = None,
    tolerance: Annotated[
        float | None,
        option(
            "NUMBER",
            "For a method other than the search, the stationarity at which a solve has converged.",
            Group.METHOD,
            default="1e-6, or 1e-9 for newton",
        ),
    ] = None,
    max_iterations: Annotated[
        int | None,
        option(
            "COUNT",
            "For a method other than the search, the largest number of outer iterations.",
            Group.METHOD,
            default="20000",
        ),
    ] = None,
    sum_rate: SumRate = False,
    max_min: MaxMin = False,
    objective: ObjectiveText = None,
    constraints: ConstraintsText = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Solve many problems, and store all the answers in one file.

    A drop is one placement of the users, and a label is a stored result that serves as the right
    answer for a drop. Use labels to train or test another solver, such as a neural network. After
    Ctrl-C or a crash, run the same command again to resume.

    Examples:
        # Label every drop of a stack at two budgets.
        beamee label drops.npz --p-max 100mW,1W --out labels.npz
    """
    choice("method", method, METHODS)
    options = _solver_options(
        method, seed, effort=effort, tolerance=tolerance, max_iterations=max_iterations
    )
    if constraints is not None:
        require_method_for_constraints(method)
    jobs = cores(jobs)
    texts = [] if system.p_max is None else system.p_max.split(",")
    budgets = [number("--p-max", watts("--p-max", text), positive=True) for text in texts]
    system.p_max = texts[0] if texts else None
    system.given()  # A bad option is no fault of a drop.
    require_stack_output(out, force)
    if out.resolve() in [path.resolve() for path in expand(files)]:
        raise InputError(f"{out} is among the drops to read. Choose another file for --out")

    drops = read_all(reading, system, files)
    problems = _at_each_budget(drops, budgets)
    origins = np.arange(len(drops)).repeat(len(problems) // len(drops))
    names = [drops[origin].named(drops[origin].path.name) for origin in origins]
    _require_one_file(out, problems, names)
    sources = list(dict.fromkeys(drop.source for drop in drops))
    aim: dict[str, Any] = {
        "objective": asked_or_recalled(objective, sum_rate, max_min, sources),
        "constraints": chosen_constraints(constraints),
    }
    if constraints is None:
        warn_of_constraints(sources)
    pose(copy.copy(problems[0]), **aim)  # Neither is a bad objective.
    if method == "reference" or constraints is not None:
        warn_if_slow(problems[0])

    settings = {"method": method, "objective": name_of(aim["objective"])} | options
    run = _run_of(drops, problems, settings)
    run |= {"the file of --objective": _code_in(objective), "--constraints": _code_in(constraints)}
    log = LabelLog(out, run)
    if resumed := len(log.rows):
        note(f"{resumed} of the {len(problems)} labels are already in {log.path}.")
    pending = {index: p for index, p in enumerate(problems) if index not in log.rows}
    try:
        with progress(len(problems)) as update, compilation_note():

            def keep(rows: Rows) -> None:
                log.add(rows)
                update("labels", len(log.rows))

            label_rows(pending, method, options | aim, jobs, scheduler, keep)
        rows = [log.rows[index] for index in range(len(problems))]
        origin = {"reading": reading.flags()}
        write_labels(out, problems, rows, force, origin, name=np.array(names), drop=origins)
    except BaseException:
        if log.rows:
            note(
                f"{len(log.rows)} of the {len(problems)} labels are kept in {log.path}. "
                "Run the same command again to resume."
            )
        raise
    log.path.unlink(missing_ok=True)
    summary = _summary(rows, names, out, resumed)
    print_json(summary) if as_json else _print_summary(summary)
    raise typer.Exit(1 if summary["failures"] else 0)
