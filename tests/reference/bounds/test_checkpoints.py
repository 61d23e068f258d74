import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import beamee

SAMPLE = Path(__file__).parents[2] / "data" / "checkpoint-v1"
PROBLEM = beamee.load(SAMPLE / "problem.json")


def test_the_stored_sample_resumes(tmp_path):
    stored = np.load(path := shutil.copy(SAMPLE / "nodes.npz", tmp_path))
    assert len(stored["boxes_bound"]) and len(stored["slabs_bound"])
    _, nodes, lower, upper = stored["history"][-1]
    found = beamee.certify(PROBLEM, checkpoint=path, max_nodes=300)
    assert found.nodes > nodes and lower * (1 - 1e-12) <= found.lower < found.upper < upper
    assert np.all(np.diff(found.history[:, :2], axis=0) >= 0)


@pytest.mark.parametrize(
    ("name", "version", "objective"),
    [("checkpoint-v1-floors", 1, "ee"), ("checkpoint-v2", 2, "max_min")],
)
def test_a_stored_sample_with_floors_and_limits_resumes(tmp_path, name, version, objective):
    problem = beamee.load(SAMPLE.parent / name / "problem.json")
    stored = dict(np.load(path := shutil.copy(SAMPLE.parent / name / "nodes.npz", tmp_path)))
    assert stored["format_version"] == version and len(stored["slabs_bound"])
    options = {"checkpoint": path, "objective": objective, "time_limit": 1e6, "jobs": 1}
    found = beamee.certify(problem, max_nodes=500, **options)
    _, _, lower, upper = stored["history"][-1]
    assert lower * (1 - 1e-12) <= found.lower < found.upper < upper
    with np.load(path) as written:
        assert written["format_version"] == 2
        assert written["slabs_bound"].max() < stored["slabs_bound"].max()
    assert beamee.certify(problem, max_nodes=1, **options).upper <= found.upper


def test_ctrl_c_and_resuming_change_nothing(tmp_path):
    def press(nodes, *_):
        if nodes > 100:
            raise KeyboardInterrupt

    path, whole = tmp_path / "nodes", beamee.certify(PROBLEM, max_nodes=400)
    first = beamee.certify(PROBLEM, checkpoint=path, progress=press)
    second = beamee.certify(PROBLEM, checkpoint=path, max_nodes=400 - first.nodes)
    assert first.status == "interrupted" and first.upper > second.upper
    assert (second.nodes, second.upper) == (whole.nodes, whole.upper)


def test_a_killed_run_resumes(tmp_path):
    script = (
        "import sys, beamee; from beamee.io import checkpoints; checkpoints._SECONDS = 0.01;"
        "beamee.certify(beamee.load(sys.argv[1]), 1e-9, 600, checkpoint=sys.argv[2])"
    )
    path = tmp_path / "nodes.npz"
    with subprocess.Popen([sys.executable, "-c", script, SAMPLE / "problem.json", path]) as child:
        while child.poll() is None and not (path.exists() and "boxes_bound" in np.load(path)):
            time.sleep(0.05)
        child.kill()
    stored = np.load(path)["history"]
    found = beamee.certify(PROBLEM, checkpoint=path, max_nodes=50)
    assert np.array_equal(found.history[: len(stored)], stored) and found.upper < stored[-1, 3]


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda data: data, {"problem": PROBLEM.replace(p_max=2.0)}, "another p_max"),
        (lambda data: data, {"problem": PROBLEM.replace(user_max=1.0)}, "another user_max"),
        (lambda data: data, {"objective": "max_min"}, "for the objective ee"),
        (lambda data: data, {"gap": 1e-6}, "within a gap of 0.0001"),
        (lambda data: data[:-500], {}, "damaged"),
        (lambda data: data[:9000] + bytes(50) + data[9050:], {}, "damaged"),
        (lambda data: b"my notes", {}, "no checkpoint"),
        (lambda data: (SAMPLE.parent / "v1/result.npz").read_bytes(), {}, "not a checkpoint"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_and_kept(tmp_path, change, options, cause):
    (path := tmp_path / "nodes.npz").write_bytes(
        data := change((SAMPLE / "nodes.npz").read_bytes())
    )
    with pytest.raises(beamee.InputError, match=cause):
        beamee.certify(**{"problem": PROBLEM, **options}, checkpoint=path)
    assert path.read_bytes() == data


def test_too_little_memory_stalls_with_valid_bounds():
    found = beamee.certify(PROBLEM, max_memory=1e-4, time_limit=1e6, start=PROBLEM.default_start())
    assert found.status == "stalled" and beamee.search(PROBLEM).ee < found.upper


def test_the_command_keeps_a_checkpoint_and_draws_the_bounds(cli, tmp_path):
    path = shutil.copy(SAMPLE / "nodes.npz", tmp_path)
    options = (
        "--checkpoint",
        path,
        "--plot",
        tmp_path / "bounds.png",
        "--time-limit",
        0,
        "--jobs",
        2,
    )
    run = cli("certify", SAMPLE / "problem.json", *options)
    assert run.code == 1 and f"{np.load(path)['history'][-1, 1]:.0f} nodes" in run.out
    assert (tmp_path / "bounds.png").stat().st_size > 1000
