"""The verdicts on a whole bank: as text, as a stored run, and as JUnit XML."""

import json
import math
import re
import textwrap
from collections import Counter
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from beamee.io.atomic import PathLike, require_writable, write_text
from beamee.io.files import decoded
from beamee.io.records import (
    OBJECTIVE_VERSION,
    jsonable,
    new_record,
    provenance,
    require_known_version,
)
from beamee.model.inputs import InputError
from beamee.model.units import format_share
from beamee.objectives.titles import title
from beamee.validation.checking import TOLERANCE
from beamee.validation.judge.aim import Aim, named_aim, version_of
from beamee.validation.judge.verdicts import RANK, Verdict

_GLOBAL_LIMIT = 1e-4
_WIDTH = 80
_MOST_TRACEBACKS = 2  # in the text; JSON and JUnit have them all
_NOT_IN_EVERY_RUN = ("objective", "target", "scale", "saddle_gain")  # of a verdict's fields
_FAULTS = {
    "error": "raised or unreadable",
    "infeasible": "infeasible",
    "other_objective": "optimal for the EE instead",
    "far_off": "far off",
    "false_claim": "with a false {claim}",
    "unconverged": "not fully converged",
    "saddle": "at a saddle",
}


def wrapped(text: str, indent: str = "") -> list[str]:
    """`text` as lines that fit a terminal."""
    return textwrap.wrap(text, _WIDTH, initial_indent=indent, subsequent_indent=indent or "    ")


@dataclass(frozen=True)
class Conformance:
    """The verdicts, in the bank's order, and the settings that they were reached with."""

    verdicts: tuple[Verdict, ...]
    tolerance: float = TOLERANCE
    accuracy: float | None = None
    objective: str = "ee"
    own_constraints: bool = False

    @property
    def aim(self) -> Aim:
        """What the answers were judged by."""
        return named_aim(self.objective, self.own_constraints)

    @property
    def ok(self) -> bool:
        """Whether every answer is feasible, and stationary or within the accuracy."""
        return all(verdict.ok for verdict in self.verdicts)

    @property
    def all_match(self) -> bool:
        """Whether every answer is also the one that Algorithm 1 reaches."""
        return all(verdict.kind == "match" for verdict in self.verdicts)

    @property
    def worst_first(self) -> list[Verdict]:
        """The verdicts, with real failures at the head."""
        return sorted(self.verdicts, key=lambda verdict: verdict.badness, reverse=True)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        lines: list[str] = []
        shown: set[str] = set()
        for verdict in self.worst_first:
            if verdict.fault == "unconverged":  # The summary has the advice, once.
                how = f"no loss in {title(self.objective)}"
                if verdict.loss:
                    how = f"within {format_share(verdict.loss)}"
                lines += wrapped(f"{verdict.case}: wrong: not fully converged, {how}")
            elif verdict.kind != "match" or verdict.saddle:
                lines += wrapped(verdict.headline) + wrapped(verdict.reason, "    ")
            stack = verdict.traceback.rpartition("\n")[0]
            if stack and stack not in shown and len(shown) < _MOST_TRACEBACKS:
                shown.add(stack)
                lines += [part for line in stack.splitlines() for part in wrapped(line, "    | ")]
        return "\n".join(lines + [line for text in self._summary() for line in wrapped(text)])

    def _summary(self) -> list[str]:
        kinds, faults = (
            Counter(getattr(v, name) for v in self.verdicts) for name in ("kind", "fault")
        )
        counts = ", ".join(f"{kinds[kind]} {kind}" for kind in RANK if kinds[kind])
        lines = [f"{len(self.verdicts)} cases: {counts}"]
        if not self.aim.plain:
            lines.insert(0, f"Judged by {self.aim}")
        if kinds["wrong"]:
            claim = "EE" if self.objective == "ee" else "value"
            counts = ", ".join(
                f"{faults[name]} {text.format(claim=claim)}"
                for name, text in _FAULTS.items()
                if faults[name]
            )
            lines.append(f"Of the wrong ones: {counts}")
        if feasible := [verdict for verdict in self.verdicts if verdict.feasible]:
            worst = max(feasible, key=lambda verdict: verdict.shortfall)
            how = f"is {format_share(max(worst.shortfall, 0))} below Algorithm 1"
            if math.isinf(worst.shortfall):
                how = "has no finite value"
            lines.append(f"{len(feasible)} are feasible; the worst of them {how}")
        if gaps := [v.global_shortfall for v in feasible if not math.isnan(v.global_shortfall)]:
            reached = sum(gap <= _GLOBAL_LIMIT for gap in gaps)
            lines.append(
                f"{reached} of {len(gaps)} reach a certified global optimum; "
                f"the worst is {format_share(max(0, *gaps))} below it"
            )
        if passed := sum(verdict.ok and verdict.saddle for verdict in self.verdicts):
            lines.append(
                f"Saddles among those that pass: {passed}. To fail them, pass "
                "reject_saddles=True (--reject-saddles)."
            )
        if faults["unconverged"] and self.accuracy is None:
            lines.append("To accept answers within 0.1%, pass accuracy=1e-3 (--accuracy 0.1%).")
        return lines

    def as_dict(self) -> dict[str, Any]:
        """The stored form of a judged run, ready for JSON. NaN and infinity are None."""
        verdicts, version = [asdict(verdict) for verdict in self.verdicts], OBJECTIVE_VERSION
        if not any(verdict.saddle for verdict in self.verdicts):
            version = version_of(self.aim)
            for verdict in verdicts:
                del verdict["saddle_gain"]
        content = {
            "ok": self.ok,
            "tolerance": self.tolerance,
            "accuracy": self.accuracy,
            "objective": self.objective,
            "own_constraints": self.own_constraints,
            "counts": dict(Counter(verdict.kind for verdict in self.verdicts)),
            "worst_first": [verdict.case for verdict in self.worst_first],
            "verdicts": verdicts,
        }
        record = new_record("judged_run", content, provenance())
        return jsonable(record | {"format_version": version})

    def junit(self, strict: bool = False, worse: dict[str, str] | None = None) -> str:
        """JUnit XML with one test a case. The cases that got `worse` replace the wrong ones."""
        reasons = {v.case: str(v) for v in self.verdicts if not v.ok} if worse is None else worse
        reasons = {v.case: str(v) for v in self.verdicts if strict and v.kind != "match"} | reasons
        names = dict.fromkeys([*(verdict.case for verdict in self.worst_first), *reasons])
        counts = {"tests": str(len(names)), "failures": str(len(reasons))}
        root = ElementTree.Element("testsuites", counts)
        add = ElementTree.SubElement
        suite = add(root, "testsuite", counts, name="beamee.judge")
        if not self.aim.plain:
            properties = add(suite, "properties")
            add(properties, "property", name="objective", value=self.objective)
            own = str(self.own_constraints).lower()
            add(properties, "property", name="own_constraints", value=own)
        verdicts = {verdict.case: verdict for verdict in self.verdicts}
        for name in names:
            verdict = verdicts.get(name, Verdict(name, "missing"))
            case = add(suite, "testcase", classname="beamee.judge", name=name)
            if math.isfinite(verdict.seconds):
                case.set("time", f"{verdict.seconds:.6f}")
            if name in reasons:
                add(case, "failure", message=reasons[name]).text = verdict.traceback or str(verdict)
            else:
                add(case, "system-out").text = str(verdict)
        ElementTree.indent(root)
        xml = ElementTree.tostring(root, encoding="unicode", xml_declaration=True) + "\n"
        return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "?", xml)  # XML cannot hold these.

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Store the run as .json, for `load_run` and `compare_runs`, or as JUnit .xml."""
        require_run_path(path := Path(path), force, ".json", ".xml")
        as_xml = path.suffix.lower() == ".xml"
        write_text(
            path, self.junit() if as_xml else json.dumps(self.as_dict(), indent=1) + "\n", force
        )


def require_run_path(path: Path, force: bool, *suffixes: str) -> None:
    """Refuse a path that a run cannot be stored at."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: a judged run is stored as {' or '.join(suffixes)}")
    require_writable(path, force)


def _stored_verdict(content: dict[str, Any]) -> Verdict:
    values = {}
    for item in fields(Verdict):
        if item.name in _NOT_IN_EVERY_RUN and item.name not in content:
            continue
        value = content[item.name]
        values[item.name] = math.nan if value is None and item.type is float else item.type(value)  # type: ignore[operator]
    if values["kind"] not in RANK:
        raise ValueError(f"the verdict {values['kind']!r} is unknown")
    verdict = Verdict(**values)  # type: ignore[arg-type]
    if verdict.feasible and math.isnan(verdict.value):  # JSON holds no infinity.
        return replace(verdict, value=-math.inf, shortfall=math.inf, loss=math.inf)
    return verdict


def load_run(path: PathLike) -> Conformance:
    """Open a judged run that `save`, `bank judge --out` or `bank judge --json` wrote."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"cannot read {path}: no such file")
    try:
        content = json.loads(decoded(path.read_bytes()))
        if content["format"] != "beamee.judged_run":
            raise ValueError(f"it is a {content['format']}")
        require_known_version(path, content["format_version"])
        verdicts = tuple(map(_stored_verdict, content["verdicts"]))
        accuracy = None if content["accuracy"] is None else float(content["accuracy"])
        aim = named_aim(str(content.get("objective", "ee")), bool(content.get("own_constraints")))
        tolerance = float(content["tolerance"])
        return Conformance(verdicts, tolerance, accuracy, aim.name, aim.own_constraints)
    except (ValueError, KeyError, TypeError) as error:
        if isinstance(error, InputError) and str(path) in str(error):
            raise
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is not a judged run ({cause}); bank judge --out stores one"
        ) from None
