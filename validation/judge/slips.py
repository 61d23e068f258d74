"""Guess why an answer is infeasible, where a usual slip of units or of rounding explains it."""

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array
from beamee.validation.judge.case import BankCase

_ROUNDING = 1e-3  # of the budget: what half precision, or three printed digits, may add to it
_PLAUSIBLE = 0.5  # A converted answer spends at least this share of what the case's answer spends.


def _units_that_fit(case: BankCase, power: Array) -> list[str]:
    """The units in which these numbers would spend a plausible power."""
    with np.errstate(over="ignore"):
        in_watts = {"dBm": 10 ** ((power - 30) / 10), "dBW": 10 ** (power / 10)}
    if power.min() >= 0:
        in_watts["mW"] = power / 1000
    least, most = _PLAUSIBLE * case.power.sum(), case.problem.p_max * (1 + _ROUNDING)
    return [unit for unit, watts in in_watts.items() if least <= watts.sum() <= most]


def likely_slip(case: BankCase, power: Array) -> str:
    """What may have made `power` infeasible; empty if no usual slip fits."""
    if np.isnan(power).any():
        return ""
    p_max, total = case.problem.p_max, float(np.abs(power).sum())
    if power.min() >= 0 and 1 + FEASIBLE < total / p_max <= 1 + _ROUNDING:
        return "if rounding is the cause, keep more digits or scale the powers down to the budget"
    if power.min() >= 0 and abs(total - 1) <= _ROUNDING and total > p_max * (1 + _ROUNDING):
        return "the powers add up to 1, so they may be shares of the budget, but they must be watts"
    if total > 2 * p_max and (units := _units_that_fit(case, power)):
        return f"the powers may be in {' or '.join(units)}, but they must be in watts"
    return ""
