"""What a diagnosis holds, and its report."""

import textwrap
from dataclasses import dataclass, field

from beamee.validation.judge.diagnosis.departures import EVIDENCE
from beamee.validation.judge.diagnosis.measures import percent, place

RIGHT, INHERITED, OWN = "right", "inherited", "own"
_WIDTH = 80


@dataclass(frozen=True)
class Finding:
    """How one stage compares with the truth, and with what your earlier stages imply.

    Attributes:
        ok: it is within the tolerance of the truth.
        error: the largest relative error of an entry; for a solution, the relative L1 distance;
            for the end of a run, the share of EE that it falls short by.
        worst: the index of the worst entry, whose values are `given` and `expected`.
        cause: a usual bug that explains the values; if `ok`, a harmless convention. May be empty.
            It begins with "consistent with" if there is evidence but no proof.
        fault: "right"; "inherited" if it is wrong only through an earlier stage; or "own" if it
            is wrong in itself. A stage that is `ok` is "own" if its small error spoils a later one.
        source: the stage that an inherited fault comes from.
        effects: for an own fault, the share by which it alone moves each later quantity.
        conditions: for an own fault, sentences on what fails, such as an optimality condition.
        departures: the entries of docs/departures.md that describe the cause.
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

    @property
    def place(self) -> str:
        """The worst entry in words, counted from 1."""
        return place(self.worst, self.stage)

    @property
    def harm(self) -> float:
        """The largest of the `effects`."""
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
        return ["Nothing can be computed from it."]
    moved = [f"{what} by {percent(share)}" for what, share in finding.effects.items() if share]
    kept = [what for what, share in finding.effects.items() if not share]
    sentences = [f"This fault alone moves {_listed(moved, 'and')}."] if moved else []
    return sentences + ([f"It does not move {_listed(kept, 'or')}."] if kept else [])


def _fault(rank: int, finding: Finding) -> list[str]:
    sentences = [*_harm(finding), *finding.conditions]
    if finding.cause.startswith(EVIDENCE):
        sentences.append(f"The numbers are {finding.cause}.")
    elif finding.cause:
        sentences.append(f"Likely cause: {finding.cause}.")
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

    @property
    def faults(self) -> tuple[Finding, ...]:
        """The stages that are wrong in themselves, the most harmful first."""
        own = (finding for finding in self.findings if finding.fault == OWN)
        return tuple(sorted(own, key=lambda finding: -finding.harm))

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        table = [line for finding in self.findings for line in _row(finding)]
        if self.ok:
            return "\n".join([*table, "Every stage that was given is right."])
        count = len(self.faults)
        lines = [f"{count} stages are wrong in themselves. The most harmful comes first."]
        if count == 1:
            lines = ["One stage is wrong in itself."]
        for rank, finding in enumerate(self.faults, 1):
            lines += ["", *_fault(rank, finding)]
        return "\n".join([*lines, "", *table, f"First wrong: {self.first_wrong}"])
