"""The inputs in ../shared/ordinary, each with what is right."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[4] / "shared/ordinary"
CASES = json.loads((FOLDER / "cases.json").read_text()) if FOLDER.is_dir() else []


def assert_same_outcome(found, right):
    for key in ("status", "ok", "feasible", "kind"):
        assert found.get(key) == right.get(key)
    if "verdicts" in right:
        for pair in zip(found["verdicts"], right["verdicts"], strict=True):
            assert_same_outcome(*pair)
    else:
        assert found["ee"] == pytest.approx(right["ee"], rel=1e-5)
    if "power" in right:
        np.testing.assert_allclose(found["power"], right["power"], atol=1e-4 * right["total_power"])


@pytest.mark.skipif(not CASES, reason="needs ../shared/ordinary")
@pytest.mark.parametrize("case", CASES, ids=[case["kind"] for case in CASES])
def test_an_ordinary_file_is_read_rightly_or_questioned(cli, tmp_path, monkeypatch, case):
    monkeypatch.chdir(shutil.copytree(FOLDER, tmp_path / "copy", copy_function=shutil.copyfile))
    expect, run = case["expect"], cli(*case["command"])
    said = "\n".join(
        line for line in run.err.splitlines() if line.startswith(("warning:", "error:"))
    )
    if "refused_naming" in expect:
        assert run.code == 2
        assert all(any(word in said for word in words) for words in expect["refused_naming"])
    elif not any(word in said for word in expect.get("or_names", [])):
        right = cli(*expect["same_as"])
        assert run.code == right.code != 2, run.err
        assert_same_outcome(json.loads(run.out), json.loads(right.out))
        if "ee" in expect:
            assert json.loads(run.out)["ee"] == pytest.approx(expect["ee"], rel=1e-5)
