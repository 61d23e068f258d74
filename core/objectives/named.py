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
    """Make the objective that adds a multiple of the sum rate to the energy efficiency (EE).

    The objective is R/(ξP + C) + β·R/(ξPmax + C), which is the resource efficiency of arXiv
    2004.03092. Here R is the sum rate with the problem's weights, P is the total transmit power,
    and C = M·Pc + Ps is the circuit power.

    Args:
        beta: The non-negative factor β. With 0 the objective is the EE, and a larger value favours
            the sum rate.

    Returns:
        An objective, to be passed as `objective=` to `beamee.solve` and the other functions.

    Examples:
        A larger β makes it worthwhile to spend more power.

        >>> import beamee
        >>> problem = beamee.Problem([[[1e-12]]], p_max=10.0)
        >>> for beta in (0, 1, 2):
        ...     objective = beamee.objectives.resource_efficiency(beta)
        ...     result = beamee.solve(problem, objective=objective)
        ...     print(beta, round(result.total_power, 1))
        0 1.0
        1 1.3
        2 1.7
    """
    beta = number("beta", beta)

    def objective(cp: Any, m: Any) -> Any:
        rate, most = _weights(m) @ m.rates, m.problem.xi * m.problem.p_max + m.problem.circuit_power
        return rate / _consumed(cp, m) + beta * rate / most if beta else rate / _consumed(cp, m)

    return Named(f"resource_efficiency:beta={_text(beta)}", objective)


def fair_ee() -> Named:
    """Make a proportionally fair energy efficiency, which gives every user some rate.

    The objective is the geometric mean of the users' rates, divided by the consumed power. If the
    problem has weights w, the rate of user k has the exponent w_k/Σw in that mean.

    Returns:
        An objective, to be passed as `objective=` to `beamee.solve` and the other functions.

    Examples:
        The best EE leaves the second user out, but the fair objective serves both.

        >>> import beamee
        >>> problem = beamee.Problem([[[4e-12, 3e-12]], [[1e-12, 2e-12]]])
        >>> print(beamee.search(problem).rates.round(1))
        [6. 0.]
        >>> fair = beamee.objectives.fair_ee()
        >>> print(beamee.solve(problem, objective=fair).rates.round(1))
        [1.1 1. ]
    """

    def objective(cp: Any, m: Any) -> Any:
        exact = m.problem.weights is not None  # Else the exponents are simple fractions.
        return cp.geo_mean(m.rates, _weights(m), approx=not exact) / _consumed(cp, m)

    return Named("fair_ee", objective)


def sum_user_ee() -> Named:
    """Make the objective that adds up the energy efficiencies of the individual users.

    The objective is Σ w_k·R_k/(ξP_k + C/K). User k has the rate R_k, the transmit power P_k and the
    weight w_k, which is 1 unless the problem has weights. Each user is charged an equal part of the
    circuit power C = M·Pc + Ps.

    Returns:
        An objective, to be passed as `objective=` to `beamee.solve` and the other functions.

    Examples:
        The result's `value` is the objective, while its `ee` is still the paper's EE.

        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> result = beamee.solve(problem, objective=beamee.objectives.sum_user_ee())
        >>> round(result.value, 2), round(result.ee, 2)
        (0.82, 0.41)
    """
    return Named("sum_user_ee", lambda cp, m: _weights(m) @ _user_ees(cp, m))


def least_user_ee() -> Named:
    """Make the objective that is the smallest energy efficiency of any user.

    The energy efficiency of user k is R_k/(ξP_k + C/K), as in `beamee.objectives.sum_user_ee`. If
    the problem has weights, each user's efficiency is divided by its weight, and a user with a
    weight of zero is left out.

    Returns:
        An objective, to be passed as `objective=` to `beamee.solve` and the other functions.

    Examples:
        At the optimum, these two users are equally efficient.

        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> result = beamee.solve(problem, objective=beamee.objectives.least_user_ee())
        >>> consumed = problem.xi * result.power.sum(axis=1) + problem.circuit_power / 2
        >>> print((result.rates / consumed).round(2))
        [0.41 0.41]
    """

    def objective(cp: Any, m: Any) -> Any:
        counted = np.flatnonzero(_weights(m))
        return cp.min(_user_ees(cp, m)[counted] / _weights(m)[counted])

    return Named("least_user_ee", objective)


def amplifier(exponent: float = 1.0, *, xi: ArrayLike | None = None) -> Named:
    """Make the energy efficiency for another model of the power amplifiers.

    The objective is R/(ξ·Pmax·(P/Pmax)^exponent + C). Here R is the sum rate with the problem's
    weights, P is the total transmit power, and C = M·Pc + Ps is the circuit power.

    Args:
        exponent: With 1, the amplifiers draw ξP, as in the paper. With a value below 1, they are
            less efficient when they send less than the budget Pmax.
        xi: The (M,) inefficiencies of the beams, in place of the problem's single ξ. The amplifiers
            then draw the sum of each beam's power times its inefficiency. This needs `exponent=1`.

    Returns:
        An objective, to be passed as `objective=` to `beamee.solve` and the other functions.

    Examples:
        The two beams have the same gain, so the one with the better amplifier gets more power.

        >>> import beamee
        >>> problem = beamee.Problem([[[1e-12, 1e-12]]])
        >>> objective = beamee.objectives.amplifier(xi=[4.0, 5.0])
        >>> print(beamee.solve(problem, objective=objective).power.round(2))
        [[0.61 0.39]]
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
