"""The import rules that keep the two solvers independent."""

import ast
import subprocess
import sys

import pytest
from helpers import ROOT

DATA_TYPES = [f"beamee.model.{name}" for name in ("inputs", "problem", "result", "settings")]
ALLOWED = {
    "fast": ["beamee.fast", *DATA_TYPES],
    "reference": ["beamee.reference", "beamee.model"],
    "core/model": ["beamee.model"],
    "core/channels": ["beamee.channels", "beamee.model"],
    "core/plots": ["beamee.plots", "beamee.model"],
    "core/io": ["beamee.io", "beamee.model"],
}


def imports(folder):
    names = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"relative import in {path}"
                names.update(f"{node.module}.{alias.name}" for alias in node.names)
    assert names
    return names


@pytest.mark.parametrize("folder", ALLOWED)
def test_import_rules(folder):
    ours = [name for name in imports(folder) if name.startswith("beamee")]
    assert [name for name in ours if not name.startswith(tuple(ALLOWED[folder]))] == []


def test_validation_does_not_import_the_command_line():
    assert not [name for name in imports("validation") if name.startswith("beamee.cli")]


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("", {"cvxpy", "numba", "matplotlib"}),
        ("beamee.solve(beamee.Problem([[[1e-12]]]))", {"cvxpy"}),
        ("beamee.solve(beamee.Problem([[[1e-12]]]), 'reference')", {"numba"}),
    ],
)
def test_heavy_packages_load_only_when_needed(code, absent):
    program = f"import sys, beamee\n{code}\nprint(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "beamee" in loaded and not absent & set(loaded)
