"""Open or export a bank, for its own objective and constraints or for others."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from beamee.io.atomic import PathLike, prepare_folder
from beamee.model.inputs import InputError, choice
from beamee.objectives.named import Objective, is_users_own
from beamee.validation.judge.aim import Aim, Constraints, aim_of
from beamee.validation.judge.bank import (
    FORMATS,
    Bank,
    BankCase,
    cases_of,
    read_bank,
    require_distinct,
    write_case,
)
from beamee.validation.judge.building import Order, difference_from, make_case, make_each
from beamee.validation.judge.labels import with_aim
from beamee.workers.progress_bar import progress_bar

_HOW_TO_REMAKE = (
    "To judge by another objective or other constraints, make a new bank from the same problems "
    "with make_bank (beamee bank make)"
)


def _aim_of_bank(cases: list[BankCase]) -> Aim:
    for case in cases:
        if case.aim != cases[0].aim:
            raise InputError(
                f"a bank has one objective, but {cases[0].name} is for {cases[0].aim} "
                f"and {case.name} for {case.aim}"
            )
    return cases[0].aim


def _with_functions(case: BankCase, given: Aim, objective_is_given: bool) -> BankCase:
    """`case` with the functions that it was made with, once they prove to be the same."""
    aim = case.aim
    if aim.name != "ee" and objective_is_given:
        both_named = not is_users_own(aim.name) and not is_users_own(given.name)
        if both_named and aim.name != given.name:
            raise InputError(
                f"the bank was made for {aim.name}, not for {given.name}. {_HOW_TO_REMAKE}"
            )
        aim = replace(aim, objective=given.objective)
    if aim.own_constraints and given.own_constraints:
        aim = replace(aim, constraints=given.constraints)
    case = with_aim(case, aim)
    in_doubt = aim.has_users_code or (aim.name != "ee" and is_users_own(given.name))
    if in_doubt and (difference := difference_from(case, aim)):
        raise InputError(f"{difference}. {_HOW_TO_REMAKE}")
    return case


def _attempt(order: Order, searched: bool) -> BankCase | str:
    """The case, or why it cannot be made."""
    try:
        return make_case(order, "waterfill", searched=searched)
    except InputError as error:
        return str(error)


def _solved_again(
    orders: list[Order], searched: bool, progress: Callable[[int, int], object] | None
) -> list[BankCase]:
    """A function may not suit every problem of a bank that was not made for it."""
    done = 0
    with progress_bar("Working out answers", len(orders), shown=progress is None) as advance:

        def count(_: object) -> None:
            nonlocal done
            done += 1
            advance()
            if progress:
                progress(done, len(orders))

        outcomes = make_each(partial(_attempt, searched=searched), orders, "waterfill", None, count)
    cases = [outcome for outcome in outcomes if isinstance(outcome, BankCase)]
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    if not cases:
        raise InputError(failures[0])
    if failures:
        heading = (
            f"{len(failures)} of the {len(orders)} cases have no answer for {orders[0].aim}, "
            "and are left out:"
        )
        warnings.warn("\n".join([heading, *failures]), stacklevel=4)
    return cases


def cases_for(
    bank: Bank,
    objective: Objective | None,
    constraints: Constraints | None,
    *,
    searched: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> list[BankCase]:
    """The cases of a bank, ready to judge by. An argument that is None leaves it as it is.

    An objective in place of the EE, or constraints where there were none, have the same problems
    solved again: by Algorithm 1 and, if `searched`, by the search. Any other objective or
    constraints of the bank must be those that are given.
    """
    cases = cases_of(bank)
    old = _aim_of_bank(cases)
    given = aim_of(objective, constraints)
    cases = [_with_functions(case, given, objective is not None) for case in cases]
    changes: dict[str, Any] = {}
    if old.name == "ee" and given.name != "ee":
        changes.update(name=given.name, objective=given.objective)
    if given.own_constraints and not old.own_constraints:
        changes.update(own_constraints=True, constraints=given.constraints)
    if not changes:
        return cases
    orders = [
        Order(case.name, case.problem, case.own_start, replace(case.aim, **changes))
        for case in cases
    ]
    places = {case.name: case.place for case in cases}
    solved = _solved_again(orders, searched, progress)
    return [replace(case, place=places[case.name]) for case in solved]


def load_bank(
    folder: PathLike | None = None,
    *,
    objective: Objective | None = None,
    constraints: Constraints | None = None,
) -> list[BankCase]:
    """Open a bank, which is a list of problems with known answers.

    Args:
        folder: A folder of cases, a labels file, or the name of a shipped suite, "default" or
            "paper". If a folder has the name of a suite, the folder is opened. Without this
            argument you get the suite "default".
        objective: The objective that the answers should be for, as for `judge_solver`. The cases
            keep it, so their answers need to be computed only once.
        constraints: Constraints of your own, as for `judge_solver`. The cases keep them too.

    Returns:
        A list of `BankCase` objects.

    Examples:
        >>> from beamee.validation import load_bank
        >>> bank = load_bank()
        >>> len(bank)
        28
        >>> bank[0].name, bank[0].problem.dimensions, bank[0].certified
        ('clustered_high', 'K=3, N=2, M=12', True)
    """
    if objective is None and constraints is None:
        return read_bank(folder)
    return cases_for(read_bank(folder), objective, constraints, searched=True)


def export_bank(
    folder: PathLike,
    format: str = "mat",
    *,
    bank: Bank = None,
    objective: Objective | None = None,
    constraints: Constraints | None = None,
    force: bool = False,
) -> list[Path]:
    """Write each case of a bank to a file, so that a solver in another language can read it.

    Args:
        folder: The folder to write to. Each file is named after its case.
        format: The format of the files, "mat", "npz" or "json".
        bank: The cases, as for `judge_solver`. The default is the shipped suite "default".
        objective: The objective that the answers should be for, as for `judge_solver`.
        constraints: Constraints of your own, as for `judge_solver`.
        force: Whether existing files may be overwritten.

    Returns:
        A list of the paths that were written.

    Examples:
        >>> from beamee.validation import export_bank, load_bank
        >>> paths = export_bank("cases", "mat", bank=load_bank()[:2], force=True)
        >>> [path.name for path in paths]
        ['clustered_high.mat', 'clustered_low.mat']
    """
    cases = cases_of(bank)
    folder = Path(folder)
    choice("format", format, FORMATS)
    require_distinct([case.name for case in cases])
    prepare_folder(folder, [f"{case.name}.{format}" for case in cases], force)
    if objective is not None or constraints is not None:
        cases = cases_for(cases, objective, constraints, searched=True)
    paths = [folder / f"{case.name}.{format}" for case in cases]
    for path, case in zip(paths, cases, strict=True):
        write_case(case, path, force)
    return paths
