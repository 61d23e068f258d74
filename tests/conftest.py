import os

# The tests run in two processes, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gc
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from beamee.cli import main

# CVXPY makes many small objects. Look for garbage among them less often than Python would.
gc.set_threshold(100_000)


@pytest.fixture
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "channels").is_dir():
        pytest.skip("needs the QuaDRiGa data in ../shared")
    return folder


@pytest.fixture
def cli(capsys):
    """Run the command line in this process. Any exception but an exit fails the test."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def chromium():
    from browser import MISSING, Browser, programs

    if programs() is None and not os.environ.get("CI"):
        pytest.skip(MISSING)
    with Browser() as running:
        yield running


@pytest.fixture
def browser(chromium):
    """A real browser. An error in its console, or a request that is not local, fails the test."""
    yield chromium
    complaints = chromium.complaints()
    chromium.get("about:blank")
    assert complaints == []


@pytest.fixture
def octave(tmp_path):
    """Run Octave code in the test's folder."""
    if not shutil.which("octave-cli") and not os.environ.get("CI"):
        pytest.skip("needs GNU Octave")

    def run(code):
        command = ["octave-cli", "--norc", "--no-history", "--eval", code]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
