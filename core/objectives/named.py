"""Objectives from the papers that build on this one. Each is an ordinary function of the model.

A name lets files, the command line and MATLAB hold them. Below, R_k is a rate, w_k its weight
(1 unless the problem has weights), P the total power, P_k user k's, and C = M·Pc + Ps.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.constraints import per_item
from beamee.model.inputs import Array, InputError, number, real_array, require_non_negative

BUILT_IN = ("ee", "sum_rate", "max_min")
_USERS = "user:"  # begins the name of an objective that is the user's own


@dataclass(frozen=True)
class Named:
    """An objective with a name, such as "resource_efficiency:beta=2", that makes it again."""

    name: str
    function: Callable[[Any, Any], Any]  # of the module cvxpy, and the model

    def __call__(self, model: Any) -> Any:
        import cvxpy

        return self.function(cvxpy, model)

    def __repr__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Named) and other.name == self.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return from_name, (self.name,)


Objective = str | Callable[[Any], Any]


def _weights(m: Any) -> Array:
    return np.ones(m.problem.n_users) if m.problem.weights is None else m.problem.weights


def _consumed(cp: Any, m: Any) -> Any:
    return m.problem.xi * cp.sum(m.power) + m.problem.circuit_power


def _user_ees(cp: Any, m: Any) -> Any:
    share = m.problem.circuit_power / m.problem.n_users
    return m.rates / (m.problem.xi * cp.sum(m.power, axis=1) + share)


def resource_efficiency(beta: float = 1.0) -> Named:
    """Σ w·R/(ξP + C) + β·Σ w·R/(ξPmax + C): the EE, plus β times a scaled sum rate.

    This is the resource efficiency of arXiv 2004.03092. β = 0 gives the EE.
    """
    beta = number("beta", beta)

    def objective(cp: Any, m: Any) -> Any:
        rate, most = _weights(m) @ m.rates, m.problem.xi * m.problem.p_max + m.problem.circuit_power
        return rate / _consumed(cp, m) + beta * rate / most if beta else rate / _consumed(cp, m)

    return Named(f"resource_efficiency:beta={_text(beta)}", objective)


def fair_ee() -> Named:
    """The geometric mean of the rates, with the exponents w/Σw, over ξP + C."""

    def objective(cp: Any, m: Any) -> Any:
        exact = m.problem.weights is not None  # Else the exponents are simple fractions.
        return cp.geo_mean(m.rates, _weights(m), approx=not exact) / _consumed(cp, m)

    return Named("fair_ee", objective)


def sum_user_ee() -> Named:
    """Σ w_k·R_k/(ξP_k + C/K): the sum of the users' own EEs."""
    return Named("sum_user_ee", lambda cp, m: _weights(m) @ _user_ees(cp, m))


def least_user_ee() -> Named:
    """The least of the users' own EEs, each over its weight. A weight of zero leaves a user out."""

    def objective(cp: Any, m: Any) -> Any:
        counted = np.flatnonzero(_weights(m))
        return cp.min(_user_ees(cp, m)[counted] / _weights(m)[counted])

    return Named("least_user_ee", objective)


def amplifier(exponent: float = 1.0, *, xi: ArrayLike | None = None) -> Named:
    """Σ w·R/(Pmax·ξ·(P/Pmax)^exponent + C): the EE with another amplifier.

    Args:
        exponent: below 1, the amplifier is less efficient when it is backed off.
        xi: one inefficiency for each beam, in place of the problem's ξ. It needs exponent 1.
    """
    exponent = number("exponent", exponent, positive=True)
    if xi is None:

        def bent(cp: Any, m: Any) -> Any:
            p = m.problem
            drawn = p.xi * p.p_max * cp.power(cp.sum(m.power) / p.p_max, exponent)
            return (_weights(m) @ m.rates) / (drawn + p.circuit_power)

        return Named(f"amplifier:exponent={_text(exponent)}", bent)
    if exponent != 1:
        raise InputError("amplifier takes an exponent, or one xi for each beam, but not both")
    factors = real_array("xi", xi).ravel()
    require_non_negative("xi", factors)

    def by_beam(cp: Any, m: Any) -> Any:
        drawn = cp.sum(m.power @ per_item("xi", factors, m.problem.n_beams, "beam"))
        return (_weights(m) @ m.rates) / (drawn + m.problem.circuit_power)

    return Named(f"amplifier:xi={','.join(map(_text, factors.tolist()))}", by_beam)


_MAKERS: dict[str, Callable[..., Named]] = {
    maker.__name__: maker  # type: ignore[misc]
    for maker in (resource_efficiency, fair_ee, sum_user_ee, least_user_ee, amplifier)
}
NAMES = (*BUILT_IN, *_MAKERS)


def _text(value: float) -> str:
    """All the digits, so that the name makes the same objective again."""
    return repr(value).removesuffix(".0")


def from_name(text: str) -> Named:
    """The objective that a text such as "amplifier:xi=3,3,8,8" names. No user's code is run."""
    if is_users_own(text):
        raise InputError(
            f"the objective was the user's own function {text.removeprefix(_USERS)!r}, which a "
            "name cannot hold. Give it again: objective=f in Python, or --objective FILE.py:f"
        )
    name, _, rest = (part.strip() for part in text.partition(":"))
    if name not in _MAKERS:
        raise InputError(
            f"unknown objective {text!r}: choose from {', '.join(NAMES)}, or pass a function"
        )
    takes = list(inspect.signature(_MAKERS[name]).parameters)
    usage = f"takes {' or '.join(f'{key}=NUMBER' for key in takes) or 'no parameter'}"
    if not rest:
        return _MAKERS[name]()
    key, _, listed = (part.strip() for part in rest.partition("="))
    try:
        values = [float(value) for value in listed.strip("[]").replace(",", " ").split()]
    except ValueError:
        values = []
    if key not in takes or not values or (len(values) > 1 and key != "xi"):
        raise InputError(f"cannot read the objective {text!r}: {name} {usage}")
    return _MAKERS[name](**{key: values if key == "xi" else values[0]})


def checked(objective: Any) -> Objective:
    """One of `BUILT_IN`, or else a function of the model."""
    if isinstance(objective, str):
        return objective if objective in BUILT_IN else from_name(objective)
    if any(objective is maker for maker in _MAKERS.values()):  # fair_ee for fair_ee()
        return objective()
    if not callable(objective):
        raise InputError(
            f"objective must be one of {', '.join(NAMES)}, or a function such as "
            f"lambda m: cp.sum(m.rates), got {type(objective).__name__}"
        )
    return objective


def name_of(objective: Any) -> str:
    """What results and files call an objective. That of a user's function begins with "user:"."""
    objective = checked(objective)
    if isinstance(objective, str):
        return objective
    if isinstance(objective, Named):
        return objective.name
    return _USERS + getattr(objective, "__name__", "objective").strip("<>")


def is_users_own(name: str) -> bool:
    """Whether `name` stands for a user's function, which it cannot make again."""
    return name.startswith(_USERS)
