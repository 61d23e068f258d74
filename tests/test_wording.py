"""Three words of docs/glossary.md keep their one meaning in the manual, the lessons and the help.

A pattern cannot tell what a word means. These look for the phrases in which the other meanings
are usually written.
"""

import json
import re

import pytest
import typer
from helpers import ROOT

from beamee.cli import app_for

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
LESSONS = [*sorted(ROOT.glob("examples/*.ipynb")), *sorted(ROOT.glob("examples/solutions/*.ipynb"))]

# These are ignored: the command and the function `sweep`, their table, and the target of a link.
IGNORED = re.compile(r"beamee[ .]sweep|`sweep\b|[Ss]weep table|\]\([^)]*\)")
COUNTED = r"one|single|each|every|per|more|next|first|last|such"
WATER_FILLING = r"water-filling|entry|entries|line search|Jacobi|Seidel"
ADVICE = {
    'A "sweep" is over budgets. Water-filling works in "rounds".': [
        r"\bsweeps\b",
        rf"\b({COUNTED}) sweep\b(?! over (the )?budgets)",
        rf"\bsweep\b[^.|]*\b({WATER_FILLING})\b",
        rf"\b({WATER_FILLING})\b[^.|]*\bsweep\b",
    ],
    '"Reading" gets data from a file. The MM step has two "variants".': [
        r"\breadings\b",
        r"\b(exact|frozen|one|other|either|each|which) reading\b",
        r"\breading (of the paper|that fits)\b",
    ],
    'Only the "probe point" and the stored fields `probe_...` have this name.': [
        r"\bprob(e|es|ed|ing)\b(?! points?\b)",
    ],
}


def misuses(text):
    """Each phrase of the text that has a retired meaning, with advice on what to write."""
    prose = " ".join(IGNORED.sub(" ", text).replace("*", "").split())
    return [
        f"'{prose[max(match.start() - 30, 0) : match.end() + 30]}': {advice}"
        for advice, patterns in ADVICE.items()
        for match in re.finditer("|".join(patterns), prose, re.IGNORECASE)
    ]


def text_of_lesson(path):
    """The cells of a notebook, and what they print. Pictures are left out."""
    parts = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        parts.append(cell["source"])
        for output in cell.get("outputs", []):
            parts.append(output.get("text") or output.get("data", {}).get("text/plain", []))
    return ".\n".join("".join(lines) for lines in parts)


def help_texts(command):
    """The help of a command, of its options, and of all its subcommands."""
    yield from (command.help, command.short_help, command.epilog)
    yield from (getattr(parameter, "help", None) for parameter in command.params)
    for subcommand in getattr(command, "commands", {}).values():
        yield from help_texts(subcommand)


def name_of(path):
    return path.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_page_has_no_retired_meaning(page):
    assert misuses(page.read_text(encoding="utf-8")) == []


@pytest.mark.parametrize("lesson", LESSONS, ids=name_of)
def test_a_lesson_has_no_retired_meaning(lesson):
    assert misuses(text_of_lesson(lesson)) == []


def test_the_help_has_no_retired_meaning():
    texts = [text for text in help_texts(typer.main.get_command(app_for([]))) if text]
    assert len(texts) > 100
    assert [found for text in texts for found in misuses(text)] == []


@pytest.mark.parametrize(
    "text",
    [
        "The powers settle within a few sweeps.",
        "Each\n**sweep** is followed by a test.",
        "A sweep visits the entries that have power.",
        "One update of all entries is called a *sweep*.",
        "It fits the exact reading best.",
        "Reading of the paper: exact or frozen.",
        "The solver probes the curvature.",
    ],
)
def test_a_retired_meaning_is_found(text):
    assert len(misuses(text)) == 1


@pytest.mark.parametrize(
    "text",
    [
        "A sweep solves one problem for each budget. Water-filling is its default method.",
        "Each sweep table has a version, and `beamee sweep` uses water-filling.",
        "Reading the file takes a second.",
        "The stages at the **probe point** start with `probe_power`.",
    ],
)
def test_the_one_meaning_is_allowed(text):
    assert misuses(text) == []
