"""Tell whether a user's function still states the objective that it stated before.

It may not: it can read a variable that a training loop changes. So the function is called again,
which is far quicker than translating it, and everything that its expression holds is hashed.
"""

import hashlib
import io
import pickle
from collections.abc import Callable
from typing import Any

import cvxpy as cp

from beamee.convex.model import Model
from beamee.model.problem import Problem
from beamee.objectives.custom import as_stated


class _Contents(pickle.Pickler):
    """Writes an expression without the serial numbers and caches of its parts.

    CVXPY's own `get_data` would not do: that of `geo_mean` hides which weights are zero.
    """

    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, cp.Parameter):
            return tuple, ([part.id, part.value],)
        if not isinstance(part, cp.Expression):
            return NotImplemented
        held = [
            (name, value)
            for name, value in vars(part).items()
            if name not in ("id", "_id") and not name.endswith("__cache__")
        ]
        return tuple, ([type(part), held],)


def fingerprint(problem: Problem, function: Callable[[Model], Any]) -> object:
    """A value that two calls share only if `function` returned the same expression in both."""
    _, _, expression = as_stated(problem, function)
    if isinstance(expression, cp.Maximize | cp.Minimize):
        expression = type(expression), expression.args
    written = io.BytesIO()
    try:
        _Contents(written).dump(expression)
    except (pickle.PicklingError, AttributeError, TypeError, RecursionError):
        return object()  # It equals no other, so the objective is read anew.
    return hashlib.sha256(written.getvalue()).digest()
