"""The import rules that keep the two solvers independent."""

import ast
import subprocess
import sys

import pytest
from helpers import ROOT

RUNS = [f"runs.{name}" for name in ("run", "status", "settings", "logbook", "phases")]
DATA_TYPES = ["model.inputs", "model.problem", "objectives.goal", "objectives.formula", *RUNS]
MACHINERY = ["fast.kernels", "fast.compiler", *DATA_TYPES]
CHECKS = [
    f"validation.{name}"
    for name in ("checking", "accuracy", "distances", "families", "subproblems")
]
# The folders of core/ that solvers build on. Each may import only those before it.
LAYERS = ["errors", "workers", "model", "convex", "objectives", "optimality", "runs"]
FRONT_DOOR = ["certifying", "solving", "batches", "io", *LAYERS]
# For each pattern of files, the parts of beamee that they may import. CONTRIBUTING.md says why.
ALLOWED = {
    **{f"core/{name}/*.py": LAYERS[: place + 1] for place, name in enumerate(LAYERS) if place},
    "core/posing.py": LAYERS,
    "core/rechecking.py": ["posing", *LAYERS],
    "fast/compiler/*.py": ["fast.compiler", "model.inputs", "workers"],
    "fast/kernels/*.py": MACHINERY,
    "fast/newton/*.py": ["fast.newton", *MACHINERY, "runs.agreement", "workers"],
    "fast/general/*.py": ["fast.general", *MACHINERY],
    "fast/*.py": ["fast.algorithm", "fast.waterfilling", "fast.head_start", *MACHINERY],
    "reference/f6/*.py": ["reference.f6", *LAYERS],
    "reference/algorithm1.py": ["reference.f6", *LAYERS],
    "reference/paper.py": ["reference.f6", *LAYERS],
    "reference/extensions/*.py": ["reference.extensions", "reference.f6", *LAYERS],
    "reference/bounds/*.py": ["reference.bounds", *LAYERS],
    "reference/*.py": ["reference", "posing", *LAYERS],
    "validation/checking.py": ["validation.accuracy", "solving", *LAYERS],
    "validation/judge/*.py": [
        "validation.judge",
        *CHECKS,
        *FRONT_DOOR,
        "reference.f6.surrogate",
        "reading.given",
        "channels",
        "plots",
    ],
    "validation/judge/diagnosis/*.py": [
        "validation.judge.diagnosis",
        "validation.judge.stages",
        "validation.judge.precision",
        "validation.checking",
        "solving",
        *LAYERS,
    ],
    "validation/suites/*.py": [
        "validation.suites",
        "fast.general.methods",
        "fast.general.runner",
        "posing",
        *CHECKS,
        "reference",
        "solving",
        "io",
        *LAYERS,
    ],
    "core/channels/*.py": ["channels", "model"],
    "core/reading/*.py": ["reading", "channels", "io", "model"],
    "core/reading/given/*.py": ["reading.given", "io", "model"],
    "core/plots/*.py": ["plots", *LAYERS],
    "core/plots/explorer/*.py": ["plots", "solving", "io", *LAYERS],
    "core/io/*.py": ["io", *LAYERS],
}


def imports_of(path):
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"relative import in {path}"
            names.update(f"{node.module}.{alias.name}" for alias in node.names)
    return names


def imports(pattern):
    names = {name for path in ROOT.glob(pattern) for name in imports_of(path)}
    assert names
    return names


@pytest.mark.parametrize("pattern", ALLOWED)
def test_import_rules(pattern):
    ours = [name.removeprefix("beamee.") for name in imports(pattern) if name.startswith("beamee.")]
    assert [name for name in ours if not name.startswith(tuple(ALLOWED[pattern]))] == []


def test_every_folder_of_the_solvers_has_a_rule():
    files = [
        path
        for name in ("fast", "reference", "validation")
        for path in ROOT.glob(f"{name}/*/**/*.py")
    ]
    assert {f"{path.parent.relative_to(ROOT).as_posix()}/*.py" for path in files} <= set(ALLOWED)


def test_only_the_compiler_folder_and_the_cache_touch_numba():
    files = {
        path for pattern in set(ALLOWED) - {"fast/compiler/*.py"} for path in ROOT.glob(pattern)
    }
    for path in files - {ROOT / "core/workers/code_cache.py"}:
        found = {name for name in imports_of(path) if name.startswith(("numba", "llvmlite"))}
        assert found <= ({"numba.njit"} if path.parent == ROOT / "reference/bounds" else set())


def test_validation_does_not_import_the_command_line():
    assert not [name for name in imports("validation/**/*.py") if name.startswith("beamee.cli")]


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("", {"cvxpy", "numba", "matplotlib"}),
        ("beamee.solve(beamee.Problem([[[1e-12]]]))\nbeamee.plots.explore", {"cvxpy", "bokeh"}),
        ("beamee.solve(beamee.Problem([[[1e-12]]]), 'reference')", {"numba"}),
    ],
)
def test_heavy_packages_load_only_when_needed(code, absent):
    program = f"import sys, beamee\n{code}\nprint(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "beamee" in loaded and not absent & set(loaded)
