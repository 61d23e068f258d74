"""The lessons and their solutions run, show what their text says, and are stored with results."""

import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from urllib.error import URLError
from urllib.request import ProxyHandler, build_opener

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook, new_output

LESSONS = sorted((ROOT / "examples").glob("*.ipynb"))
BOOKS = LESSONS + [lesson.parent / "solutions" / lesson.name for lesson in LESSONS]
each_book = pytest.mark.parametrize("path", BOOKS, ids=lambda p: f"{p.parent.name}/{p.stem}")
each_lesson = pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.stem)
OUTPUTS = runpy.run_path(str(ROOT / "docs/site/lesson_outputs.py"))
blemishes, store = OUTPUTS["blemishes"], OUTPUTS["store"]


@pytest.fixture
def our_kernel(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


@pytest.mark.slow
@each_lesson
def test_the_lesson_runs_and_then_its_solutions(lesson, tmp_path, our_kernel):
    folder = shutil.copytree(lesson.parent, tmp_path / "examples") / "solutions"
    book = nbformat.read(folder / lesson.name, as_version=4)
    assert book.cells[1].source == f"%%capture\n%run ../{lesson.name}"
    book.cells[1].source = f"%run ../{lesson.name}"  # %%capture would hide a failed assertion.
    NotebookClient(book, timeout=300, resources={"metadata": {"path": folder}}).execute()


@each_lesson
def test_the_lesson_ends_by_asserting_what_its_text_says(lesson):
    *_, heading, checks, _ = nbformat.read(lesson, as_version=4).cells
    assert heading.source.startswith("## The text, checked")
    assert checks.cell_type == "code" and checks.source.count("assert ") >= 5


@each_book
def test_a_formula_comes_before_each_cell_and_words_come_after_it(path):
    cells = nbformat.read(path, as_version=4).cells
    cells = cells[:-3] if path in LESSONS else cells[2:]  # without the checks, or the %run
    assert re.fullmatch("(markdown code )+markdown", " ".join(cell.cell_type for cell in cells))
    assert [cell.source[-80:] for cell in cells[:-1:2] if "\n$$\n" not in cell.source] == []


@each_book
def test_the_formulas_suit_jupyter_github_and_the_site(path):
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "markdown":
            text = re.sub(r"(?<=\n\n)\$\$\n[^$]+\n\$\$(?=\n\n|\Z)", "", cell.source)
            assert "$$" not in text, "a displayed formula must be a paragraph of its own"
            assert all(line.count("$") % 2 == 0 for line in text.splitlines())
            assert not re.search(r"\\(operatorname|mbox|phantom|newcommand)", cell.source)
            # A bracket in this place is taken for an option, and what it holds is not shown.
            assert not re.search(r"(\\begin\{aligned\}|\\\\)\s*\[", cell.source)


@each_lesson
def test_every_exercise_has_a_solution_that_checks_itself(lesson):
    exercises = nbformat.read(lesson, as_version=4).cells[-1].source.split("## Exercises")[1]
    cells = nbformat.read(lesson.parent / "solutions" / lesson.name, as_version=4).cells
    _, *solutions = re.split(r"^## \d\. ", "\n".join(cell.source for cell in cells), flags=re.M)
    assert len(solutions) == len(re.findall(r"^\d\. ", exercises, re.M)) > 0
    assert all("\nassert " in solution for solution in solutions)


@each_book
def test_it_is_stored_with_small_clean_results(path):
    book = nbformat.read(path, as_version=4)
    cells = [cell for cell in book.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert blemishes(book) == []
    assert path.stat().st_size < 200_000
    if path in LESSONS:
        assert any("image/png" in output.get("data", {}) for output in outputs)


def printing(text, **options):
    cell = new_code_cell(outputs=[new_output("stream", text=text, **options)])
    return new_notebook(cells=[cell])


@pytest.mark.parametrize(
    ("text", "blemish"),
    [
        ("made on 2031-05-17", "a date or time"),
        ("wrote /home/someone/figure.png", "a path"),
        ("wrote C:\\Users\\someone", "a path"),
        ("<Legend at 0x7f3a5c2b1d90>", "a memory address"),
        ("Compiling a solver for its first use.", "a notice of compilation"),
    ],
)
def test_what_depends_on_the_run_is_a_blemish(text, blemish):
    (found,) = blemishes(printing(text))
    assert found.startswith(f"cell 1 holds {blemish}")


def test_a_warning_is_a_blemish_but_units_and_pages_of_the_manual_are_not():
    assert blemishes(printing("overflow", name="stderr"))
    assert not blemishes(printing("0.4 bit/Hz/J and 2 bit/s/Hz; see docs/guides/solve.md"))


@pytest.mark.slow
def test_results_are_stored_without_times_or_a_notice_that_appears_once(tmp_path, our_kernel):
    once = (
        "import os\nif not os.path.exists('cache'):\n    os.mkdir('cache')\n    print('Compiling')"
    )
    cell = new_code_cell(f"{once}\nprint(6 * 7)", metadata={"execution": {"shell": "2031-05-17"}})
    nbformat.write(new_notebook(cells=[cell]), path := tmp_path / "book.ipynb")
    assert store(path) == []
    (cell,) = nbformat.read(path, as_version=4).cells
    assert cell.metadata == {} and [output.text for output in cell.outputs] == ["42\n"]


def test_results_that_stay_blemished_are_not_stored(tmp_path, monkeypatch):
    monkeypatch.setitem(store.__globals__, "executed", lambda _: printing("in /home/someone"))
    (path := tmp_path / "book.ipynb").write_text("as it was")
    assert store(path) == ["cell 1 holds a path: /home/someone"]
    assert path.read_text() == "as it was"


@each_book
def test_it_uses_only_public_names(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    code, api = "\n".join(cell.source for cell in cells), (ROOT / "docs/api.md").read_text("utf-8")
    assert not re.search(r"beamee\.(model|fast|io|reference|reading|validation\.)", code)
    names = re.findall(r"beamee\.(?:plots\.)?([\w.]+)\(", code)
    assert [name for name in names if f"`{name}" not in api] == []


@pytest.mark.slow
def test_make_lessons_serves_them(tmp_path):
    if not (ROOT / ".venv/extra-lessons").exists():
        pytest.skip("needs Jupyter, which `make lessons` installs")
    options = "ARGS=--no-browser --allow-root --ip=127.0.0.1"
    server = subprocess.Popen(
        # An install now would pull the package from under the tests that run beside this one.
        ["make", "--old-file=.venv/extra-lessons", "lessons", options],
        cwd=ROOT,
        env=os.environ | {"JUPYTER_RUNTIME_DIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        lines = (re.search(r"(http://127\S+)/tree(\?token=\w+)", line) for line in server.stderr)
        host, token = next(filter(None, lines)).groups()
        listing, deadline = "", time.monotonic() + 60
        while not listing and time.monotonic() < deadline:  # It prints its address a little early.
            time.sleep(0.2)
            with suppress(URLError):
                answer = build_opener(ProxyHandler({})).open(f"{host}/api/contents{token}")
                listing = answer.read().decode()
        assert all(lesson.name in listing for lesson in LESSONS)
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.communicate()
