"""Did a change make a solver worse? Hold one judged run against an earlier one."""

import math
from dataclasses import dataclass, field, replace

from beamee.io.atomic import PathLike
from beamee.model.inputs import InputError, number
from beamee.model.units import format_share
from beamee.objectives.named import is_users_own
from beamee.objectives.titles import title
from beamee.validation.judge.report import Conformance, load_run
from beamee.validation.judge.summary import SCREEN, counts_of, figures_of, how_cases_count, wrapped
from beamee.validation.judge.verdicts import RANK, Verdict, with_drop


class _DefaultMargin(float):
    """A margin that the caller did not give, and that the runs' accuracy therefore replaces."""


MARGIN = _DefaultMargin(1e-6)
_MOST_CHANGES = 5  # in a summary
_SAME_TARGET = 1e-5  # Two runs of Algorithm 1 on one objective end this close.


@dataclass(frozen=True)
class Change:
    """How the verdict on one case differs between two runs.

    Attributes:
        case: The name of the case.
        before: The kind of verdict in the earlier run, or None if that run lacks the case.
        after: The kind of verdict in the later run, or None if that run lacks the case.
        ee_change: The relative change in the energy efficiency. It is None unless both answers are
            feasible.
        worse: Whether the later answer has a lower objective, has a worse verdict, or is no longer
            feasible. It is also true if the later run lacks the case.
        value_change: The relative change in the objective. An improvement is positive, even if the
            values are negative. It is None unless both answers are feasible.
        objective: The name of the objective.
        drop: The name that a labels file gives to the case's drop. It is empty if there is none.
    """

    case: str
    before: str | None
    after: str | None
    ee_change: float | None
    worse: bool
    value_change: float | None = None
    objective: str = "ee"
    drop: str = ""

    def __str__(self) -> str:
        moved = f"{self.before or 'new'} -> {self.after or 'gone'}"
        parts = [f"still {self.after}" if self.before == self.after else moved]
        words = title(self.objective)
        if self.value_change and math.isinf(self.value_change):
            parts.append(f"{words} is {'no longer' if self.value_change < 0 else 'now'} finite")
        elif self.value_change:
            verb = "lost" if self.value_change < 0 else "gained"
            what = "of its EE" if self.objective == "ee" else f"in {words}"
            parts.append(f"{verb} {format_share(abs(self.value_change))} {what}")
        elif self.worse and self.before == self.after:
            parts.append("and no longer feasible")
        alarm = "WORSE: " if self.worse else ""
        return f"{with_drop(self.case, self.drop)}: {alarm}{', '.join(parts)}"


@dataclass(frozen=True, repr=False)
class Regression:
    """What `compare_runs` returns. Printing it gives a summary that fits on a screen.

    Attributes:
        changes: A `Change` for each case whose verdict has changed, or whose value has changed by
            more than the margin. The worst change comes first.
        cases: The number of cases that were compared.
        margin: The largest relative change in the objective that was ignored.
    """

    changes: tuple[Change, ...]
    cases: int
    margin: float
    earlier: Conformance = field(compare=False)
    later: Conformance = field(compare=False)

    @property
    def ok(self) -> bool:
        """Whether no case has become worse."""
        return not any(change.worse for change in self.changes)

    def __bool__(self) -> bool:
        return self.ok

    def without_gone(self) -> "Regression":
        """The same for only the cases of the later run, which may be a part of the bank."""
        names = {verdict.case for verdict in self.later.verdicts}
        kept = tuple(verdict for verdict in self.earlier.verdicts if verdict.case in names)
        return replace(
            self,
            changes=tuple(change for change in self.changes if change.after),
            cases=len(names),
            earlier=replace(self.earlier, verdicts=kept) if kept else self.earlier,
        )

    def _opening(self, with_later: bool) -> list[str]:
        worse = sum(change.worse for change in self.changes)
        others = len(self.changes) - worse
        same = self.cases - len(self.changes)
        texts = [
            f"Against the earlier run: {worse} worse, {others} otherwise changed, {same} the same",
            f"A change of up to {format_share(self.margin)} in {title(self.later.objective)} "
            "is ignored.",
        ]
        runs = {"Before": self.earlier} | ({"Now": self.later} if with_later else {})
        for name, run in runs.items():
            texts += [f"{name}: {counts_of(run)}", f"  shortfall: {figures_of(run)}"]
        if with_later and not all(v.has_value for run in runs.values() for v in run.verdicts):
            texts.append(
                "An infeasible, failed or missing answer has a shortfall of at least 100%."
            )
        if self.cases == len(self.earlier.verdicts) + len(self.later.verdicts):
            texts.append("No case has the same name in both runs. Is this the right bank (--bank)?")
        lines = [line for text in texts for line in wrapped(text, most=2)]
        if with_later and self.changes:
            lines += how_cases_count(self.changes[0].case, self.later.numbered_in)
        return lines

    def summary(self, room: int = SCREEN, with_later: bool = True) -> str:
        """The counts, the figures and the few worst changes, in at most `room` lines."""
        lines = self._opening(with_later)
        shown = 0
        for change in self.changes[:_MOST_CHANGES]:
            entry = wrapped(str(change), most=2)
            if len(lines) + len(entry) >= room:
                break
            lines += entry
            shown += 1
        if more := len(self.changes) - shown:
            lines.append(f"To list the other changes ({more}), print details() or give --all.")
        return "\n".join(lines)

    def details(self) -> str:
        """Describe every change. Printing the comparison shows only the worst few.

        Returns:
            A text with the counts and statistics of both runs, followed by each change.

        Examples:
            >>> import beamee
            >>> from beamee.validation import compare_runs, judge_solver, load_bank
            >>> bank = load_bank()[:2]
            >>> before = judge_solver(beamee.solve, bank)
            >>> after = judge_solver(beamee.Problem.default_start, bank)
            >>> compare_runs(before, after).details().splitlines()[0]
            'Against the earlier run: 2 worse, 0 otherwise changed, 0 the same'
        """
        changes = [line for change in self.changes for line in wrapped(str(change))]
        return "\n".join(self._opening(with_later=True) + changes)

    def __repr__(self) -> str:
        return self.summary()


def _share(old: float, new: float, scale: float, margin: float) -> float:
    """The change as a share of `scale`, or 0 if it is within the margin."""
    if old == new:
        return 0.0
    if math.isinf(old) or math.isinf(new):
        return math.copysign(math.inf, new - old)
    share = (new - old) / (scale or abs(old) or abs(new))
    return share if abs(share) > margin else 0.0


def _value(verdict: Verdict) -> float:
    return -math.inf if math.isnan(verdict.value) else verdict.value


def _change(
    old: Verdict | None, new: Verdict | None, margin: float, passes_alike: bool
) -> Change | None:
    if old is None or new is None:
        only = old or new
        assert only is not None
        before = None if old is None else old.kind
        after = None if new is None else new.kind
        return Change(only.case, before, after, None, new is None, None, only.objective, only.drop)
    ee = None
    value = None
    if old.feasible and new.feasible:
        if new.objective == "ee":
            value = _share(old.value, new.value, old.value, margin)
            ee = value
        else:  # The earlier value may be zero by chance, so it is no scale.
            value = _share(_value(old), _value(new), new.scale, margin)
            ee = _share(old.ee, new.ee, old.ee, margin)
    if old.kind == new.kind and old.feasible == new.feasible and not value:
        return None
    demoted = RANK[new.kind] > RANK[old.kind] and not (passes_alike and new.ok)
    worse = demoted or old.feasible > new.feasible or (value or 0) < 0
    return Change(new.case, old.kind, new.kind, ee, worse, value, new.objective, new.drop)


def _require_the_same_task(earlier: Conformance, later: Conformance) -> None:
    """A function's name says nothing of it, but the value that Algorithm 1 reaches does."""
    functions = is_users_own(earlier.objective) and is_users_own(later.objective)
    same_objective = functions or earlier.objective == later.objective
    if not same_objective or earlier.own_constraints != later.own_constraints:
        was, now = (f"{run.aim}" for run in (earlier, later))
        if was == now:
            was, now = earlier.objective, later.objective
        raise InputError(
            f"the earlier run was judged by {was}, and this one by {now}. "
            "Both runs must have the same objective and constraints"
        )
    before = {verdict.case: verdict for verdict in earlier.verdicts}
    for new in later.verdicts:
        if (old := before.get(new.case)) is None:
            continue
        if old.problem != new.problem:
            raise InputError(
                f"the case {new.case} is another problem in the earlier run: use the same bank"
            )
        if later.aim.has_users_code and _share(old.target, new.target, new.scale, _SAME_TARGET):
            raise InputError(
                f"{'the label was' if old.label else 'Algorithm 1 reached'} {old.target:.8g} "
                f"on {new.case} in the earlier run, and "
                f"{new.target:.8g} in this one: use the same objective, constraints and bank"
            )


def compare_runs(
    earlier: Conformance | PathLike, later: Conformance | PathLike, *, margin: float = MARGIN
) -> Regression:
    """Compare two judged runs, to see whether a change has made your solver worse.

    Both runs must have the same problems, objective, constraints, tolerance and accuracy.

    Args:
        earlier: The run from before the change, as a `Conformance` or as the path of a stored run.
        later: The run from after the change, in either form.
        margin: The largest relative change in the objective that is ignored. If you do not give it,
            it is the accuracy with which the runs were judged, or 1e-6 if they have none. With this
            default, a change of verdict does not count as worse as long as the new verdict still
            passes. If you give a margin, a change from "match" to "near_optimal" does count as
            worse.

    Returns:
        A `Regression`. Its field `ok` says whether no case has become worse, and `changes` lists
        the cases that have changed.

    Examples:
        Halving the powers loses much more with the small budget than with the large one.

        >>> import beamee
        >>> from beamee.validation import compare_runs, judge_solver
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problems = [beamee.Problem(omega, p_max) for p_max in (0.1, 10.0)]
        >>> labels = beamee.solve_many(problems)
        >>> before = judge_solver(beamee.solve, labels)
        >>> after = judge_solver(lambda p: beamee.solve(p).power / 2, labels)
        >>> for change in compare_runs(before, after).changes:
        ...     print(change.case, change.worse, f"{change.ee_change:.0%}")
        case0 True -25%
        case1 True -6%
    """
    follows_accuracy = margin is MARGIN or margin is None
    margin = number("margin", MARGIN if follows_accuracy else margin)
    runs = [run if isinstance(run, Conformance) else load_run(run) for run in (earlier, later)]
    for name in ("tolerance", "accuracy"):
        if (was := getattr(runs[0], name)) != (now := getattr(runs[1], name)):
            raise InputError(
                f"the earlier run was judged with {name} {was}, "
                f"and this one with {now}. Both runs must have the same {name}"
            )
    _require_the_same_task(*runs)
    accuracy = runs[1].accuracy
    alike = False
    if follows_accuracy and accuracy is not None:
        margin, alike = accuracy, True
    old, new = ({verdict.case: verdict for verdict in run.verdicts} for run in runs)
    changes = [_change(old.get(name), new.get(name), margin, alike) for name in old | new]
    found = sorted(
        filter(None, changes),
        key=lambda c: (not c.worse, -math.inf if c.value_change is None else c.value_change),
    )
    return Regression(tuple(found), len(changes), margin, *runs)
