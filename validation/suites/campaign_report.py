"""Summaries of a campaign: by family, as one JSON object, and as JUnit XML."""

import math
import statistics
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

from beamee.io.records import VERSION
from beamee.validation.suites.campaign_log import Outcome


def _summary(outcomes: list[Outcome]) -> dict[str, Any]:
    errors: dict[str, list[float]] = {}
    for outcome in outcomes:
        for name, error in outcome["errors"].items():
            errors.setdefault(name, []).append(math.inf if error is None else error)
    verdicts = [outcome["verdict"] for outcome in outcomes]
    return {
        "cases": len(outcomes),
        "passed": verdicts.count("pass"),
        "ties": verdicts.count("tie"),
        "failed": verdicts.count("fail"),
        "not_unique": sum(outcome["not_unique"] for outcome in outcomes),
        "unresolved": sum(outcome.get("unresolved", False) for outcome in outcomes),
        "worst": {name: max(values) for name, values in errors.items()},
        "median": {name: statistics.median(values) for name, values in errors.items()},
    }


def make_report(
    outcomes: list[Outcome], replay: Callable[[int], str], provenance: dict[str, Any]
) -> dict[str, Any]:
    """Counts with the worst and median errors, in all and by family, and every failure."""
    families: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        families.setdefault(outcome["family"], []).append(outcome)
    failures = [
        outcome | {"replay": replay(outcome["index"])}
        for outcome in outcomes
        if outcome["verdict"] == "fail"
    ]
    return {
        "format": "beamee.campaign_report",
        "format_version": VERSION,
        "ok": not failures,
        **_summary(outcomes),
        "families": {name: _summary(group) for name, group in families.items()},
        "failures": failures,
        "provenance": provenance,
    }


def junit_xml(outcomes: list[Outcome], report: dict[str, Any]) -> str:
    """One test suite for each family, with its errors as properties."""
    replays = {failure["index"]: failure["replay"] for failure in report["failures"]}
    add = ElementTree.SubElement
    root = ElementTree.Element(
        "testsuites", tests=str(report["cases"]), failures=str(report["failed"])
    )
    suites = {}
    for family, summary in report["families"].items():
        counts = {"tests": str(summary["cases"]), "failures": str(summary["failed"])}
        suites[family] = add(root, "testsuite", counts, name=family)
        properties = add(suites[family], "properties")
        for statistic in ("worst", "median"):
            for name, error in summary[statistic].items():
                add(properties, "property", name=f"{statistic}_{name}", value=f"{error:.3g}")
    for outcome in outcomes:
        family, index = outcome["family"], outcome["index"]
        case = add(suites[family], "testcase", classname=f"beamee.{family}", name=f"case {index}")
        if outcome["verdict"] == "fail":
            text = "\n".join([outcome["problem"], *outcome["failures"], replays[index]])
            add(case, "failure", message=outcome["failures"][0]).text = text
        elif outcome["verdict"] == "tie":
            add(case, "system-out").text = "identical users parted ways; both ends are stationary"
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=True) + "\n"
