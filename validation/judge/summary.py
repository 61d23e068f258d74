"""A judged run in words: a summary that fits a screen, and on request every case."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

from beamee.model.units import format_share
from beamee.objectives.titles import title
from beamee.validation.judge.answer_files import examples
from beamee.validation.judge.verdicts import RANK, Verdict

if TYPE_CHECKING:
    from beamee.validation.judge.report import Conformance

SCREEN = 24  # lines
_WIDTH = 80
_MOST_CASES = 5
_GLOBAL_LIMIT = 1e-4
_FAULTS = {
    "error": "with an error",
    "infeasible": "infeasible",
    "other_objective": "optimal for the EE instead",
    "far_off": "far off",
    "false_claim": "claiming a wrong {claim}",
    "unconverged": "not fully converged",
    "saddle": "at a saddle",
}


def wrapped(text: str, indent: str = "", most: int | None = None) -> list[str]:
    """`text` as lines that fit a terminal, and no more of them than `most`."""
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent or "    ",
        max_lines=most,
        placeholder=" ...",
    )


def shown_share(share: float) -> str:
    """A shortfall in per cent. Below 1e-8 it is only the solvers' rounding, and is shown as 0."""
    return format_share(share if abs(share) >= 1e-8 else 0.0)


def counts_of(run: "Conformance") -> str:
    """Such as "3 match, 1 wrong"."""
    return ", ".join(f"{run.counts[kind]} {kind}" for kind in RANK if kind in run.counts)


def figures_of(run: "Conformance") -> str:
    """The four figures of the shortfall."""
    figures = {
        "mean": run.mean_shortfall,
        "median": run.median_shortfall,
        "95th percentile": run.p95_shortfall,
        "worst": run.worst_shortfall,
    }
    return ", ".join(f"{name} {shown_share(share)}" for name, share in figures.items())


def how_cases_count(case: str, numbered_in: str) -> list[str]:
    """The lines that say where a case with a name such as case3 stands among the labels."""
    number = case.removeprefix("case")
    if not (numbered_in and number.isdecimal()):
        return []
    text = f"Cases count from 0: {case} has the index {number} in {numbered_in}"
    if numbered_in.lower().endswith(".mat"):
        text += f" ({int(number) + 1} in MATLAB)"
    return wrapped(f"{text}.", most=2)


def _within_accuracy(run: "Conformance", accuracy: float) -> str:
    """The verdicts alone would overstate how many answers are near the label."""
    target = "their label" if run.verdicts[0].label else "Algorithm 1"
    text = (
        f"{run.within_accuracy} of {len(run.verdicts)} answers are at most "
        f"{format_share(accuracy)} below {target}."
    )
    if others := sum(verdict.ok and verdict.shortfall > accuracy for verdict in run.verdicts):
        how = "passes because it is" if others == 1 else "pass because they are"
        text += f" Another {others} {how} at or near a different local optimum."
    return text


def _has_no_answers(run: "Conformance") -> bool:
    """Whether no file was named after a case. Figures and a list would then say nothing."""
    return bool(run.remark) and all(v.kind == "missing" and not v.fault for v in run.verdicts)


def _facts(run: "Conformance") -> list[str]:
    """What no summary goes without."""
    facts = [f"{len(run.verdicts)} cases: {counts_of(run)}"]
    faults = Counter(verdict.fault for verdict in run.verdicts)
    if "wrong" in run.counts:
        claim = "EE" if run.objective == "ee" else "value"
        counts = (f"{faults[name]} {text}" for name, text in _FAULTS.items() if faults[name])
        facts.append(f"The wrong answers: {', '.join(counts).format(claim=claim)}")
    if faults["skipped"]:
        facts.append(f"The missing answers: {faults['skipped']} skipped for running too long")
    if not run.aim.plain:
        facts.append(f"Judged by {run.aim}.")
    facts.append(f"The shortfall is measured against {run.yardstick}.")
    facts.append(f"Shortfall: {figures_of(run)}")
    if failures := sum(not verdict.has_value for verdict in run.verdicts):
        facts.append(
            f"In these figures, each answer that is infeasible, failed or missing ({failures} of "
            f"them) counts as a shortfall of {format_share(run.worst_shortfall)}."
        )
    if run.accuracy is not None:
        facts.append(_within_accuracy(run, run.accuracy))
    if run.left_out:
        facts.append(f"Left out because their labels did not converge: {examples(run.left_out)}")
    return facts


def _remarks(run: "Conformance") -> list[str]:
    """What a summary adds if it has room, the most useful first."""
    remarks = [run.remark] if run.remark else []
    if run.accuracy is None and any(verdict.fault == "unconverged" for verdict in run.verdicts):
        remarks.append("To accept answers within 0.1%, give accuracy=1e-3 (--accuracy 0.1%).")
    if passed := sum(verdict.ok and verdict.saddle for verdict in run.verdicts):
        remarks.append(
            f"Answers that pass although they are saddles: {passed}. To fail them, give "
            "reject_saddles=True (--reject-saddles)."
        )
    gaps = [v.global_shortfall for v in run.verdicts if v.has_value]
    if gaps := [gap for gap in gaps if not math.isnan(gap)]:
        remarks.append(
            f"Where the global optimum is certified, {sum(gap <= _GLOBAL_LIMIT for gap in gaps)} "
            f"of {len(gaps)} feasible answers reach it, and the worst answer is "
            f"{shown_share(max(0, *gaps))} below it."
        )
    return remarks


def _grouped(verdicts: Iterable[Verdict], loosely: bool) -> list[list[Verdict]]:
    """The verdicts worth a mention, with those that share an error together.

    `loosely`, two errors are the same if they differ only in their numbers or the case's name.
    """
    groups: dict[object, list[Verdict]] = {}
    for index, verdict in enumerate(verdicts):
        if verdict.kind == "match" and not verdict.saddle:
            continue
        error = verdict.reason
        if loosely:
            error = re.sub(r"\d[\d.e+-]*( \w?W)?", "#", error.replace(verdict.case, "#"))
        key = index if verdict.feasible else (verdict.kind, error)
        groups.setdefault(key, []).append(verdict)
    return list(groups.values())


def _place_of_error(stack: list[str]) -> list[str]:
    """The innermost place in the solver's own code. MATLAB's traceback begins with it."""
    places = [index for index, line in enumerate(stack) if line.startswith('  File "')]
    if not places:
        return stack[:1]
    own = [index for index in places if "-packages" not in stack[index]] or places
    place, *source = stack[own[-1] : own[-1] + 2]
    place = re.sub(r'File ".*[/\\]', 'File "', place)
    return [place.strip()] + [line.strip() for line in source if line.startswith("    ")]


def _entry(group: list[Verdict], run: "Conformance", whole: bool) -> list[str]:
    """The lines about one case, or about all the cases that share an error."""
    verdict = group[0]
    headline, reason = verdict.headline, verdict.reason
    if len(group) > 1:
        names = [other.case for other in group]
        others = (
            f". The same holds for {', '.join(names[1:])}."
            if whole
            else f" (and {len(names) - 1} more with the same error)"
        )
        headline += others
    if verdict.fault == "unconverged":  # The advice is given once, among the remarks.
        how = f"with no loss in {title(run.objective)}"
        if verdict.loss:
            how = f"{format_share(verdict.loss)} below an optimum"
        headline, reason = f"{verdict.full_name}: wrong: not fully converged, {how}", ""
    stack = verdict.traceback.splitlines()[:-1]
    if whole:
        lines = wrapped(headline) + wrapped(reason, "    ")
        return lines + [part for line in stack for part in wrapped(line, "    | ")]
    if verdict.fault == "far_off" and reason.startswith("far off"):
        reason = ""  # The headline says how far. Which entry is to blame is a detail.
        headline += ", far off"
    lines = wrapped(headline, most=2) + wrapped(reason, "    ", most=3)
    return lines + [f"    | {line}"[:_WIDTH] for line in _place_of_error(stack)]


def summary(run: "Conformance", room: int = SCREEN) -> str:
    """The counts, the figures and the few worst cases, in at most `room` lines."""
    lines = [line for fact in _facts(run) for line in wrapped(fact, most=3)]
    if _has_no_answers(run):
        return "\n".join([lines[0], *wrapped(run.remark, most=room - 1)])
    groups = _grouped(run.worst_first, loosely=True)
    counting = how_cases_count(groups[0][0].case, run.numbered_in) if groups else []
    entries = [_entry(group, run, whole=False) for group in groups[:_MOST_CASES]]
    if entries:  # They come with a blank line, a heading and a last line.
        room -= 3 + len(counting)
    for remark in _remarks(run):
        more = wrapped(remark, most=2)
        if len(lines) + len(more) + (len(entries[0]) if entries else 0) <= room:
            lines += more
    cases: list[str] = []
    for entry in entries:
        if cases and len(lines) + len(cases) + len(entry) > room:
            break
        cases += entry[: max(room - len(lines), 0)]
    if cases:
        last = "To list every case, use details() in Python, or --all at the command line."
        lines += ["", "The worst cases:", *cases, *counting, last]
    return "\n".join(lines)


def details(run: "Conformance") -> str:
    """The counts and the figures, and then every case but the plain matches, the worst first."""
    lines = [line for text in _facts(run) + _remarks(run) for line in wrapped(text)]
    if groups := _grouped(run.worst_first, loosely=False):
        lines += ["", *(line for group in groups for line in _entry(group, run, whole=True))]
        lines += how_cases_count(groups[0][0].case, run.numbered_in)
    return "\n".join(lines)
