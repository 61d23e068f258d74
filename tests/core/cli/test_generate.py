"""Whether `beamee generate --drops` writes a folder or one stacked file."""

import json
from pathlib import Path

import numpy as np
import pytest

import beamee

GENERATE = ("generate", "--drops", 2, "-K2", "-N1", "-M4", "--seed", 5)
DROPS = [beamee.generate_omega(2, 1, 4, seed=seed) for seed in (5, 6)]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("out", "flags", "suffix"),
    [
        ("drops", [], "npz"),
        ("drops.json", [], "npz"),
        ("run.v2/new/drops", [], "npz"),
        ("existing.npz", [], "npz"),
        ("drops.npz/", [], "npz"),
        ("drops.mat/.", [], "npz"),
        ("drops.npz", ["--format", "npz"], "npz"),
        ("drops.mat", ["--format=mat"], "mat"),
        ("drops.npz", ["--format", "json"], "json"),
    ],
)
def test_any_sign_of_a_folder_gives_a_folder(cli, out, flags, suffix):
    Path("existing.npz").mkdir()
    run = cli(*GENERATE, "--out", out, *flags, "--json")
    files = [Path(out, f"drop{seed}.{suffix}") for seed in (5, 6)]
    assert run.code == 0 and json.loads(run.out) == {"files": list(map(str, files))}
    assert run.err == f"Wrote 2 drops to {Path(out)}.\n"
    assert np.array_equal([beamee.load_omega(file) for file in files], DROPS)


@pytest.mark.parametrize("out", ["drops.npz", "drops.MAT", "new/folders/drops.npz"])
def test_otherwise_the_suffix_of_a_stack_gives_one_file(cli, out):
    run = cli(*GENERATE, "--out", out)
    assert run.code == 0 and "as one stacked file" in run.err
    assert Path(out).is_file() and np.array_equal(beamee.load_drops(out), DROPS)


@pytest.mark.parametrize("flags", [["--out", "drops.npz/"], ["--out=drops.npz", "--format=npz"]])
def test_a_folder_never_replaces_a_stack(cli, flags):
    assert cli(*GENERATE, "--out", "drops.npz").code == 0
    run = cli(*GENERATE, *flags, "--force")
    assert run.code == 2 and "drops.npz is a file, not a folder" in run.err
    assert np.array_equal(beamee.load_drops("drops.npz"), DROPS)


def test_a_later_run_adds_to_a_folder(cli):
    assert cli(*GENERATE, "--out", "drops.npz/").code == 0
    assert cli(*GENERATE, "--out", "drops.npz", "--seed", 7).code == 0
    assert len(beamee.load_drops("drops.npz")) == 4
