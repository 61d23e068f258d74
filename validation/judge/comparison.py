"""Run someone's solvers beside the baselines and ours: a table and two plots."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from beamee.io.atomic import PathLike, prepare_folder, write_text
from beamee.io.csv_text import csv_table
from beamee.io.pictures import write_picture
from beamee.io.records import VERSION
from beamee.model.inputs import Array, InputError
from beamee.model.problem import Problem
from beamee.model.units import format_share, to_dbm
from beamee.runs.run import SAME_OPTIMUM
from beamee.solving import search, solve
from beamee.validation.judge.bank import BankCase, cases_of, fingerprint
from beamee.validation.judge.baselines import BASELINES
from beamee.validation.judge.building import make_bank
from beamee.validation.judge.conformance import Solver, judge_answers, judge_solver, run_solver
from beamee.workers.threads import preload

OURS: dict[str, Solver] = {
    "Algorithm 1": solve,
    "newton": partial(solve, method="newton"),
    "search": search,
}
_DEFAULT_BUDGETS = tuple(10.0**exponent for exponent in range(-3, 3))
_SOLVED = 1e-3  # the accuracy of the table's count
_PLOTS = ("ee_against_p_max", "solved_against_accuracy")
FILES = ("comparison.csv", *(f"{name}.{kind}" for name in _PLOTS for kind in ("pdf", "png")))


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each solver's results on the same cases.

    Attributes:
        ee: by solver, the EE on each case in bit/Hz/J, with any weights; NaN if it is infeasible.
        seconds: by solver, the time on each case; NaN where it is not known.
    """

    cases: tuple[BankCase, ...]
    ee: dict[str, Array]
    seconds: dict[str, Array]

    @property
    def shortfall(self) -> dict[str, Array]:
        """By solver, 1 − EE / the best known EE on each case; 1 with no feasible answer.

        A shortfall so small that both count as the same optimum is rounding, and is given as 0.
        """
        best = np.fmax.reduce(
            np.array([[case.best_value for case in self.cases], *self.ee.values()])
        )
        shortfall = {}
        for name, ee in self.ee.items():
            below = np.nan_to_num((best - ee) / np.where(best > 0, best, 1), nan=1.0)
            shortfall[name] = np.where(below > SAME_OPTIMUM, below, 0.0)
        return shortfall

    def summary(self) -> list[dict[str, Any]]:
        """One row a solver. No feasible answer counts as an EE of zero."""
        rows = []
        for name, below in self.shortfall.items():
            times = self.seconds[name][np.isfinite(self.seconds[name])]
            rows.append(
                {
                    "solver": name,
                    "mean_ee": float(np.nan_to_num(self.ee[name]).mean()),
                    "median_shortfall": float(np.median(below)),
                    "worst_shortfall": float(below.max()),
                    "solved": int((below <= _SOLVED).sum()),
                    "failed": int(np.isnan(self.ee[name]).sum()),
                    "median_seconds": float(np.median(times)) if len(times) else math.nan,
                }
            )
        return rows

    def __str__(self) -> str:
        line = "{:20.20}{:>10}{:>10}{:>10}{:>9}{:>8}{:>12}".format
        lines = [
            line("", "Mean EE", "Below the", "best:", "Within", "", "Median"),
            line("Solver", "bit/Hz/J", "median", "worst", format_share(_SOLVED), "Failed", "time"),
        ]
        for row in self.summary():
            name, ee, median, worst, solved, failed, seconds = row.values()
            time = (
                "-"
                if math.isnan(seconds)
                else f"{1e3 * seconds:.3g} ms"
                if seconds < 0.999
                else f"{seconds:.3g} s"
            )
            lines.append(
                line(
                    name,
                    f"{ee:.5g}",
                    format_share(median),
                    format_share(worst),
                    f"{solved}/{len(self.cases)}",
                    failed,
                    time,
                )
            )
        return "\n".join(lines)

    def _grid(self) -> tuple[list[float], list[list[int]]]:
        """The commonest set of budgets, and the cases of each drop that was run at all of them."""
        drops: dict[str, dict[float, int]] = {}
        for index, case in enumerate(self.cases):
            key = fingerprint(case.problem, without="p_max")
            drops.setdefault(key, {})[case.problem.p_max] = index
        sets = Counter(tuple(sorted(drop)) for drop in drops.values())
        budgets = max(sets, key=lambda budgets: sets[budgets] * len(budgets))
        whole = [drop for drop in drops.values() if drop.keys() >= set(budgets)]
        return list(budgets), [[drop[budget] for budget in budgets] for drop in whole]

    def _caption(self, indices: Iterable[int], what: str) -> str:
        problems = [self.cases[index].problem for index in indices]
        users = _span([problem.n_users for problem in problems])
        antennas = _span([n for problem in problems for n in problem.n_rx])
        beams = _span([problem.n_beams for problem in problems])
        return f"{what}, K={users}, N={antennas}, M={beams}"

    def plot_ee(self, ax: Any = None) -> Any:
        """Draw the mean EE against Pmax on Matplotlib axes, and return them."""
        budgets, drops = self._grid()
        what = f"Mean of {len(drops)} drops" if len(drops) > 1 else "One drop"
        title = self._caption((drop[0] for drop in drops), what)
        dbm = [to_dbm(budget) for budget in budgets]
        return _plots().ee_against_budget(ax, dbm, self.ee, drops, BASELINES, title)

    def plot_accuracy(self, ax: Any = None) -> Any:
        """Draw the share of cases solved against the accuracy, and return the axes."""
        title = self._caption(range(len(self.cases)), f"{len(self.cases)} cases")
        return _plots().solved_against_accuracy(ax, self.shortfall, self.ee, BASELINES, title)

    def figure(self) -> Any:
        """Both plots on one figure."""
        return _plots().figure_of(self.plot_ee, self.plot_accuracy)

    def save(self, folder: PathLike, *, force: bool = False) -> list[Path]:
        """Write each plot as PDF and PNG, and every result as CSV. Returns the paths."""
        folder = Path(folder)
        prepare_folder(folder, list(FILES), force)
        header = ["solver", "case", "p_max", "ee", "shortfall", "seconds", "format_version"]
        rows = [
            [name, case.name, case.problem.p_max, *map(float, values), VERSION]
            for name, below in self.shortfall.items()
            for case, *values in zip(
                self.cases, self.ee[name], below, self.seconds[name], strict=True
            )
        ]
        write_text(folder / FILES[0], csv_table(header, rows), force)
        for name, draw in zip(_PLOTS, (self.plot_ee, self.plot_accuracy), strict=True):
            for kind in ("pdf", "png"):
                write_picture(_plots().figure_of(draw), folder / f"{name}.{kind}", force, dpi=300)
        return [folder / name for name in FILES]


def _span(sizes: list[int]) -> str:
    return str(sizes[0]) if min(sizes) == max(sizes) else f"{min(sizes)}–{max(sizes)}"


def _plots() -> Any:
    preload("beamee.plots")
    from beamee.plots import comparison

    return comparison


def _cases(problems: Any, p_max: Iterable[float] | None) -> list[BankCase]:
    if isinstance(problems, Mapping):
        problems = problems.values()
    if problems is None or isinstance(problems, str | os.PathLike | BankCase):
        problems = cases_of("paper" if problems is None else problems)
    items = list(problems) if np.iterable(problems) else [problems]
    if p_max is None and all(isinstance(item, BankCase) for item in items):
        return cases_of(items)
    drops = [item.problem if isinstance(item, BankCase) else item for item in items]
    if not all(isinstance(drop, Problem) for drop in drops):
        raise InputError("problems must be Problems, or a bank")
    if p_max is None and len({drop.p_max for drop in drops}) > 1:
        return make_bank(drops)
    if isinstance(p_max, str) or not np.iterable(
        budgets := _DEFAULT_BUDGETS if p_max is None else p_max
    ):
        raise InputError(f"p_max must be a list of budgets in watts, got {p_max!r}")
    budgets = list(budgets)
    distinct = {fingerprint(drop, without="p_max"): drop for drop in drops}.values()
    swept = [(i, drop.replace(p_max=b)) for i, drop in enumerate(distinct) for b in budgets]
    return make_bank({f"drop{i}_{problem.p_max:.10g}W": problem for i, problem in swept})


def compare_solvers(
    solvers: Mapping[str, Solver | PathLike] | Solver,
    problems: Any = None,
    *,
    p_max: Iterable[float] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Comparison:
    """Run your solvers, ours and the baselines on the same cases.

    Args:
        solvers: a function as for `judge_solver`, or a dict of them by name. A folder of answers to
            a bank may stand for a function.
        problems: Problems, or a bank. Default: the suite "paper".
        p_max: budgets in watts, at each of which every problem is solved. Default: those of a bank,
            or of Problems that differ in it; else 1 mW to 100 W.
        progress: called with (solvers done, solvers in all).

    Each function runs once untimed, so that loading and compiling do not count.
    """
    if not isinstance(solvers, Mapping):
        solvers = {"your solver": solvers}
    if taken := solvers.keys() & (OURS | BASELINES).keys():
        raise InputError(f"the name {taken.pop()!r} is that of a solver of ours; choose another")
    for name, solver in solvers.items():
        if not (callable(solver) or isinstance(solver, str | os.PathLike)):
            raise InputError(f"{name} must be a function of a Problem, or a folder of answers")
    cases = _cases(problems, p_max)
    everyone = {**solvers, **OURS, **BASELINES}
    ee = {}
    seconds = {}
    for name, solver in everyone.items():
        # Only feasibility and EE count here, so no stationarity is too large.
        if callable(solver):
            run_solver(solver, cases[0])
            verdicts = judge_solver(solver, cases, tolerance=1e300).verdicts
        else:
            verdicts = judge_answers(solver, cases, tolerance=1e300).verdicts
        ee[name] = np.array([v.value if v.feasible else math.nan for v in verdicts])
        seconds[name] = np.array([verdict.seconds for verdict in verdicts])
        if progress:
            progress(len(ee), len(everyone))
    return Comparison(tuple(cases), ee, seconds)
