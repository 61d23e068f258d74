"""Where does someone's code first go wrong? Hold its intermediate values against ours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.inputs import Array, InputError, number, real_array
from beamee.model.problem import Problem
from beamee.objectives.named import Objective
from beamee.objectives.only_ee import require_ee
from beamee.validation.judge.report import wrapped
from beamee.validation.judge.stages import SOLUTIONS, STAGES, Stages, real_modes, stages
from beamee.validation.judge.suspects import suspects, unsettled_gamma

TOLERANCE = 1e-5
# An iterative or conic solver finds a solution to this many times the tolerance of a formula.
_SOLUTION_SLACK = 100
_FLOOR = 1e-9  # Smaller entries, relative to the largest, may be rounding error.
_BY_MODE = ("k_bar", "gamma_tilde")


@dataclass(frozen=True)
class Finding:
    """How one stage compares.

    Attributes:
        error: the largest relative error of an entry; for a solution, the relative L1 distance.
        worst: the index of the worst entry, whose values are `given` and `expected`.
        cause: a usual bug that explains the values; if `ok`, a harmless convention. May be empty.
    """

    stage: str
    ok: bool
    error: float
    worst: tuple[int, ...]
    given: float
    expected: float
    cause: str = ""

    @property
    def place(self) -> str:
        """The worst entry in words, counted from 1."""
        nouns = ("user", "mode" if self.stage in _BY_MODE else "beam")
        return ", ".join(f"{noun} {i + 1}" for noun, i in zip(nouns, self.worst, strict=False))


@dataclass(frozen=True)
class Diagnosis:
    """The findings, in the order in which a solver computes the stages."""

    findings: tuple[Finding, ...]

    @property
    def _first(self) -> Finding | None:
        return next((finding for finding in self.findings if not finding.ok), None)

    @property
    def ok(self) -> bool:
        """Whether every given stage is right."""
        return self._first is None

    @property
    def first_wrong(self) -> str | None:
        """The name of the first stage that differs."""
        return self._first.stage if self._first else None

    @property
    def cause(self) -> str:
        """Its likely cause; empty if none is recognised."""
        return self._first.cause if self._first else ""

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        lines = []
        for finding in self.findings:
            state = "ok" if finding.ok else "DIFFERS"
            lines.append(f"{finding.stage:13}{state:9}error {finding.error:.1e}")
            lines += wrapped(finding.cause, " " * 13) if finding.ok else []
        if (first := self._first) is None:
            return "\n".join([*lines, "Every stage that was given is right."])
        where = f"At {first.place} it" if first.worst else "It"
        lines.append(f"First wrong: {first.stage}")
        lines += wrapped(f"{where} is {first.given:.8g}, and should be {first.expected:.8g}.")
        lines += wrapped(
            f"Likely cause: {first.cause}." if first.cause else "No usual bug explains it."
        )
        return "\n".join(lines)


def _errors(truth: Stages, name: str, given: Array, right: Any) -> Array:
    """Each entry's error, in units in which the tolerance applies to the largest."""
    right = np.asarray(right)
    size = np.abs(right)
    if name in SOLUTIONS:
        scale = size.sum()
    elif name in ("r_plus", "r_minus"):  # They are large only through log σ².
        scale = max(truth.rates.max(), _FLOOR * size.max())
    elif name == "gradient":  # Its terms cancel at an optimum.
        scale = max(size.max(), truth.ee / (truth.power.sum() or 1.0))
    elif name == "rates":  # A user's code takes it as a difference of large terms.
        scale = np.maximum(size, max(1e-3 * size.max(), _FLOOR * np.abs(truth.r_minus).max()))
    else:
        scale = np.maximum(size, _FLOOR * size.max())
    with np.errstate(all="ignore"):
        errors = np.nan_to_num(np.abs(given - right) / (scale + 1e-300), nan=np.inf, posinf=np.inf)
    return np.where(real_modes(truth.problem), errors, 0) if name in _BY_MODE else errors


def _error(truth: Stages, name: str, given: Array, right: Any) -> float:
    errors = _errors(truth, name, given, right)
    return float(errors.sum() if name in SOLUTIONS else errors.max())


def _as_array(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Take K vectors, or K diagonal matrices, whose lengths may differ, or any plain array."""
    if len(shape) == 2 and np.iterable(value) and len(value) == shape[0]:  # type: ignore[arg-type]
        parts = [real_array(name, part) for part in value]
        rows = [
            np.diag(p) if p.ndim == 2 and p.shape[0] == p.shape[1] else p.ravel() for p in parts
        ]
        if name in _BY_MODE and max(map(len, rows)) == shape[1]:
            rows = [np.pad(row, (0, shape[1] - len(row))) for row in rows]
        if all(len(row) == shape[1] for row in rows):
            return np.array(rows)
    array = real_array(name, value)
    if array.size == np.prod(shape) and sum(n > 1 for n in array.shape) <= 1 >= sum(
        n > 1 for n in shape
    ):
        return array.reshape(shape)
    if array.shape != shape[::-1]:
        raise InputError(f"{name} must have shape {shape}, got {array.shape}")
    return array


def _cause(truth: Stages, name: str, given: Array, limit: float) -> tuple[str, bool, Any]:
    """A cause, whether it is harmless, and the value that it leads to."""
    right = getattr(truth, name)
    if not np.isfinite(given).all():
        return "it holds NaN or infinity", False, right
    # A cause must explain the values far better than the truth does.
    limit_of_bugs = min(limit, 0.1 * _error(truth, name, given, right))
    for cause, value, harmless in suspects(truth, name, given):
        if value is not None and _error(truth, name, given, value) <= (
            limit if harmless else limit_of_bugs
        ):
            return cause, harmless, value
    factor = np.vdot(given, right) / (np.vdot(right, right) or 1.0)
    if np.count_nonzero(right) > 1 and _error(truth, name, given, factor * right) <= limit_of_bugs:
        return f"it is off by a constant factor of {factor:.6g}", False, right
    if name == "gamma" and unsettled_gamma(truth, given):
        return "Algorithm 2 stopped early, or its update of Φ̃ is slightly off", False, right
    return "", False, right


def _examine(truth: Stages, name: str, value: Any, tolerance: float) -> Finding:
    right = getattr(truth, name)
    if right is None:
        raise InputError("with xi = 0, P1 has no solution to compare p1 with")
    given = _as_array(name, value, np.shape(right))
    transposed = given.shape != np.shape(right)
    given = given.T if transposed else given
    limit = tolerance * (_SOLUTION_SLACK if name in SOLUTIONS else 1)
    ok = _error(truth, name, given, right) <= limit
    cause = ""
    if not ok:
        cause, ok, explained = _cause(truth, name, given, limit)
        right = explained if ok else right
    error = _error(truth, name, given, right)
    if transposed:
        rest = "the values are right" if ok else cause or "the values differ too"
        ok = False
        cause = f"the axes are transposed, {given.T.shape} for {given.shape}, and {rest}"
    worst = np.unravel_index(_errors(truth, name, given, right).argmax(), given.shape)
    values = float(given[worst]), float(np.asarray(right)[worst])
    return Finding(name, ok, error, tuple(map(int, worst)), *values, cause)


def diagnose(
    problem: Problem,
    power: ArrayLike,
    *,
    eta: float | None = None,
    tolerance: float = TOLERANCE,
    objective: Objective = "ee",
    **values: Any,
) -> Diagnosis:
    """Name the first of your intermediate values at (K, M) `power` that is wrong, and say why.

    Args:
        eta: the η that your `f6` was solved at, in bit/Hz/J. Default: the EE at `power`.
        tolerance: the relative error that a formula may have. A solution may have 100 times that.
        objective: only "ee" is taken. For the sum rate, pass `problem.for_sum_rate()`.
        values: any of the attributes of `beamee.stages`, in its shapes and units. The solutions may
            follow either reading.
    """
    require_ee("diagnose", objective)
    tolerance = number("tolerance", tolerance, positive=True)
    values = {name: value for name, value in values.items() if value is not None}
    if unknown := [name for name in values if name not in STAGES]:
        raise InputError(f"unknown stage {unknown[0]!r}: choose from {', '.join(STAGES)}")
    if not values:
        raise InputError(f"there is nothing to diagnose: give any of {', '.join(STAGES)}")
    truth = stages(problem, power, eta=eta)
    return Diagnosis(tuple(_examine(truth, n, values[n], tolerance) for n in STAGES if n in values))
