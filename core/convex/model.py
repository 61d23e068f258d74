"""What a user's function is given, and how it is called."""

import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from beamee.model.inputs import Array, InputError
from beamee.model.problem import Problem

_NOT_CVXPY = (
    "m.rates and m.power are CVXPY expressions, not numbers. Use CVXPY's functions on them: "
    "cp.sum, cp.log, cp.sqrt or cp.min in place of those of NumPy, math or Python, and no `if`"
)


@dataclass(frozen=True, eq=False)
class Model:
    """What `objective=f` and `constraints=f` build on.

    Attributes:
        power: (K, M) powers in watts, as a CVXPY expression.
        rates: (K,) rates in bit/s/Hz, as a CVXPY expression. A higher rate must never be worse,
            since each step of a solver puts a concave lower bound in its place.
        problem: the `Problem` that is being solved.
    """

    power: cp.Expression
    rates: cp.Expression
    problem: Problem


def called(function: Callable[[Model], Any], model: Model, what: str) -> Any:
    """What the user's `function` returns. If it fails, the error shows the user's own line."""
    try:
        with warnings.catch_warnings():
            # CVXPY warns of `*` between vectors. What that makes is checked like all else.
            warnings.filterwarnings("ignore", r"\s*This use of ``\*``")
            return function(model)
    except InputError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        theirs = [frame for frame in frames if frame.filename == frames[0].filename]
        where = f" at `{theirs[-1].line}`" if theirs and theirs[-1].line else ""
        first_sentence = " ".join(str(error).split()).partition(". ")[0].rstrip(".")
        cause = f"{type(error).__name__}: {first_sentence}"
        mixed_up = isinstance(error, TypeError | RuntimeError) or "truth value" in str(error)
        hint = f". {_NOT_CVXPY}" if mixed_up and frames else ""
        raise InputError(f"{what} failed{where}. {cause}{hint}") from error


def require_numbers(what: str, item: cp.Expression | cp.Constraint) -> None:
    """Refuse data that is missing or not finite."""
    if any(parameter.value is None for parameter in item.parameters()):
        raise InputError(f"{what} has a parameter with no value")
    for leaf in [*item.constants(), *item.parameters()]:
        values = leaf.value.data if sparse.issparse(leaf.value) else leaf.value
        if not np.isfinite(values).all():
            raise InputError(f"{what} holds NaN or an infinite value")


def uneven(shape: tuple[int, ...]) -> Array:
    """Shares of one total that all differ, so that differences between entries are typical too."""
    shares = 2 + np.sin(np.arange(np.prod(shape))).reshape(shape)
    return shares / shares.sum()
