"""Did a change make a solver worse? Hold one judged run against an earlier one."""

from dataclasses import dataclass

from beamee.io.atomic import PathLike
from beamee.model.inputs import InputError, number
from beamee.model.units import format_share
from beamee.validation.judge.report import Conformance, load_run, wrapped
from beamee.validation.judge.verdicts import RANK, Verdict

MARGIN = 1e-6


@dataclass(frozen=True)
class Change:
    """What happened to one case.

    Attributes:
        before, after: the kinds of verdict; None if that run lacks the case.
        ee_change: the relative change in EE; None unless both answers are feasible.
        worse: it lost EE, got a worse verdict, stopped being feasible, or is gone.
    """

    case: str
    before: str | None
    after: str | None
    ee_change: float | None
    worse: bool

    def __str__(self) -> str:
        moved = f"{self.before or 'new'} -> {self.after or 'gone'}"
        parts = [f"still {self.after}" if self.before == self.after else moved]
        if self.ee_change:
            verb = "lost" if self.ee_change < 0 else "gained"
            parts.append(f"{verb} {format_share(abs(self.ee_change))} of its EE")
        elif self.worse and self.before == self.after:
            parts.append("and no longer feasible")
        alarm = "WORSE: " if self.worse else ""
        return f"{self.case}: {alarm}{', '.join(parts)}"


@dataclass(frozen=True)
class Regression:
    """The cases that changed, worst first, among so many."""

    changes: tuple[Change, ...]
    cases: int

    @property
    def ok(self) -> bool:
        """Whether no case got worse."""
        return not any(change.worse for change in self.changes)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        worse = sum(change.worse for change in self.changes)
        lines = [line for change in self.changes for line in wrapped(str(change))]
        others = len(self.changes) - worse
        same = self.cases - len(self.changes)
        counts = f"{worse} worse, {others} otherwise changed, {same} the same"
        return "\n".join([*lines, f"Against the earlier run: {counts}"])


def _change(name: str, old: Verdict | None, new: Verdict | None, margin: float) -> Change | None:
    if old is None or new is None:
        return Change(name, old and old.kind, new and new.kind, None, new is None)  # type: ignore[arg-type]
    if old.problem != new.problem:
        raise InputError(
            f"the case {name} is another problem in the earlier run: use the same bank"
        )
    ee = None
    if old.feasible and new.feasible:
        ee = (new.value - old.value) / (old.value or new.value or 1.0)
        ee = ee if abs(ee) > margin else 0.0
    if old.kind == new.kind and old.feasible == new.feasible and not ee:
        return None
    worse = RANK[new.kind] > RANK[old.kind] or old.feasible > new.feasible or (ee or 0) < 0
    return Change(name, old.kind, new.kind, ee, worse)


def compare_runs(
    earlier: Conformance | PathLike, later: Conformance | PathLike, *, margin: float = MARGIN
) -> Regression:
    """Which cases lost EE or changed verdict. A change in EE within the share `margin` is none."""
    margin = number("margin", margin)
    runs = [run if isinstance(run, Conformance) else load_run(run) for run in (earlier, later)]
    for name in ("tolerance", "accuracy"):
        if (was := getattr(runs[0], name)) != (now := getattr(runs[1], name)):
            raise InputError(
                f"the earlier run was judged with {name} {was}, "
                f"and this one with {now}: use the same"
            )
    old, new = ({verdict.case: verdict for verdict in run.verdicts} for run in runs)
    changes = [_change(name, old.get(name), new.get(name), margin) for name in old | new]
    found = sorted(
        filter(None, changes),
        key=lambda c: (not c.worse, -1 if c.ee_change is None else c.ee_change),
    )
    return Regression(tuple(found), len(changes))
