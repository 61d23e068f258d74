"""`beamee diagnose`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from beamee.cli.console import compilation_note, note, print_json
from beamee.cli.given import power_in
from beamee.cli.objective import OnlyEE
from beamee.cli.options import Json, grouped, share_option
from beamee.cli.reading import Reading, problem_on
from beamee.cli.recalled import of_channel, require_ee_in
from beamee.cli.system import System
from beamee.io.files import Contents, read_file
from beamee.io.records import scalar_field, stored_kind
from beamee.model.inputs import InputError
from beamee.model.problem import Problem
from beamee.validation.judge import diagnosis
from beamee.validation.judge.stages import STAGES


def _plain(name: str) -> str:
    return name.rpartition(".")[2].lower().replace("_", "")


def _user_first(value: Any, problem: Problem, matlab: bool) -> Any:
    """A file may have the user axis at either end. If that is unclear, MATLAB's is last."""
    if isinstance(value, list) or np.ndim(value) < 2:
        return value
    first, last = (value.shape[axis] == problem.n_users for axis in (0, -1))
    if matlab and problem.n_users == 1 and min(value.shape) > 1:  # One diagonal matrix
        return [value]
    return np.moveaxis(value, -1, 0) if last and (matlab or not first) else value


def _stages_in(contents: Contents, problem: Problem) -> dict[str, Any]:
    values = {}
    stage_of = {_plain(stage): stage for stage in STAGES}
    for name in contents.variables:
        if stage := stage_of.get(_plain(name)):
            if stage in values:
                raise InputError(f"{contents.path} holds {stage} twice, once as {name}")
            values[stage] = _user_first(contents.get(name), problem, contents.matlab)
    return values


@grouped
def diagnose(
    reading: Reading,
    system: System,
    files: Annotated[
        list[Path],
        typer.Argument(
            help="A case or the channel's files, then your values; or one file with all."
        ),
    ],
    power_var: Annotated[
        str | None,
        typer.Option(
            help="The allocation's variable.", show_default="power, or the case's probe point"
        ),
    ] = None,
    tolerance: Annotated[
        float, share_option("--tolerance", "Relative error that a formula may have.")
    ] = diagnosis.TOLERANCE,
    objective: OnlyEE = None,
    as_json: Json = False,
) -> None:
    """Name the first of your intermediate values, such as gamma or delta, that is wrong."""
    yours = read_file(files[-1])
    channel = reading.channel(files[:-1] or files)
    require_ee_in("diagnose", objective, [of_channel(channel, files[:-1] or files)])
    problem = problem_on(channel, system)
    if power_var or yours.named("power", "lambda"):
        power = power_in(yours, problem, power_var)
    elif stored_kind(case := read_file(files[0])) == "case" and case.named("probe_power"):
        power = power_in(case, problem, "probe_power")
        note(f"Taking your values to be at the probe point of {files[0]}.")
    else:
        raise InputError(
            f"{files[-1]} must hold the allocation that its values belong to, as 'power'"
        )
    values = _stages_in(yours, problem)
    known = {_plain(name) for name in (*STAGES, "power", "lambda", "omega", "eta", power_var or "")}
    if not stored_kind(yours) and (
        others := [n for n in yours.variables if _plain(n) not in known]
    ):
        note(f"warning: not stages, and so not compared: {', '.join(others[:20])}")
    eta = (
        scalar_field(yours, yours.named("eta")[0])
        if yours.named("eta") and "f6" in values
        else None
    )
    with compilation_note():
        found = diagnosis.diagnose(problem, power, eta=eta, tolerance=tolerance, **values)
    if as_json:
        findings = [asdict(finding) | {"place": finding.place} for finding in found.findings]
        print_json(
            {
                "ok": found.ok,
                "first_wrong": found.first_wrong,
                "cause": found.cause,
                "findings": findings,
                "text": str(found),
            }
        )
    else:
        print(found)
    raise typer.Exit(0 if found.ok else 1)
