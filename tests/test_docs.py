"""Every block of code in the manual runs, every command parses, and the references are complete."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from helpers import ROOT

import beamee
from beamee.cli import app_for

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# At full size this page takes a minute, so tests/test_learned_guide.py runs it at a smaller one.
LEARNED = ROOT / "docs/guides/learned.md"
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)


def text_of(page):
    return page.read_text(encoding="utf-8")


def code_of(page, language):
    return "\n".join(code for name, code in FENCE.findall(text_of(page)) if name == language)


def pages_with(language):
    pages = [page for page in PAGES if code_of(page, language) and page != LEARNED]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_every_block_is_of_a_kind_that_is_run():
    kinds = {kind for page in PAGES for kind, _ in FENCE.findall(text_of(page))}
    assert kinds == {"python", "sh", "matlab", "console"}
    assert all(code_of(page, "sh") for page in PAGES if code_of(page, "matlab"))


@pytest.mark.slow
@pages_with("python")
def test_python_blocks_run_and_print_what_they_say(page, tmp_path):
    code = code_of(page, "python")
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    printed = run([sys.executable, "page.py"], tmp_path).splitlines()
    assert [line for line in re.findall(r"# prints: (.*)", code) if line not in printed] == []
    if "def test_" in code:
        assert " passed" in run(["pytest", "page.py", "-k", "nlos0_10dBm"], tmp_path)


@pytest.mark.slow
@pages_with("sh")
def test_shell_blocks_run_and_then_the_matlab_ones(page, tmp_path, request):
    shutil.copytree(ROOT / "examples/matlab", tmp_path / "examples/matlab")
    matlab = code_of(page, "matlab")
    octave = request.getfixturevalue("octave") if matlab else None
    run(["bash", "-ec", code_of(page, "sh")], tmp_path)
    if octave:
        octave(f"addpath('{run(['beamee', 'matlab'], tmp_path).strip()}');\n{matlab}")


@pytest.mark.slow
@pages_with("console")
def test_blocks_for_the_checkout_run_in_it(page):
    if Path(sys.prefix).resolve() != (ROOT / ".venv").resolve():
        pytest.skip("needs the environment that make sets up")
    # `make lessons` would serve until it is stopped: tests/test_lessons.py starts and stops it.
    # `make test` would run this very test again.
    commands = re.sub(r"make (lessons|test)\b", r"make -n \1", code_of(page, "console"))
    run(["bash", "-ec", commands], ROOT)


def inline_commands(program):
    prose = (FENCE.sub("", text_of(page)) for page in PAGES)
    found = {words for text in prose for words in re.findall(rf"`{program} ([^`]+)`", text)}
    return [shlex.split(words) for words in sorted(found)]


def test_commands_in_the_prose_exist_with_their_options():
    """These are patterns such as `beamee solve --start FILE`, or benchmarks that take minutes."""
    for words in inline_commands("make"):
        run(["make", "--dry-run", *words], ROOT)
    for words in inline_commands("beamee"):
        command, rest = typer.main.get_command(app_for([])), list(words)
        while rest and hasattr(command, "commands") and rest[0] != "COMMAND":
            command = command.commands[rest.pop(0)]
        known = {name for parameter in command.params for name in parameter.opts}
        assert {word.split("=")[0] for word in rest if word.startswith("--")} <= known, words


def test_the_references_name_every_function_and_option():
    api, manual = (text_of(ROOT / "docs" / name) for name in ("api.md", "cli.md"))
    names = beamee.__all__ + beamee.validation.__all__
    assert [name for name in names if f"`{name}" not in api] == []
    commands = list(typer.main.get_command(app_for([])).commands.values())
    commands += [sub for command in commands for sub in getattr(command, "commands", {}).values()]
    words = [c.name for c in commands] + [
        p.opts[0] for c in commands for p in c.params if p.opts[0][0] == "-"
    ]
    assert [word for word in words if word not in manual] == []


def test_pages_that_the_code_names_exist():
    folders = ("core", "fast", "reference", "validation", "benchmarks")
    sources = (text_of(path) for name in folders for path in (ROOT / name).rglob("*.py"))
    named = {page for source in sources for page in re.findall(r"docs/[\w/-]+\.md", source)}
    assert named and [page for page in named if not (ROOT / page).exists()] == []
