"""How far one fault alone moves what a solver goes on to compute."""

import numpy as np

from beamee.model.inputs import Array
from beamee.optimality.evaluation import evaluate
from beamee.validation.judge.diagnosis.implied import INPUTS, Values, completed, usable
from beamee.validation.judge.diagnosis.measures import distance, error
from beamee.validation.judge.diagnosis.step import Step
from beamee.validation.judge.stages import Stages

_WORDS = {"rates": "a user's rate", "ee": "EE"}
_UNUSABLE = {"everything after it": np.inf}


def effects_of(truth: Stages, spoilt: Values, form: str) -> dict[str, float]:
    """The relative changes, if these formulas are `spoilt` and all else is done rightly."""
    if not all(usable(name, value, truth) for name, value in spoilt.items()):
        return dict(_UNUSABLE)
    if "gradient" in spoilt:
        return {"the gradient": error(truth, "gradient", spoilt["gradient"], truth.gradient)}
    values = completed(truth, spoilt, form)
    effects = {
        words: error(truth, name, values[name], getattr(truth, name))
        for name, words in _WORDS.items()
        if {name, *INPUTS[name]} & set(spoilt)
    }
    # The frozen variant is the one in which Γ and Γ̃ at the anchor shape the step.
    steps = (Step(truth, given, True, form) for given in (spoilt, {}))
    wrong, right = (step.solve_f5(truth.problem.p_max).power for step in steps)
    return effects | {"the next iterate": round(distance(wrong, right), 7)}


def effects_on_powers(truth: Stages, given: Array, right: Array) -> dict[str, float]:
    """How far a solution is from the right one, and how far the true EE there is."""
    if not (np.abs(given) < 1e12 * max(right.sum(), truth.problem.p_max)).all():
        return dict(_UNUSABLE)
    ee, right_ee = (evaluate(truth.problem, np.maximum(power, 0)).ee for power in (given, right))
    return {"the powers": distance(given, right), "their EE": abs(ee - right_ee) / (right_ee or 1)}
