"""Results as the cases of a bank. Each result's allocation is the label of its case."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

from beamee.io.records import provenance
from beamee.model.inputs import InputError
from beamee.runs.result import Result
from beamee.validation.accuracy import least_scale
from beamee.validation.checking import TOLERANCE
from beamee.validation.judge.aim import Aim, named_aim
from beamee.validation.judge.case import BankCase, Place, Values

_MOST_NAMED = 3


def _why_no_label(outcome: Result | Exception) -> str:
    """Why this is no ground truth; empty if it is."""
    if isinstance(outcome, Exception):
        return f"{type(outcome).__name__}: {outcome}"
    if not outcome.converged:  # Its `message` would run a test for a saddle.
        return f"its status is {outcome.status}"
    if not outcome.stationarity <= TOLERANCE:
        return f"it was solved only to a stationarity of {outcome.stationarity:.1e}"
    return ""


def with_aim(case: BankCase, aim: Aim) -> BankCase:
    """`case` for `aim`. What a label's shortfall is a share of may need the user's function."""
    if not case.label or case.values is None or aim.objective is None:
        return replace(case, aim=aim)
    least = least_scale(case.problem, case.power, aim.objective)
    return replace(case, aim=aim, values=case.values._replace(least_scale=least))


def _case(name: str, result: Result, place: Place) -> BankCase:
    aim = named_aim(result.objective, bool(result.settings.get("own_constraints")))
    case = BankCase(
        name,
        result.problem,
        result.power,
        result.ee,
        result.power,
        result.ee,
        None,
        provenance(**(result.settings | {"method": result.method})),
        values=None if aim.plain else Values(result.value, result.value, 0.0),
        label=result.method,
        place=place,
    )
    return with_aim(case, aim)


def labelled_cases(
    outcomes: Mapping[str, Result | Exception], numbered_in: str = "", drops: Sequence[str] = ()
) -> list[BankCase]:
    """A case for each result that converged. The others are left out, with a warning.

    `numbered_in`, and each of the `drops`, are as in a `Place`.
    """
    faults = {name: why for name, outcome in outcomes.items() if (why := _why_no_label(outcome))}
    examples = "; ".join(f"{name}: {why}" for name, why in list(faults.items())[:_MOST_NAMED])
    if len(faults) == len(outcomes):
        raise InputError(f"none of the results converged, so none can be a label ({examples})")
    if faults:
        warnings.warn(
            f"{len(faults)} of the {len(outcomes)} results did not converge, so they cannot "
            f"serve as labels, and their cases are left out ({examples})",
            stacklevel=2,
        )
    left_out, drops = tuple(faults), drops or [""] * len(outcomes)
    return [
        _case(name, outcome, Place(row, len(outcomes), left_out, numbered_in, drops[row]))
        for row, (name, outcome) in enumerate(outcomes.items())
        if isinstance(outcome, Result) and name not in faults
    ]
