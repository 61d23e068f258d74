"""Get the answers of a solver that is a Python function, one case at a time or all at once."""

import inspect
import math
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamee.model.inputs import InputError, numeric_array, untracked
from beamee.validation.judge.case import BankCase, rows_of

Solver = Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solver's answer, or why there is none. A case that was `skipped` is also `missing`."""

    answer: Any = None
    seconds: float = math.nan
    failure: str = ""
    traceback: str = ""
    missing: bool = False
    skipped: bool = False


@dataclass(frozen=True, eq=False)
class Answer:
    """Powers, and what is claimed of them."""

    power: Any
    ee: Any = None
    value: Any = None
    objective: str | None = None


Source = Callable[[BankCase], Attempt]


def failed(error: BaseException) -> Attempt:
    """The attempt that ended in `error`, with the solver's own part of the traceback."""
    own_frames = error.__traceback__ and error.__traceback__.tb_next
    text = "".join(traceback.format_exception(type(error), error, own_frames)).rstrip()
    return Attempt(failure=f"{type(error).__name__}: {error}", traceback=text)


def _wants_start(solver: Solver, cases: Sequence[BankCase]) -> bool:
    try:
        start = inspect.signature(solver).parameters.get("start")
    except (TypeError, ValueError):
        return False
    has_own = any(case.own_start is not None for case in cases)
    return start is not None and (has_own or start.default is start.empty)


def _timed(solver: Solver, given: Any, options: dict[str, Any]) -> Attempt:
    began = time.perf_counter()
    try:
        answer = solver(given, **options)
        if isinstance(answer, Iterator):  # A generator does its work only now.
            answer = list(answer)
    except (Exception, SystemExit) as error:  # A crash on one case must not hide the others.
        return failed(error)
    return Attempt(answer, time.perf_counter() - began)


def run_solver(solver: Solver, case: BankCase) -> Attempt:
    """Call a solver on one case."""
    options = {"start": case.start} if _wants_start(solver, [case]) else {}
    return _timed(solver, case.problem, options)


def _claims(batch: Any, name: str, count: int) -> list[Any]:
    """What a batch claims for each problem. A single number, such as a mean, is no claim."""
    claimed = getattr(batch, name, None)
    if claimed is None or callable(claimed):
        return [None] * count
    numbers = numeric_array(f"the batch's {name}", claimed).ravel()
    if numbers.size not in (1, count):
        raise InputError(f"the batch has {count} allocations, but {numbers.size} values of {name}")
    return list(numbers) if numbers.size == count else [None] * count


def _split(batch: Any, cases: Sequence[BankCase]) -> list[Any]:
    """The answer to each case, from what a solver of batches returned."""
    shape = (len(cases), cases[0].problem.n_users, cases[0].problem.n_beams)
    wanted = (
        f"with batch=True, the solver must return powers of the shape (D, K, M) = {shape}, "
        f"or a list of {len(cases)} answers"
    )
    power = getattr(batch, "power", batch)
    if isinstance(power, list | tuple) or (isinstance(power, np.ndarray) and power.dtype == object):
        answers, got = list(power), f"a {type(power).__name__} of {len(power)}"
    else:
        array = np.asanyarray(untracked(power))
        got = f"the shape {array.shape}" if array.ndim else type(power).__name__
        if array.ndim != 3:
            raise InputError(f"{wanted}; got {got}")
        answers = list(array)
    rows = rows_of(cases, len(answers))
    if rows is None:
        raise InputError(f"{wanted}; got {got}")
    if power is not batch:
        claims = (_claims(batch, name, len(answers)) for name in ("ee", "value"))
        answers = [Answer(*parts) for parts in zip(answers, *claims, strict=True)]
    return [answers[row] for row in rows]


def run_batch(solver: Solver, cases: Sequence[BankCase]) -> Source:
    """Call a solver once, on the problems of all cases. Each case gets an equal share of the time.

    If the call fails as a whole, every case has that failure. An exception in the returned list,
    as `solve_many` leaves one, fails only its own case.
    """
    options = {"start": [case.start for case in cases]} if _wants_start(solver, cases) else {}
    whole = _timed(solver, [case.problem for case in cases], options)
    if whole.failure:
        return lambda _: whole
    try:
        answers = _split(whole.answer, cases)
    except Exception as error:  # A tensor's own conversion may raise anything.
        unusable = Attempt(failure=f"{type(error).__name__}: {error}")
        return lambda _: unusable
    seconds = whole.seconds / len(cases)
    attempts = {
        case: failed(answer) if isinstance(answer, Exception) else Attempt(answer, seconds)
        for case, answer in zip(cases, answers, strict=True)
    }
    return attempts.__getitem__
