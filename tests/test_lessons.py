"""The lessons and their solutions run, show what their text says, and are stored with results."""

import os
import re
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

LESSONS = sorted((ROOT / "examples").glob("*.ipynb"))
BOOKS = LESSONS + [lesson.parent / "solutions" / lesson.name for lesson in LESSONS]
each_book = pytest.mark.parametrize("path", BOOKS, ids=lambda p: f"{p.parent.name}/{p.stem}")

# A lesson holds no assertion, since its exercises ask for changes that would break one.
CLAIMS = {
    "1": [
        "min(gains) > 0",
        "max(errors[True]) < min(errors[False]) and np.mean(errors[False]) < 0",
    ],
    "2": [
        "np.all(lower <= true + 1e-12)",
        "np.allclose(result.trace.iterates[1], powers[-1], atol=1e-3)",
        "np.diff(etas[:5]).min() > 0.05 * etas[-1]",  # Four steps can be told apart.
    ],
    "3": [
        "np.count_nonzero(wide.power[wide.power.sum(axis=1).argmax()]) >= 8",
        "np.diff(jacobi).min() < -1 and np.diff(gauss_seidel).min() > -1e-6",
        "frozen.status == 'cycling' and exact.converged",
    ],
    "4": [
        "not buggy.ok and mended.ok",
        "finding.first_wrong == 'k_bar' and 'own power' in finding.cause",
        "comparison.ee['mended'].mean() > 1.1 * comparison.ee['with the bug'].mean()",
    ],
    "5": [
        "free.rates.min() == 0 and fair.rates.min() > 2 - 1e-6",
        "all(r.converged for r in results) and np.diff([r.ee for r in results]).max() < 0",
        "not too_high.converged and quiet.converged and quiet.rates.min() > 2 - 1e-5",
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.stem)
def test_the_lesson_runs_and_then_its_solutions(lesson, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    folder = shutil.copytree(lesson.parent, tmp_path / "examples") / "solutions"
    book = nbformat.read(folder / lesson.name, as_version=4)
    assert book.cells[1].source == f"%%capture\n%run ../{lesson.name}"
    claims = "\n".join(f"assert {claim}" for claim in CLAIMS[lesson.name[0]])
    book.cells.insert(2, nbformat.v4.new_code_cell(claims))
    NotebookClient(book, timeout=300, resources={"metadata": {"path": folder}}).execute()


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.stem)
def test_every_exercise_has_a_solution_that_checks_itself(lesson):
    exercises = nbformat.read(lesson, as_version=4).cells[-1].source.split("## Exercises")[1]
    cells = nbformat.read(lesson.parent / "solutions" / lesson.name, as_version=4).cells
    _, *solutions = re.split(r"^## \d\. ", "\n".join(cell.source for cell in cells), flags=re.M)
    assert len(solutions) == len(re.findall(r"^\d\. ", exercises, re.M)) > 0
    assert all("\nassert " in solution for solution in solutions)


@each_book
def test_it_is_stored_with_small_clean_results(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert not any(o.output_type == "error" or o.get("name") == "stderr" for o in outputs)
    assert path.stat().st_size < 200_000
    if path in LESSONS:
        assert any("image/png" in output.get("data", {}) for output in outputs)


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
