"""The verdicts on a whole bank: as text, as a stored run, and as JUnit XML."""

import json
import math
import re
from collections import Counter
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from beamee.io.atomic import PathLike, require_writable, write_text
from beamee.io.files import decoded
from beamee.io.records import (
    LABEL_VERSION,
    OBJECTIVE_VERSION,
    jsonable,
    new_record,
    provenance,
    require_known_version,
)
from beamee.model.inputs import Array, InputError
from beamee.validation.checking import TOLERANCE
from beamee.validation.judge.aim import Aim, named_aim, version_of
from beamee.validation.judge.summary import details, summary
from beamee.validation.judge.summary import wrapped as wrapped
from beamee.validation.judge.verdicts import RANK, Verdict
from beamee.workers.threads import preload

_NOT_IN_EVERY_RUN = ("objective", "target", "scale", "saddle_gain", "label", "drop")  # of a verdict
_FIGURES = ("mean_shortfall", "median_shortfall", "p95_shortfall", "worst_shortfall")


@dataclass(frozen=True, repr=False)
class Conformance:
    """A judged run, which holds the verdicts on a solver's answers to a whole bank.

    `judge_solver`, `judge_answers`, `assert_solver` and `load_run` return one. Printing it gives a
    summary that fits on a screen.

    Attributes:
        verdicts: The `Verdict` on each case, in the bank's order.
        tolerance: The largest stationarity that was accepted.
        accuracy: The relative loss that was accepted in an answer that is not stationary, or None.
        objective: The name of the objective by which the answers were judged.
        own_constraints: Whether the answers had to meet constraints of your own.
        left_out: The names of the results that could not serve as labels.
        remark: A warning that the answers may belong to another bank. It is usually empty.
        numbered_in: The file or list that the labels came from, if each case is named after its
            position there.
    """

    verdicts: tuple[Verdict, ...]
    tolerance: float = TOLERANCE
    accuracy: float | None = None
    objective: str = "ee"
    own_constraints: bool = False
    left_out: tuple[str, ...] = ()
    remark: str = field(default="", compare=False)
    numbered_in: str = field(default="", compare=False)

    @property
    def aim(self) -> Aim:
        """What the answers were judged by."""
        return named_aim(self.objective, self.own_constraints)

    @property
    def ok(self) -> bool:
        """Whether every answer is feasible, and either stationary or within the accuracy."""
        return all(verdict.ok for verdict in self.verdicts)

    @property
    def all_match(self) -> bool:
        """Whether every answer is the one that Algorithm 1 reaches, or equals the case's label."""
        return all(verdict.kind == "match" for verdict in self.verdicts)

    @property
    def worst_first(self) -> list[Verdict]:
        """A list of the verdicts, sorted so that the most serious failures come first."""
        return sorted(self.verdicts, key=lambda verdict: verdict.badness, reverse=True)

    @property
    def counts(self) -> dict[str, int]:
        """A dictionary with the number of verdicts of each kind that occurs."""
        return dict(Counter(verdict.kind for verdict in self.verdicts))

    @property
    def yardstick(self) -> str:
        """What the shortfalls are measured against, in words."""
        labels = sorted({verdict.label for verdict in self.verdicts})
        if not any(labels):
            return "Algorithm 1"
        return f"the labels from {' and '.join(label or 'Algorithm 1' for label in labels)}"

    @property
    def shortfalls(self) -> Array:
        """An array with the shortfall of each case, as a fraction.

        An answer that is infeasible, raised an error or is missing counts as a shortfall of 100%,
        or as the largest shortfall of any answer if that is more. So a solver never gains by
        failing.
        """
        shares = np.array([v.shortfall if v.has_value else math.nan for v in self.verdicts])
        return np.where(np.isnan(shares), np.nanmax(shares, initial=1.0), shares)

    @property
    def mean_shortfall(self) -> float:
        """The mean of `shortfalls`. An answer that is better than its target lowers it."""
        return float(self.shortfalls.mean())

    @property
    def median_shortfall(self) -> float:
        """The median of `shortfalls`."""
        return float(np.median(self.shortfalls))

    @property
    def p95_shortfall(self) -> float:
        """The 95th percentile of `shortfalls`."""
        return float(np.percentile(self.shortfalls, 95))

    @property
    def worst_shortfall(self) -> float:
        """The largest of `shortfalls`."""
        return float(self.shortfalls.max())

    @property
    def within_accuracy(self) -> int | None:
        """The number of answers whose shortfall is at most the accuracy, or None without one.

        An answer with a larger shortfall may still pass, if it is at or near another local optimum.
        """
        return None if self.accuracy is None else int((self.shortfalls <= self.accuracy).sum())

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return summary(self)

    def details(self) -> str:
        """Describe the run in full. Printing it gives only a summary.

        Returns:
            A text with the counts and the statistics of the shortfall, followed by every case that
            is not a plain match, with the reason for its verdict.

        Examples:
            >>> from beamee.validation import judge_solver, load_bank
            >>> run = judge_solver(lambda problem: 1 / 0, load_bank()[:2])
            >>> run.details().splitlines()[0]
            '2 cases: 2 wrong'
            >>> "ZeroDivisionError" in run.details()
            True
        """
        return details(self)

    def plot_shortfall(self, ax: Any = None) -> Any:
        """Draw a histogram of the shortfalls.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The Matplotlib axes.

        Examples:
            >>> from beamee.validation import BASELINES, judge_solver, load_bank
            >>> run = judge_solver(BASELINES["equal power"], load_bank()[:2])
            >>> run.plot_shortfall().get_xlabel()
            'Shortfall against Algorithm 1'
        """
        preload("beamee.plots")
        from beamee.plots.shortfall import distribution

        figures = {
            "mean": self.mean_shortfall,
            "median": self.median_shortfall,
            "95th percentile": self.p95_shortfall,
        }
        failed = np.array([not verdict.has_value for verdict in self.verdicts])
        return distribution(ax, self.shortfalls, failed, figures, self.accuracy, self.yardstick)

    def as_dict(self) -> dict[str, Any]:
        """Convert the run to the form in which it is stored.

        Returns:
            A dictionary that is ready for JSON, with None in place of NaN and infinity.
            `docs/formats.md` describes its fields.

        Examples:
            >>> import beamee
            >>> from beamee.validation import judge_solver, load_bank
            >>> stored = judge_solver(beamee.solve, load_bank()[:2]).as_dict()
            >>> stored["ok"], stored["counts"]
            (True, {'match': 2})
        """
        verdicts, version = [asdict(verdict) for verdict in self.verdicts], OBJECTIVE_VERSION
        if not any(verdict.saddle for verdict in self.verdicts):
            version = version_of(self.aim)
            for verdict in verdicts:
                del verdict["saddle_gain"]
        if any(verdict.label for verdict in self.verdicts):
            version = LABEL_VERSION
        else:
            for verdict in verdicts:
                del verdict["label"]
        if not any(verdict.drop for verdict in self.verdicts):
            for verdict in verdicts:
                del verdict["drop"]
        content = {
            "ok": self.ok,
            "tolerance": self.tolerance,
            "accuracy": self.accuracy,
            "objective": self.objective,
            "own_constraints": self.own_constraints,
            "counts": self.counts,
            **{name: getattr(self, name) for name in _FIGURES},
            "within_accuracy": self.within_accuracy,
            "left_out": self.left_out,
            **({"numbered_in": self.numbered_in} if self.numbered_in else {}),
            "worst_first": [verdict.case for verdict in self.worst_first],
            "verdicts": verdicts,
        }
        record = new_record("judged_run", content, provenance())
        return jsonable(record | {"format_version": version})

    def junit(self, strict: bool = False, worse: dict[str, str] | None = None) -> str:
        """Convert the run to JUnit XML, which continuous integration services can display.

        Args:
            strict: Whether every verdict other than "match" is a failure.
            worse: A dictionary from the names of cases that have become worse to the reasons. If it
                is given, these cases are the failures, in place of the cases with wrong answers.

        Returns:
            The XML as text, with one test for each case.

        Examples:
            >>> from beamee.validation import BASELINES, judge_solver, load_bank
            >>> run = judge_solver(BASELINES["equal power"], load_bank()[:2])
            >>> print(run.junit().splitlines()[1])
            <testsuites tests="2" failures="2">
        """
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
        """Store the run in a file.

        Args:
            path: A .json file, which `load_run` and `compare_runs` can read, or an .xml file for
                JUnit XML.
            force: Whether an existing file may be overwritten.

        Examples:
            >>> import beamee
            >>> from beamee.validation import judge_solver, load_bank, load_run
            >>> judge_solver(beamee.solve, load_bank()[:2]).save("run.json", force=True)
            >>> load_run("run.json").ok
            True
        """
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
    """Open a judged run that was stored earlier.

    Args:
        path: A JSON file that was written by `Conformance.save`, or by `beamee bank judge` with
            `--out` or `--json`.

    Returns:
        The `Conformance`, with all its verdicts.

    Examples:
        >>> import beamee
        >>> from beamee.validation import judge_solver, load_bank, load_run
        >>> judge_solver(beamee.solve, load_bank()[:2]).save("run.json", force=True)
        >>> [(verdict.case, verdict.kind) for verdict in load_run("run.json").verdicts]
        [('clustered_high', 'match'), ('clustered_low', 'match')]
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"cannot read {path}: no such file")
    try:
        content = json.loads(decoded(path.read_bytes()))
        if content["format"] != "beamee.judged_run":
            raise ValueError(f"it is a {content['format']}")
        require_known_version(path, content["format_version"], content["format"])
        verdicts = tuple(map(_stored_verdict, content["verdicts"]))
        if not verdicts:
            raise ValueError("it has no verdicts")
        left_out = tuple(map(str, content.get("left_out", ())))
        accuracy = None if content["accuracy"] is None else float(content["accuracy"])
        aim = named_aim(str(content.get("objective", "ee")), bool(content.get("own_constraints")))
        tolerance = float(content["tolerance"])
        run = Conformance(verdicts, tolerance, accuracy, aim.name, aim.own_constraints, left_out)
        return replace(run, numbered_in=str(content.get("numbered_in", "")))
    except (ValueError, KeyError, TypeError) as error:
        if isinstance(error, InputError) and str(path) in str(error):
            raise
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is not a judged run ({cause}); bank judge --out stores one"
        ) from None
