"""The results of several solvers on the same cases: a table and two plots."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from beamee.io.atomic import PathLike, prepare_folder, write_text
from beamee.io.csv_text import csv_table
from beamee.io.pictures import write_picture
from beamee.model.inputs import Array
from beamee.model.units import format_share, to_dbm
from beamee.objectives.titles import unit
from beamee.runs.run import SAME_OPTIMUM
from beamee.validation.judge.aim import Aim, version_of
from beamee.validation.judge.bank import BankCase, fingerprint
from beamee.validation.judge.baselines import baselines_for
from beamee.validation.judge.summary import SCREEN, how_cases_count, wrapped
from beamee.workers.threads import preload

_SOLVED = 1e-3  # the accuracy of the table's count
_LONGEST_NAME = 19  # of a solver, in the table
_MOST_CASES = 3  # that are named for each solver


def _plot_names(aim: Aim) -> tuple[str, str]:
    return f"{'ee' if aim.name == 'ee' else 'value'}_against_p_max", "solved_against_accuracy"


def file_names(aim: Aim) -> list[str]:
    """What `Comparison.save` writes, the table first."""
    pictures = [f"{name}.{kind}" for name in _plot_names(aim) for kind in ("pdf", "png")]
    return ["comparison.csv", *pictures]


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare_solvers` returns: each solver's results on the same cases.

    Printing it gives a table. The fields `ee`, `value`, `seconds` and `shortfall` are dictionaries
    from the name of a solver to an array with one number for each case.

    Attributes:
        cases: The `BankCase` objects that were solved.
        ee: Each solver's energy efficiency in bit/Hz/J, or NaN where its answer is infeasible. If
            the EE is the objective, it includes the problem's weights.
        seconds: Each solver's running time, or NaN where the time is not known.
    """

    cases: tuple[BankCase, ...]
    ee: dict[str, Array]
    seconds: dict[str, Array]
    given_value: dict[str, Array] | None = None  # with another objective than the EE
    yours: tuple[str, ...] = ()  # the solvers that are neither ours nor baselines
    remarks: dict[str, str] = field(default_factory=dict)  # on files that do not match the cases

    @property
    def objective(self) -> str:
        """The objective's name, as in a result."""
        return self.cases[0].objective

    @property
    def own_constraints(self) -> bool:
        """Whether the answers had to meet constraints of your own."""
        return self.cases[0].own_constraints

    @property
    def value(self) -> dict[str, Array]:
        """Each solver's value of the objective, or NaN where the solver failed.

        A solver fails on a case if its answer is missing, is infeasible or has no finite value.
        """
        return self.ee if self.given_value is None else self.given_value

    def _best_and_scale(self) -> tuple[Array, Array]:
        """The best value known on each case, and what a shortfall there is a share of."""
        stored = np.array([case.best_value for case in self.cases])
        best = np.fmax.reduce([stored, *self.value.values()])
        return best, np.maximum(np.abs(best), [case.least_scale for case in self.cases])

    def _value_of_failure(self) -> Array:
        """What a failure counts as on each case. It is zero, unless zero would reward it.

        Where values are negative it is 100% below the best, or the worst answer if that is lower.
        """
        best, scale = self._best_and_scale()
        return np.fmin.reduce([best - scale, *self.value.values()])

    def _counted(self) -> dict[str, Array]:
        failure = self._value_of_failure()
        return {name: np.where(np.isnan(v), failure, v) for name, v in self.value.items()}

    @property
    def shortfall(self) -> dict[str, Array]:
        """The fraction by which each solver is below the best value known for each case.

        It is the difference from the best value, divided by the magnitude of the best value. If the
        solver failed on the case, the shortfall is at least 1. A difference that is only rounding
        error is given as 0.
        """
        best, scale = self._best_and_scale()
        shortfall = {}
        for name, counted in self._counted().items():
            below = (best - counted) / np.where(scale > 0, scale, 1)
            below = np.where(np.isnan(self.value[name]), np.maximum(below, 1), below)
            shortfall[name] = np.where(below > SAME_OPTIMUM, below, 0.0)
        return shortfall

    def summary(self) -> list[dict[str, Any]]:
        """Summarise each solver over all cases.

        In the means, a failure counts as a value of zero. If the objective has negative values,
        zero would be too generous. A failure then counts as 100% below the best value, or as the
        worst answer of any solver if that is lower.

        Returns:
            A list with a dictionary for each solver. Its keys are `solver`, `mean_ee`,
            `mean_value`, `mean_shortfall`, `median_shortfall`, `p95_shortfall`, `worst_shortfall`,
            `median_seconds`, `solved` and `failed`. The key `solved` counts the cases within 0.1%
            of the best value known, and `failed` counts the failures.

        Examples:
            >>> import beamee
            >>> from beamee.validation import compare_solvers, load_bank
            >>> row = compare_solvers({"mine": beamee.search}, load_bank()[:2]).summary()[0]
            >>> row["solver"], row["solved"], row["failed"]
            ('mine', 2, 0)
        """
        rows = []
        counted = self._counted()
        for name, below in self.shortfall.items():
            times = self.seconds[name][np.isfinite(self.seconds[name])]
            rows.append(
                {
                    "solver": name,
                    "mean_ee": float(np.nan_to_num(self.ee[name]).mean()),
                    "median_shortfall": float(np.median(below)),
                    "worst_shortfall": float(below.max()),
                    "solved": int((below <= _SOLVED).sum()),
                    "failed": int(np.isnan(self.value[name]).sum()),
                    "median_seconds": float(np.median(times)) if len(times) else math.nan,
                    "mean_value": float(counted[name].mean()),
                    "mean_shortfall": float(below.mean()),
                    "p95_shortfall": float(np.percentile(below, 95)),
                }
            )
        return rows

    def _table(self) -> list[str]:
        names = ["mean", "median", "95%", "worst", format_share(_SOLVED), "Failed", "time"]
        rows = [["Solver", unit(self.objective) or "value", *names]]
        for row in self.summary():
            shares = (row[f"{name}_shortfall"] for name in ("mean", "median", "p95", "worst"))
            rows.append(
                [
                    row["solver"][:_LONGEST_NAME],
                    f"{row['mean_value']:.5g}",
                    *map(_short_share, shares),
                    str(row["solved"]),
                    str(row["failed"]),
                    _short_time(row["median_seconds"]),
                ]
            )
        # Every column is wider than its longest entry, so that no two run together.
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        widths = [max(width + 1, 7) for width in widths]
        mean = "Mean EE" if self.objective == "ee" else "Mean"
        heading = (
            f"{mean:>{first + widths[0]}}{'Below the best known':^{sum(widths[1:5])}}"
            f"{'Within':>{widths[5]}}{'Median':>{sum(widths[6:])}}"
        )
        return [heading] + [
            name.ljust(first) + "".join(map(str.rjust, cells, widths)) for name, *cells in rows
        ]

    def _worst_cases(self, name: str, most: int | None) -> str:
        below, failed = self.shortfall[name], np.isnan(self.value[name])
        worst = [index for index in np.argsort(-below, kind="stable")[:most] if below[index] > 0]
        how = ["failed" if failed[index] else _short_share(below[index]) for index in worst]
        entries = []
        for index, amount in zip(worst, how, strict=True):
            case = self.cases[index]
            entries.append(f"{case.name} ({', '.join(filter(None, [case.drop, amount]))})")
        listed = ", ".join(entries)
        return f"The worst cases for {name}: {listed}" if listed else ""

    def _text(self, whole: bool) -> str:
        aim = self.cases[0].aim
        opening = f"{len(self.cases)} cases" + ("" if aim.plain else f". Compared by {aim}")
        lines = wrapped(opening, most=2) + self._table()
        if labels := sorted({case.label for case in self.cases} - {""}):
            lines.append(f"The best known answers include the labels from {' and '.join(labels)}.")
        if place := self.cases[0].place:
            left_out = (
                f"Cases left out because their labels did not converge: {len(place.left_out)}"
            )
            lines += [left_out] if place.left_out else []
            lines += how_cases_count(self.cases[-1].name, place.numbered_in)
        if any(np.isnan(values).any() for values in self.value.values()):
            lines.append("An infeasible, failed or missing answer is at least 100% below the best.")
        lines += [line for remark in self.remarks.values() for line in wrapped(remark)]
        for name in self.yours:
            if name in self.remarks and np.isnan(self.value[name]).all() and not whole:
                continue
            more = wrapped(self._worst_cases(name, None if whole else _MOST_CASES))
            if whole or len(lines) + len(more) <= SCREEN:
                lines += more
        return "\n".join(lines)

    def __str__(self) -> str:
        return self._text(whole=False)

    def details(self) -> str:
        """Describe the comparison in full. Printing it names only the worst few cases.

        Returns:
            A text with the table, followed by every case on which one of your solvers is below the
            best value known.

        Examples:
            >>> import beamee
            >>> from beamee.validation import compare_solvers, load_bank
            >>> mine = {"mine": beamee.Problem.default_start}
            >>> compare_solvers(mine, load_bank()[:1]).details().splitlines()[-1]
            'The worst cases for mine: clustered_high (82%)'
        """
        return self._text(whole=True)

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
        caption = f"{what}, K={users}, N={antennas}, M={beams}"
        return f"{caption}\nWithin your constraints" if self.own_constraints else caption

    def plot_ee(self, ax: Any = None) -> Any:
        """Draw each solver's objective against the budget Pmax, averaged over the drops.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The Matplotlib axes.

        Examples:
            >>> import beamee
            >>> from beamee.validation import compare_solvers, load_bank
            >>> ax = compare_solvers(beamee.solve, load_bank()[:2]).plot_ee()
            >>> ax.get_ylabel()
            'Energy efficiency (bit/Hz/J)'
        """
        budgets, drops = self._grid()
        what = f"Mean of {len(drops)} drops" if len(drops) > 1 else "One drop"
        return _plots().value_against_budget(
            ax,
            [to_dbm(budget) for budget in budgets],
            self.value,
            self._value_of_failure(),
            drops,
            baselines_for(self.cases[0].aim),
            self._caption((drop[0] for drop in drops), what),
            self.objective,
        )

    def plot_accuracy(self, ax: Any = None) -> Any:
        """Draw the fraction of the cases that each solver solves, against the accuracy required.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The Matplotlib axes.

        Examples:
            >>> import beamee
            >>> from beamee.validation import compare_solvers, load_bank
            >>> ax = compare_solvers(beamee.solve, load_bank()[:2]).plot_accuracy()
            >>> ax.get_ylabel()
            'Cases solved'
        """
        return _plots().solved_against_accuracy(
            ax,
            self.shortfall,
            self.value,
            baselines_for(self.cases[0].aim),
            self._caption(range(len(self.cases)), f"{len(self.cases)} cases"),
            self.objective,
        )

    def figure(self) -> Any:
        """Draw the plots of `plot_ee` and `plot_accuracy` on one figure.

        Returns:
            A Matplotlib figure. Its method `savefig` writes it to a file.

        Examples:
            >>> import beamee
            >>> from beamee.validation import compare_solvers, load_bank
            >>> figure = compare_solvers(beamee.solve, load_bank()[:2]).figure()
            >>> [ax.get_ylabel() for ax in figure.axes]
            ['Energy efficiency (bit/Hz/J)', 'Cases solved']
        """
        return _plots().figure_of(self.plot_ee, self.plot_accuracy)

    def save(self, folder: PathLike, *, force: bool = False) -> list[Path]:
        """Write every result to a CSV file, and each of the two plots as PDF and as PNG.

        Args:
            folder: The folder to write to.
            force: Whether existing files may be overwritten.

        Returns:
            A list of the paths that were written.

        Examples:
            >>> import beamee
            >>> from beamee.validation import compare_solvers, load_bank
            >>> comparison = compare_solvers(beamee.solve, load_bank()[:2])
            >>> for path in comparison.save("comparison", force=True):
            ...     print(path.name)
            comparison.csv
            ee_against_p_max.pdf
            ee_against_p_max.png
            solved_against_accuracy.pdf
            solved_against_accuracy.png
        """
        folder = Path(folder)
        aim = self.cases[0].aim
        names = file_names(aim)
        prepare_folder(folder, names, force)
        write_text(folder / names[0], self._csv(), force)
        for name, draw in zip(_plot_names(aim), (self.plot_ee, self.plot_accuracy), strict=True):
            for kind in ("pdf", "png"):
                write_picture(_plots().figure_of(draw), folder / f"{name}.{kind}", force, dpi=300)
        return [folder / name for name in names]

    def _csv(self) -> str:
        aim = self.cases[0].aim
        stated = {"objective": self.objective, "own_constraints": self.own_constraints}
        rows = []
        for name, below in self.shortfall.items():
            for index, case in enumerate(self.cases):
                row = {
                    "solver": name,
                    "case": case.name,
                    "p_max": case.problem.p_max,
                    "ee": float(self.ee[name][index]),
                    "shortfall": float(below[index]),
                    "seconds": float(self.seconds[name][index]),
                    "format_version": version_of(aim),
                }
                if not aim.plain:
                    row |= {"value": float(self.value[name][index])} | stated
                rows.append(row)
        return csv_table(list(rows[0]), [list(row.values()) for row in rows])


def _short_share(share: float) -> str:
    return "<0.01%" if 0 < share < 1e-4 else format_share(share)


def _short_time(seconds: float) -> str:
    if math.isnan(seconds):
        return "-"
    if seconds < 1e-4:
        return f"{1e6 * seconds:.3g} us"
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.999 else f"{seconds:.3g} s"


def _span(sizes: list[int]) -> str:
    return str(sizes[0]) if min(sizes) == max(sizes) else f"{min(sizes)}–{max(sizes)}"


def _plots() -> Any:
    preload("beamee.plots")
    from beamee.plots import comparison

    return comparison
