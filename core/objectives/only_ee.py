"""The refusal of the tools that are built on the paper's own objective."""

from typing import Any

from beamee.model.inputs import InputError
from beamee.objectives.named import name_of

_WHY = {
    "certify": "its bounds are proved for that alone; `search` finds the best known of any other",
    "stages": "they are the paper's formulas; `evaluate` gives the value and gradient of any other",
    "diagnose": "it compares with the paper's formulas; `check` judges an answer for any other",
}
_SUM_RATE = (
    "The sum rate is the EE of problem.for_sum_rate(), or with --xi 0 --p-c 0W --p-s 1W, "
    "and is taken in that form"
)


def require_ee(tool: str, objective: Any) -> None:
    """Refuse any objective but "ee". A function is not called, and a text loads no file."""
    name = objective if isinstance(objective, str) else name_of(objective)
    if name == "ee":
        return
    refusal = f"{tool} takes only the objective 'ee', not {name!r}"
    if name == "sum_rate":
        raise InputError(f"{refusal}. {_SUM_RATE}")
    raise InputError(f"{refusal}: {_WHY[tool]}")
