import json

import numpy as np
import pytest
from helpers import ROOT, SUFFIXES, assert_same, random_omega, random_problem

import beamee
from beamee.io import records
from beamee.validation import assert_solver
from beamee.validation.suites.campaign_log import CampaignLog


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "shapes", [[(2, 5), (1, 5), (3, 5)], [(1, 1)], [(2, 1), (2, 1)], [(1, 2), (1, 2)]]
)
def test_a_result_reads_back_whole(tmp_path, suffix, shapes):
    problem = beamee.Problem(
        [random_omega(k, shape) for k, shape in enumerate(shapes)], p_max=0.3, xi=2
    )
    result = beamee.solve(problem, trace=True)
    beamee.save(result, tmp_path / f"r{suffix}", precoders=True)
    assert_same(result, beamee.load(tmp_path / f"r{suffix}"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_unconverged_result_stays_so(tmp_path, suffix):
    problem = beamee.Problem(random_omega())
    result = beamee.solve(problem, "reference", np.zeros((3, 6)), max_iterations=0, trace=True)
    beamee.save(result, tmp_path / f"r{suffix}")
    assert_same(result, beamee.load(tmp_path / f"r{suffix}"))


@pytest.mark.parametrize("suffix", SUFFIXES[:3])
def test_a_problem_reads_back(tmp_path, suffix):
    problem = beamee.Problem(random_omega(), noise=1e-13, p_c=0.5)
    beamee.save(problem, tmp_path / f"p{suffix}")
    assert_same(problem, beamee.load(tmp_path / f"p{suffix}"))


def test_files_of_version_1_still_open():
    # These files are what users have. Never rewrite them; add a folder for a new version.
    folder = ROOT / "tests/data/v1"
    problem = beamee.load(folder / "problem.json")
    assert problem.n_rx == (2, 1) and problem.p_max == 0.05 and problem.omega[1, 0, 2] == 3e-12
    for suffix in SUFFIXES:
        result = beamee.load(folder / f"result{suffix}")
        assert_same(result.problem, problem)
        assert result.ee == 0.26723681852873954 and beamee.check(problem, result.power).ok
        assert len(result.trace.eta) == result.iterations
    assert beamee.load(folder / "certificate.json").upper >= result.ee
    assert beamee.load_omega(folder / "channel.mat").shape == (2, 1, 3)
    assert assert_solver(beamee.solve, folder / "bank").all_match
    settings = {"seed": 0, "largest": "tiny", "channels": {}}
    assert list(CampaignLog(folder / "campaign.jsonl", {"settings": settings}).outcomes) == [0, 1]


def test_version_and_provenance(tmp_path):
    path = tmp_path / "r.json"
    beamee.save(beamee.solve(beamee.Problem(random_omega()), tolerance=1e-7), path)
    content = json.loads(path.read_text())
    origin = json.loads(content["provenance"])
    assert origin["settings"]["tolerance"] == 1e-7
    assert origin["versions"]["numpy"] == np.__version__
    assert origin["versions"]["beamee"] == beamee.__version__
    path.write_text(json.dumps(content | {"format_version": 4}))
    with pytest.raises(ValueError, match="upgrade"):
        beamee.load(path)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(file, record):
        file.write(b"half")
        raise OSError("no space left")

    path = tmp_path / "p.json"
    path.write_text("old")
    with pytest.raises(ValueError, match="already exists"):
        beamee.save(beamee.Problem(random_omega()), path)
    monkeypatch.setitem(records._WRITERS, ".json", full_disk)
    with pytest.raises(OSError, match="no space"):
        beamee.save(beamee.Problem(random_omega()), path, force=True)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".json", ".csv", ".mat"])
def test_a_file_that_is_written_in_parts_is_the_same(tmp_path, monkeypatch, suffix):
    result = beamee.solve(random_problem(), trace=True)
    beamee.save(result, tmp_path / f"whole{suffix}", precoders=True)
    monkeypatch.setattr("beamee.io.records._NUMBERS_AT_ONCE", 1)
    beamee.save(result, tmp_path / f"parts{suffix}", precoders=True)
    whole, parts = ((tmp_path / f"{name}{suffix}").read_bytes() for name in ("whole", "parts"))
    dated = 116 if suffix == ".mat" else 0
    assert whole[dated:] == parts[dated:]
