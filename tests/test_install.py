import json
import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import ROOT


@pytest.mark.slow
def test_the_wheel_holds_every_source_file_and_runs_outside_the_checkout(tmp_path):
    source, folders = tmp_path / "source", ("core", "fast", "reference", "validation")
    for name in folders:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    expected = {
        f"beamee/{path.relative_to(source).as_posix().removeprefix('core/')}"
        for name in folders
        for path in (source / name).rglob("*")
        if path.is_file()
    }
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        source,
    ]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("beamee/")} == expected
        wheel.extractall(tmp_path / "site")
    command = [
        sys.executable,
        "-m",
        "beamee",
        "solve",
        "--method=reference",
        "--p-max=1mW",
        "--json",
    ]
    answer = json.loads(subprocess.check_output(command, cwd=tmp_path / "site"))
    assert answer["status"] == "converged"
