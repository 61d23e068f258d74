"""Results for other objectives, and under the user's own constraints, in files."""

import dataclasses
import json

import numpy as np
import pytest
from helpers import ROOT, SUFFIXES, assert_same, random_problem

import beamee

V3 = ROOT / "tests/data/v3"  # These files are what users have. Never rewrite them.
OWN = ["--objective", f"{V3}/mine.py:f", "--constraints", f"{V3}/mine.py:g"]


def assert_reads_back(result, path):
    beamee.save(result, path)
    loaded = beamee.load(path)
    assert_same(*(dataclasses.replace(r, given_multipliers=None) for r in (result, loaded)))
    assert loaded.value == result.value
    np.testing.assert_equal(loaded.multipliers, result.multipliers)
    shapes = [list(map(np.shape, r.multipliers.get("constraints", []))) for r in (result, loaded)]
    assert shapes[0] == shapes[1]


def altered(path, **fields):
    path.write_text(json.dumps(json.loads((V3 / "result.json").read_text()) | fields))
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_of_version_3_still_open(suffix):
    result = beamee.load(V3 / f"result{suffix}")
    assert result.objective == "user:f" and result.value == -5.111538491865674
    assert result.value == pytest.approx(np.log(result.rates).sum() - 20 * result.total_power - 5)
    price, by_entry, by_user = result.multipliers["constraints"]
    assert (price, by_entry.shape, by_user.shape) == (43.00558709712451, (2, 2), (2,))
    assert beamee.load(V3 / "named.json").value == 0.7835180595426647


def test_a_solved_result_reads_back(tmp_path):
    problem = random_problem(0, (2, 2, 3), min_rates=0.1)
    named = beamee.solve(problem, "newton", objective="amplifier:xi=3,3,8")
    own = beamee.solve(
        problem, "reference", constraints=lambda m: [m.power <= 0.1], max_iterations=2
    )
    assert own.multipliers["constraints"][0].any()
    for suffix in SUFFIXES:
        assert_reads_back(named, tmp_path / f"named{suffix}")
        assert_reads_back(own, tmp_path / f"own{suffix}")


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "parts", [[], [np.nan], [1.5, np.ones(1), np.arange(12.0).reshape(2, 3, 2), np.ones((1, 2))]]
)
def test_multipliers_keep_their_shapes(tmp_path, suffix, parts):
    result = beamee.load(V3 / "result.json")
    result.multipliers["constraints"] = parts
    assert_reads_back(result, tmp_path / f"r{suffix}")


@pytest.mark.parametrize("separator", [";", "\t", ", "])
def test_a_csv_file_whose_powers_were_saved_another_way(tmp_path, separator):
    lines = (V3 / "result.csv").read_text().splitlines()
    lines[2:4] = [line.replace(",", separator) + separator for line in lines[2:4]]
    (tmp_path / "r.csv").write_text("\n  \n".join(lines))
    assert_same(beamee.load(tmp_path / "r.csv").power, beamee.load(V3 / "result.npz").power)


def test_a_result_with_a_missing_power_is_refused(tmp_path):
    with pytest.raises(beamee.InputError, match="power in"):
        beamee.load(altered(tmp_path / "r.json", power=[[None, 0, 0], [0, 0, 0]]))


@pytest.mark.parametrize("shapes", ["[[2]]", "[[9], [9]]", "[7]", '[["a"]]', "", "{}"])
def test_shapes_that_do_not_fit_are_refused(tmp_path, shapes):
    with pytest.raises(beamee.InputError, match="constraint_shapes does not fit"):
        beamee.load(altered(tmp_path / "r.json", constraint_shapes=shapes))


@pytest.mark.parametrize(
    ("objective", "version"), [("ee", 1), ("sum_rate", 1), ("max_min", 2), ("fair_ee", 3)]
)
def test_a_record_has_the_earliest_version_that_holds_it(tmp_path, objective, version):
    result = beamee.solve(random_problem(0, (2, 2, 3)), "newton", objective=objective)
    beamee.save(result, tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["format_version"] == version


@pytest.mark.parametrize("objective", ["evil.py:f", "user:evil.py:f"])
def test_a_stored_file_never_runs_code(cli, tmp_path, monkeypatch, objective):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "evil.py").write_text("open('ran', 'w').close()\nf = print\n")
    path = altered(tmp_path / "r.json", objective=objective, own_constraints="evil.py:f")
    beamee.plots.overview(beamee.load(path))
    for command in ("check", "solve", "sweep", "compare", "certify", "diagnose"):
        run = cli(command, path)
        assert run.code == 2 and "--objective" in run.err
    assert not (tmp_path / "ran").exists()


def test_check_asks_for_each_function_again(cli):
    path = V3 / "result.mat"
    for given, asked in (([], "--objective FILE.py:f"), (OWN[:2], "--constraints FILE.py:g")):
        run = cli("check", path, *given)
        assert (run.code, run.out) == (2, "") and asked in run.err
    run = cli("check", path, *OWN)
    assert run.code == 0 and "objective f: -5.1115385" in run.out


def test_a_stored_name_is_used_also_from_the_file_of_the_channel(cli, tmp_path):
    np.save(tmp_path / "power.npy", beamee.load(V3 / "named.json").power)
    for answer in ([], [tmp_path / "power.npy"]):
        report = json.loads(cli("check", V3 / "named.json", *answer, "--json").out)
        assert report["ok"] and report["objective"] == "resource_efficiency:beta=2"
    assert cli("check", V3 / "named.json", "--objective", "fair_ee").code == 1
    assert "choose one" in cli("check", V3 / "named.json", V3 / "result.json").err
