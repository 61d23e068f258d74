"""The snippets in the README and docs run, the lessons run, and the references are complete."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
import typer
from helpers import ROOT
from nbclient import NotebookClient

import beamee
from beamee.cli import app

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
LESSONS = sorted((ROOT / "examples").glob("*.ipynb"))


def snippets(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


# Blocks marked "console" are installs and long runs; those marked "sh" and "python" run here.
@pytest.mark.parametrize(
    ("page", "language"),
    [
        (page, language)
        for page in PAGES
        for language in ("python", "sh")
        if snippets(page, language)
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_snippets_run(page, language, tmp_path):
    code = "\n".join(snippets(page, language))
    command = [sys.executable, "-c", code] if language == "python" else ["bash", "-ec", code]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_references_name_every_function_and_option():
    api, manual = (
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "cli.md")
    )
    assert [
        name for name in beamee.__all__ + beamee.validation.__all__ if f"`{name}" not in api
    ] == []
    commands = list(typer.main.get_command(app).commands.values())
    commands += [sub for command in commands for sub in getattr(command, "commands", {}).values()]
    words = [c.name for c in commands] + [
        p.opts[0] for c in commands for p in c.params if p.opts[0][0] == "-"
    ]
    assert [word for word in words if word not in manual] == []


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.stem)
def test_lessons_run(lesson, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    book = nbformat.read(lesson, as_version=4)
    NotebookClient(book, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(cell.get("outputs") for cell in book.cells)
