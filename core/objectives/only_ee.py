"""The refusals of the tools that are built on the paper's own objective."""

from typing import Any, NoReturn

from beamee.model.inputs import InputError
from beamee.objectives.named import name_of

CERTIFIABLE = ("ee", "max_min")
_WHY = {
    "certify": "its bounds are proved for those alone; `search` finds the best known of any other",
    "stages": "they are the paper's formulas; `evaluate` gives the value and gradient of any other",
    "diagnose": "it compares with the paper's formulas; `check` judges an answer for any other",
}
_SUM_RATE = (
    "The sum rate is the EE of problem.for_sum_rate(), or with --xi 0 --p-c 0W --p-s 1W, "
    "and is taken in that form"
)


def _name(objective: Any) -> str:
    """A function is not called, and a text loads no file."""
    return objective if isinstance(objective, str) else name_of(objective)


def _refuse(tool: str, taken: str, name: str) -> NoReturn:
    refusal = f"{tool} takes only {taken}, not {name!r}"
    if name == "sum_rate":
        raise InputError(f"{refusal}. {_SUM_RATE}")
    raise InputError(f"{refusal}: {_WHY[tool]}")


def require_ee(tool: str, objective: Any) -> None:
    """Refuse any objective but "ee"."""
    if (name := _name(objective)) != "ee":
        _refuse(tool, "the objective 'ee'", name)


def require_certifiable(objective: Any) -> str:
    """Refuse any objective but "ee" and "max_min", and return its name."""
    if (name := _name(objective)) not in CERTIFIABLE:
        _refuse("certify", "the objective 'ee' or 'max_min'", name)
    return name
