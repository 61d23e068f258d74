"""What a diagnosis holds, and its report."""

import textwrap
from dataclasses import dataclass, field

from beamee.validation.judge.diagnosis.departures import EVIDENCE
from beamee.validation.judge.diagnosis.measures import percent, place

RIGHT, INHERITED, OWN = "right", "inherited", "own"
_WIDTH = 80


@dataclass(frozen=True)
class Finding:
    """How one stage compares with the correct value, and with what your earlier stages imply.

    Attributes:
        stage: The name of the stage, such as "gamma".
        ok: Whether the stage is within the tolerance of the correct value.
        error: The largest relative error of an entry. For the solution of a subproblem, it is the
            sum of the absolute errors of all powers, divided by your total power or the correct
            one, whichever is larger. For the end of a run, it is the fraction of the energy
            efficiency that is lost.
        worst: The index of the entry with the largest error.
        given: Your value of that entry.
        expected: The correct value of that entry.
        cause: A common bug that explains your values, or a harmless difference in convention if the
            stage is `ok`. It begins with "consistent with" if there is evidence but no proof, and
            it is empty if no cause is recognised.
        fault: One of three words. It is "right" if the stage has no fault, "inherited" if it is
            wrong only because an earlier stage is, and "own" if it has a fault of its own. A stage
            that is `ok` also counts as "own" if its small error causes a large error in a later
            stage.
        source: For an inherited fault, the name of the stage that it comes from.
        effects: For an own fault, the relative change that this fault alone causes in each later
            quantity.
        conditions: For an own fault, sentences that say what fails, such as an optimality
            condition.
        departures: The entries of `docs/departures.md` that describe the cause.
        advice: For an own fault, how to confirm or mend the cause. It may be empty.
        warning: A text for a stage that is `ok`, although the stricter tests of `beamee.check` and
            of the judge would reject its powers. It says why. For other stages it is empty.
    """

    stage: str
    ok: bool
    error: float
    worst: tuple[int, ...]
    given: float
    expected: float
    cause: str = ""
    fault: str = RIGHT
    source: str = ""
    effects: dict[str, float] = field(default_factory=dict, hash=False)
    conditions: tuple[str, ...] = ()
    departures: tuple[str, ...] = ()
    advice: str = ""
    warning: str = ""

    @property
    def place(self) -> str:
        """The worst entry in words, counted from 1."""
        return place(self.worst, self.stage)

    @property
    def harm(self) -> float:
        """The largest relative change that this fault alone causes in a later quantity."""
        return max(self.effects.values(), default=0.0)


def _wrapped(text: str, indent: int = 3) -> list[str]:
    space = " " * indent
    return textwrap.wrap(
        text, _WIDTH, initial_indent=space, subsequent_indent=space, break_on_hyphens=False
    )


def _listed(items: list[str], word: str) -> str:
    return f" {word} ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def _harm(finding: Finding) -> list[str]:
    if finding.harm == float("inf"):
        return ["No later stage can be computed from these values."]
    moved = [f"{what} by {percent(share)}" for what, share in finding.effects.items() if share]
    kept = [what for what, share in finding.effects.items() if not share]
    sentences = [f"This fault alone changes {_listed(moved, 'and')}."] if moved else []
    return sentences + ([f"It does not change {_listed(kept, 'or')}."] if kept else [])


def _fault(rank: int, finding: Finding) -> list[str]:
    sentences = [*_harm(finding), *finding.conditions]
    if finding.cause.startswith(EVIDENCE):
        sentences.append(f"The numbers are {finding.cause}.")
    elif finding.cause:
        sentences.append(f"Likely cause: {finding.cause}.")
    sentences += [finding.advice] if finding.advice else []
    sentences += [f"See {entry}" for entry in finding.departures]
    return [f"{rank}. {finding.stage}", *(line for text in sentences for line in _wrapped(text))]


def _row(finding: Finding) -> list[str]:
    state = "ok" if finding.ok else "DIFFERS"
    remark = {
        RIGHT: "",
        INHERITED: f"inherited from {finding.source}",
        OWN: "but it spoils a later stage" if finding.ok else "wrong in itself",
    }[finding.fault]
    row = f"{finding.stage:13}{state:9}error {finding.error:.1e}  {remark}".rstrip()
    return [row, *(_wrapped(finding.cause, 13) if finding.fault == RIGHT else [])]


@dataclass(frozen=True)
class Diagnosis:
    """What `beamee.validation.diagnose` returns. Print it for a report.

    Attributes:
        findings: A `Finding` for each stage that you gave, in the order in which a solver computes
            the stages.
    """

    findings: tuple[Finding, ...]

    @property
    def _first(self) -> Finding | None:
        return next((finding for finding in self.findings if not finding.ok), None)

    @property
    def ok(self) -> bool:
        """Whether every stage that you gave is right."""
        return self._first is None

    @property
    def first_wrong(self) -> str | None:
        """The name of the first stage that differs from the correct value, or None."""
        return self._first.stage if self._first else None

    @property
    def cause(self) -> str:
        """The likely cause of the first wrong stage. It is empty if no cause is recognised."""
        return self._first.cause if self._first else ""

    @property
    def faults(self) -> tuple[Finding, ...]:
        """The findings of the stages that have a fault of their own, the most harmful first."""
        own = (finding for finding in self.findings if finding.fault == OWN)
        return tuple(sorted(own, key=lambda finding: -finding.harm))

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        table = [line for finding in self.findings for line in _row(finding)]
        warnings = [
            line
            for finding in self.findings
            if finding.warning
            for line in (*_wrapped(f"Warning: {finding.warning}", 0), "")
        ]
        if self.ok:
            verdict = "Every stage that was given is right."
            if warnings:
                verdict = "Every stage is within the tolerance, but see the warning above."
            return "\n".join([*warnings, *table, verdict])
        count = len(self.faults)
        lines = [f"{count} stages are wrong in themselves. The most harmful fault comes first."]
        if count == 1:
            lines = ["One stage is wrong in itself."]
        lines += ["", *warnings]
        for rank, finding in enumerate(self.faults, 1):
            lines += [*_fault(rank, finding), ""]
        return "\n".join([*lines, *table, f"First wrong: {self.first_wrong}"])
