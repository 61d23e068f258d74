"""`beamee diagnose`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from beamee.cli.console import compilation_note, note, print_json
from beamee.cli.given import power_in
from beamee.cli.help import argument, option
from beamee.cli.objective import OnlyEE
from beamee.cli.options import Json, grouped, share_option
from beamee.cli.reading import Reading, problem_on
from beamee.cli.recalled import of_channel, require_ee_in
from beamee.cli.stage_values import anchor_name, stages_in
from beamee.cli.system import System
from beamee.io.records import scalar_field, stored_kind
from beamee.model.inputs import InputError
from beamee.reading.given.reader import open_file
from beamee.validation.judge.diagnosis import examining
from beamee.validation.judge.diagnosis.findings import Finding


def _fields(finding: Finding) -> dict[str, Any]:
    """The effects are keyed by words, which MATLAB cannot take as fields. The text has them."""
    fields = {name: value for name, value in asdict(finding).items() if name != "effects"}
    return fields | {"place": finding.place, "harm": finding.harm}


@grouped
def diagnose(
    reading: Reading,
    system: System,
    files: Annotated[
        list[Path],
        argument(
            "FILE...",
            "A test case or the channel's files, followed by the file with your values. A "
            "single file may hold everything.",
        ),
    ],
    power_var: Annotated[
        str | None,
        option(
            "NAME",
            "The variable that holds the allocation at which you computed your values.",
            default="power, or else the test allocation (the probe point) stored in the case",
        ),
    ] = None,
    tolerance: Annotated[
        float,
        share_option("--tolerance", "The relative error that the value of a formula may have."),
    ] = examining.TOLERANCE,
    objective: OnlyEE = None,
    as_json: Json = False,
) -> None:
    """Find the step at which your own code goes wrong.

    Save the intermediate values of your implementation in one file, under names such as gamma,
    delta and rates. Also save the allocation at which you computed them, under the name power. The
    command computes the same quantities. It then says which of your values are wrong, and what the
    likely cause is.

    Examples:
        # Compare the values in my_values.npz with the correct ones.
        beamee diagnose drop.npz my_values.npz
    """
    yours = open_file(files[-1])
    channel = reading.channel(files[:-1] or files)
    require_ee_in("diagnose", objective, [of_channel(channel, files[:-1] or files)])
    problem = problem_on(channel, system)
    anchor = power_var or anchor_name(yours, problem)
    values = stages_in(yours, problem, anchor)
    if anchor:
        power = power_in(yours, problem, anchor)
    elif values and set(values) <= set(examining.WHOLE_RUN):  # They belong to no one allocation.
        power = problem.default_start()
    elif stored_kind(case := open_file(files[0])) == "case" and case.named("probe_power"):
        power = power_in(case, problem, "probe_power")
        note(f"Assuming that you computed your values at the probe point of {files[0]}.")
    else:
        raise InputError(
            f"{files[-1]} must hold the allocation that its values belong to, as 'power'"
        )
    eta = (
        scalar_field(yours, yours.named("eta")[0])
        if yours.named("eta") and "f6" in values
        else None
    )
    with compilation_note():
        found = examining.diagnose(problem, power, eta=eta, tolerance=tolerance, **values)
    if as_json:
        findings = [_fields(finding) for finding in found.findings]
        print_json(
            {
                "ok": found.ok,
                "first_wrong": found.first_wrong,
                "cause": found.cause,
                "faults": [finding.stage for finding in found.faults],
                "findings": findings,
                "text": str(found),
            }
        )
    else:
        print(found)
    raise typer.Exit(0 if found.ok else 1)
