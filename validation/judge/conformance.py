"""Judge someone else's solver on a bank of cases."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from beamee.io.atomic import PathLike
from beamee.io.files import read_file
from beamee.io.paths import data_files
from beamee.io.records import stored_kind
from beamee.io.stored import read_power
from beamee.model.inputs import InputError, number
from beamee.model.problem import Problem, shaped_power
from beamee.validation.checking import TOLERANCE, check
from beamee.validation.distances import power_error, relative_error
from beamee.validation.judge.bank import BankCase, load_bank

Solver = Callable[[Problem], Any]
_CLAIM_LIMIT = 1e-6
_GLOBAL_LIMIT = 1e-4


@dataclass(frozen=True)
class Verdict:
    """The judgement of one answer.

    Attributes:
        kind: "match", "different_optimum" (stationary elsewhere), "wrong" or "missing".
        shortfall: 1 − EE / the reference's EE. It is negative if the answer is better.
        global_shortfall: 1 − EE / the certified global optimum; NaN if the case has none.
    """

    case: str
    kind: str
    ee: float = math.nan
    shortfall: float = math.nan
    stationarity: float = math.nan
    reason: str = ""
    global_shortfall: float = math.nan

    @property
    def ok(self) -> bool:
        """Whether the answer is feasible and stationary."""
        return self.kind in ("match", "different_optimum")

    def __str__(self) -> str:
        shortfall = "" if math.isnan(self.shortfall) else f", EE shortfall {self.shortfall:.3%}"
        return f"{self.case}: {self.kind}{shortfall}" + (f": {self.reason}" if self.reason else "")


@dataclass(frozen=True)
class Conformance:
    """The verdicts on a whole bank."""

    verdicts: tuple[Verdict, ...]

    @property
    def ok(self) -> bool:
        """Whether every answer is feasible and stationary."""
        return all(verdict.ok for verdict in self.verdicts)

    @property
    def all_match(self) -> bool:
        """Whether every answer is also the one that Algorithm 1 reaches."""
        return all(verdict.kind == "match" for verdict in self.verdicts)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        kinds = [verdict.kind for verdict in self.verdicts]
        counts = ", ".join(f"{kinds.count(kind)} {kind}" for kind in sorted(set(kinds)))
        lines = [str(verdict) for verdict in self.verdicts if verdict.kind != "match"]
        lines.append(f"{len(kinds)} cases: {counts}")
        gaps = [
            v.global_shortfall for v in self.verdicts if v.ok and not math.isnan(v.global_shortfall)
        ]
        if gaps:
            reached = sum(gap <= _GLOBAL_LIMIT for gap in gaps)
            lines.append(
                f"{reached} of {len(gaps)} valid answers reach the certified global optimum; "
                f"the worst is {max(0, *gaps):.2%} below it"
            )
        return "\n".join(lines)


def _judge(case: BankCase, answer: Any, tolerance: float) -> Verdict:
    power = shaped_power(case.problem, getattr(answer, "power", answer))
    report = check(case.problem, power, tolerance)
    reasons = list(report.reasons)
    claimed = getattr(answer, "ee", None)
    if claimed is not None and not relative_error(float(claimed), report.ee) <= _CLAIM_LIMIT:
        reasons.append(f"it claims EE {float(claimed):.8g}, but its powers give {report.ee:.8g}")
    shortfall = 1 - report.ee / case.ee
    same = (
        abs(shortfall) <= tolerance
        and power_error(np.maximum(power, 0), case.power) <= 10 * tolerance**0.5
    )
    kind = "wrong" if reasons else "match" if same else "different_optimum"
    below_best = math.nan if case.upper_ee is None else 1 - report.ee / case.best_ee
    reason = "; ".join(reasons)
    return Verdict(case.name, kind, report.ee, shortfall, report.stationarity, reason, below_best)


def _cases(bank: Sequence[BankCase] | PathLike | None, tolerance: float) -> Sequence[BankCase]:
    number("tolerance", tolerance, positive=True)
    cases = bank if isinstance(bank, list | tuple) else load_bank(bank)  # type: ignore[arg-type]
    if not cases:
        raise InputError("the bank is empty")
    return cases


def _attempt(case: BankCase, answer: Callable[[], Any], tolerance: float) -> Verdict:
    try:
        return _judge(case, answer(), tolerance)
    except Exception as error:  # A crash on one case must not hide the others.
        return Verdict(case.name, "wrong", reason=f"{type(error).__name__}: {error}")


def judge_solver(
    solver: Solver,
    bank: Sequence[BankCase] | PathLike | None = None,
    *,
    tolerance: float = TOLERANCE,
) -> Conformance:
    """Run `solver(problem)` on each case of a bank (default: the shipped one).

    It returns (K, M) powers in watts, or an object with `.power` and perhaps `.ee`.
    """
    if not callable(solver):
        raise InputError(f"solver must be a function of a Problem, got {type(solver).__name__}")
    cases = _cases(bank, tolerance)
    return Conformance(
        tuple(_attempt(case, partial(solver, case.problem), tolerance) for case in cases)
    )


def assert_solver(
    solver: Solver,
    bank: Sequence[BankCase] | PathLike | None = None,
    *,
    tolerance: float = TOLERANCE,
    strict: bool = False,
) -> Conformance:
    """Judge, and raise AssertionError on a wrong answer or, if `strict`, on any but a match."""
    __tracebackhide__ = True
    report = judge_solver(solver, bank, tolerance=tolerance)
    if not (report.all_match if strict else report.ok):
        raise AssertionError(f"the solver does not conform:\n{report}")
    return report


@dataclass(frozen=True, eq=False)
class _Answer:
    power: Any
    ee: Any


def _read_answer(paths: list[Path], case: BankCase) -> _Answer:
    if len(paths) > 1:
        raise InputError(f"there are several answers: {', '.join(path.name for path in paths)}")
    contents = read_file(paths[0])
    if stored_kind(contents) == "case" and not contents.named("power"):
        raise InputError(f"{paths[0]} is the case itself, not an answer to it")
    claims = [np.asarray(contents.get(name)).item() for name in contents.named("ee")]
    return _Answer(read_power(contents, case.problem), claims[0] if claims else None)


def judge_answers(
    folder: PathLike,
    bank: Sequence[BankCase] | PathLike | None = None,
    *,
    tolerance: float = TOLERANCE,
) -> Conformance:
    """Judge a folder of files that are named after the cases and hold `power`, and perhaps `ee`."""
    files, verdicts = data_files(Path(folder)), []
    for case in _cases(bank, tolerance):
        if paths := [path for path in files if path.stem == case.name]:
            verdicts.append(_attempt(case, partial(_read_answer, paths, case), tolerance))
        else:
            verdicts.append(
                Verdict(case.name, "missing", reason=f"{folder} has no file of that name")
            )
    return Conformance(tuple(verdicts))
