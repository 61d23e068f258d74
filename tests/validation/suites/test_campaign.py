import io
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, redirect_stdout
from dataclasses import replace
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import random_omega

import beamee
from beamee.cli import main
from beamee.validation.families import FAMILIES
from beamee.validation.suites import constrained_levels, levels
from beamee.validation.suites.campaign import Campaign
from beamee.validation.suites.cases import Case

TINY = ["validate", "--largest", "tiny", "--seed", "3"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_seeded_slice_agrees(cli, tmp_path, seed):
    junit = tmp_path / "junit.xml"
    run = cli(
        "validate", "--cases", 27, "--seed", seed, "--largest", "small", "--json", "--junit", junit
    )
    report = json.loads(run.out)
    assert report["failures"] == [] and run.code == 0
    assert list(report["families"]) == list(FAMILIES)
    assert 0 < report["worst"]["lockstep_power"] < 1e-5
    assert (
        0 < report["worst"]["unpolished_power"] < 1e-3 and 0 < report["worst"]["conic_value"] < 1e-7
    )
    assert len(ElementTree.parse(junit).findall("testsuite/testcase")) == 27


@pytest.mark.slow
def test_a_folder_of_drops(cli, tmp_path):
    np.save(tmp_path / "a.npy", random_omega(1, (2, 1, 3)))
    run = cli("validate", tmp_path, "--cases", 2)
    assert run.code == 0 and "a.npy" in run.out and "2 agree" in run.out


@pytest.mark.slow
@pytest.mark.parametrize(("difference", "tie"), [(1.0, True), (1.01, False)])
def test_only_identical_users_may_part_ways(monkeypatch, difference, tie):
    problem = beamee.Problem([[[1e-12]], [[difference * 1e-12]]], p_max=10.0)
    start = np.array([[1.0], [0.5]])

    def mirrored(problem, method, start, **options):
        return beamee.solve(
            problem, method, start[::-1] if method == "waterfill" else start, **options
        )

    monkeypatch.setattr(levels, "solve", mirrored)
    findings = levels.compare(Case("pair", problem, start))
    assert findings.tie == tie and bool(findings.failures) != tie


@pytest.mark.slow
def test_a_failure_prints_a_command_that_replays_it(cli, monkeypatch, tmp_path):
    def boastful(*arguments, **options):
        result = beamee.solve(*arguments, **options)
        return replace(result, ee=result.ee * 1.001) if result.method == "waterfill" else result

    monkeypatch.setattr(levels, "solve", boastful)
    run = cli(*TINY, "--cases", 2, "--junit", tmp_path / "junit.xml")
    assert (
        run.code == 1 and len(ElementTree.parse(tmp_path / "junit.xml").findall(".//failure")) == 2
    )
    assert run.out.startswith("2 cases: 0 agree, 0 end in a tie, 2 fail.\n")
    failure = run.out[run.out.index("FAILED case 1") :]
    again = cli(*shlex.split(failure.split("replay: beamee ")[1]))
    assert again.code == 1 and failure in again.out


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """Eight cases, run here in one go: their report, and a log that serves shorter campaigns."""
    log = tmp_path_factory.mktemp("unbroken") / "log.jsonl"
    with redirect_stdout(io.StringIO()) as out, pytest.raises(SystemExit):
        main([*TINY, "--cases", "8", "--json", "--log", str(log)])
    return SimpleNamespace(out=out.getvalue(), log=log)


@pytest.mark.slow
def test_a_killed_campaign_resumes_to_the_same_result(cli, tmp_path, unbroken):
    log, arguments = tmp_path / "log.jsonl", [*TINY, "--cases", "8", "--json"]
    command = [sys.executable, "-m", "beamee", *arguments, "--jobs", "2", "--log", log]
    with subprocess.Popen(command, start_new_session=True, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and (not log.exists() or log.read_text().count("\n") < 4):
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    before = log.read_text()
    assert 4 <= before.count("\n") < 9
    log.write_text(before + '{"index": 7, "fam')
    resumed = cli(*arguments, "--log", log)
    assert log.read_text().startswith(before)
    indices = [json.loads(line)["index"] for line in log.read_text().splitlines()[1:]]
    assert sorted(indices) == list(range(8))
    assert resumed.code == 0 and resumed.out == unbroken.out


@pytest.mark.slow
def test_dask_gives_the_same_report(cli, unbroken):
    from distributed import LocalCluster

    arguments = [*TINY, "--cases", 4, "--json"]
    local = cli(*arguments, "--log", unbroken.log)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        remote = cli(*arguments, "--scheduler", cluster.scheduler_address)
    assert remote.code == 0 and remote.out == local.out


@pytest.mark.slow
def test_the_report_fits_80_columns(cli, monkeypatch, unbroken):
    monkeypatch.setenv("COLUMNS", "80")
    out = cli(*TINY, "--cases", 5, "--log", unbroken.log).out
    assert max(map(len, out.splitlines())) <= 80
    assert all(
        word in out for word in ("Family", "Failed", "subproblem", "unpolished", "line_of_sight")
    )


def test_a_log_is_never_mixed_or_overwritten(cli, tmp_path):
    log = tmp_path / "log.jsonl"
    assert cli(*TINY, "--cases", 1, "--log", log).code == 0
    assert "another campaign" in cli("validate", "--cases", 1, "--log", log).err
    log.write_text(log.read_text().replace('"code": "', '"code": "old'))
    assert cli(*TINY, "--cases", 1, "--log", log).code == 0
    assert "not continued" in cli(*TINY, "--cases", 2, "--log", log).err
    log.write_text("my notes")
    assert cli(*TINY, "--log", log).code == 2 and log.read_text() == "my notes"


@pytest.mark.slow
def test_a_dask_scheduler_needs_no_beamee(cli, tmp_path):
    from distributed import Client

    def start(*arguments, blocked):
        code = (
            "sys.modules['beamee'] = None; " * blocked + "from dask.cli import run_cli; run_cli()"
        )
        command = [sys.executable, "-c", f"import sys; {code}", *arguments, *loopback]
        process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
        stack.callback(process.wait)
        stack.callback(process.kill)

    loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    loopback.append("--scheduler-file=address.json")
    with ExitStack() as stack:
        start("scheduler", "--port=0", blocked=True)
        start("worker", "--no-nanny", blocked=False)
        with Client(scheduler_file=str(tmp_path / "address.json"), timeout=120) as client:
            arguments = [*TINY, "--cases", 1, "--scheduler", client.scheduler.address]
            assert cli(*arguments).code == 0
            start("worker", "--no-nanny", blocked=True)
            client.wait_for_workers(2, timeout=120)
            run = cli(*arguments)
    assert run.code == 2 and "install this version" in run.err


def test_runs_that_differ_where_they_were_cut_short_are_compared_at_their_end(monkeypatch):
    def one_step_behind(problem, method, start, **options):
        if method == "waterfill" and "max_iterations" in options:
            options["max_iterations"] -= 1
        return beamee.solve(problem, method, start, **options)

    monkeypatch.setattr(constrained_levels, "_MOST_STEPS", 2)
    monkeypatch.setattr(constrained_levels, "solve", one_step_behind)
    findings = constrained_levels.compare(Campaign(0, "tiny", constraints=True).case(3))
    assert findings.failures == [] and findings.iterations > 2


@pytest.mark.parametrize("index", [1019, 1110], ids=["by the reference", "by the fast step"])
def test_a_floor_that_is_missed_by_rounding_is_no_disagreement(index, monkeypatch):
    monkeypatch.setattr(constrained_levels, "_MOST_STEPS", 12)
    monkeypatch.setattr(constrained_levels, "_end_to_end", lambda *_: None)
    monkeypatch.setattr(constrained_levels, "_have_drifted", lambda *_: False)
    findings = constrained_levels.compare(Campaign(2703, "small", constraints=True).case(index))
    assert findings.failures == [] and findings.errors["lockstep_ee"] <= 1e-6


def test_a_floor_that_is_missed_by_more_than_rounding_is_one(monkeypatch):
    real_step = constrained_levels.mm_step

    def step_with_lower_floors(runner, frozen, gain):
        floors = runner.task.floors.copy()
        runner.task.floors[:] *= 1 - 3e-8
        solved = real_step(runner, frozen, gain)
        runner.task.floors[:] = floors
        return solved

    monkeypatch.setattr(constrained_levels, "mm_step", step_with_lower_floors)
    findings = constrained_levels.compare(Campaign(2703, "small", constraints=True).case(1019))
    assert "lockstep, step 1: the value differs" in findings.failures[0]
