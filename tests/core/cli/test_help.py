"""The help pages are readable, their examples work, and they appear at once."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import surface
import typer

import beamee
from beamee.cli import app_for

COMMANDS = list(surface.commands())
# These take many seconds, or need a solver's answers to the shipped cases. They are only parsed.
NOT_RUN = (
    "beamee bank judge answers",
    "beamee bank regenerate",
    "beamee compile",
    "beamee figures",
    "beamee theory",
    "beamee validate",
)


@pytest.fixture
def page_of(cli, monkeypatch):
    def page(command, columns=80):
        monkeypatch.setenv("COLUMNS", str(columns))
        run = cli(*command.split()[1:], "--help")
        assert (run.code, run.err) == (0, "")
        return run.out

    return page


def examples_in(page):
    lines = [line.strip() for line in page.partition("\nExamples:\n")[2].splitlines()]
    return [line for line in lines if line and not line.startswith("#")]


def find(line):
    """The command that a line calls, and the words after its name."""
    command, words = typer.main.get_command(app_for([])), shlex.split(line)[1:]
    while words and hasattr(command, "commands"):
        command = command.commands[words.pop(0)]
    return command, words


@pytest.mark.parametrize("command", COMMANDS)
def test_a_page_is_readable(page_of, command):
    page = page_of(command)
    assert page.startswith(f"Usage: {command} [OPTIONS]")
    assert max(map(len, page.splitlines())) < 80
    assert re.findall(r"<\w+.*?>|\[default|Default: \(|\b(?:TEXT|INTEGER|FLOAT|PATH)\b", page) == []
    assert re.findall(r"\bNone\b|\bTrue\b|\bFalse\b|UNSET|\de-0\d|\w\.\.(?!\.)", page) == []
    for parameter in find(command)[0].params:
        assert parameter.help.endswith(".")
        if not getattr(parameter, "is_flag", False):
            assert parameter.metavar in page
        for flag in parameter.opts + parameter.secondary_opts:
            assert not flag.startswith("-") or re.search(rf"^  (\S+, )*{flag}\b", page, re.M)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_page_has_examples_that_parse(page_of, command):
    examples = examples_in(page_of(command))
    assert any(line.startswith(command) for line in examples)
    for line in examples:
        called, words = find(line)
        called.make_context(called.name, words)  # A usage error is raised here.


def test_every_command_is_listed_under_a_heading(page_of):
    for command in COMMANDS[1:]:
        group, _, name = command.rpartition(" ")
        assert re.search(rf"^Commands .*:\n(  .*\n)*  {name}  +[A-Z]", page_of(group), re.M)


def test_a_narrow_terminal_gets_narrow_text_but_whole_examples(page_of):
    narrow, usual = page_of("beamee sweep", 60), page_of("beamee sweep")
    assert max(map(len, narrow.partition("\nExamples:\n")[0].splitlines())) < 60
    assert narrow.split() == usual.split()
    assert examples_in(narrow) == examples_in(usual)


@pytest.mark.parametrize("group", ["beamee", "beamee bank"])
def test_a_missing_command_shows_the_page(cli, page_of, group):
    page = page_of(group)
    assert cli(*group.split()[1:]).out.strip() == page.strip()


def write_files_of_the_examples():
    """What the reader of an example is supposed to have."""
    problems = [beamee.Problem(beamee.generate_omega(2, 1, 4, seed=seed)) for seed in range(2)]
    results = [beamee.solve(problem) for problem in problems]
    np.savez("drop.npz", omega=problems[0].omega)
    np.savez("drops.npz", omega=[problem.omega for problem in problems])
    np.save("answer.npy", results[0].power)
    np.savez("my_values.npz", power=results[0].power, rates=results[0].rates)
    best = [beamee.search(problem) for problem in problems]
    beamee.save(best, "labels.npz")
    np.save("network.npy", [result.power for result in best])
    parts = np.random.default_rng(0).normal(scale=1e-6, size=(2, 2, 8, 50, 3))
    scipy.io.savemat("samples.mat", {"H": parts[0] + 1j * parts[1]})


@pytest.mark.slow
def test_the_examples_run(cli, page_of, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files_of_the_examples()
    examples = dict.fromkeys(line for name in COMMANDS for line in examples_in(page_of(name)))
    for line in examples:
        if not line.startswith(NOT_RUN):
            words = shlex.split(line)[1:]
            if "--out" in words:  # Keep the small files that other examples read.
                Path("out").mkdir(exist_ok=True)
                at = words.index("--out") + 1
                words[at : at + 1] = [f"out/{words[at]}", "--force"]
            run = cli(*words)
            assert run.code == 0, f"{line}\n{run.out}{run.err}"


def test_help_imports_no_solver_and_no_plotting():
    command = [sys.executable, "-X", "importtime", "-m", "beamee", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert imported & {"cvxpy", "numba", "matplotlib", "bokeh"} == set()
