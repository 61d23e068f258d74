"""`beamee compile` leaves nothing to compile, or says why it cannot."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from beamee import compiling
from beamee.fast.compiler import inventory


def run(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.slow
def test_every_entry_point_is_warm_for_every_use():
    """If this fails for a new compiled function, reach it from a step in core/compiling.py."""
    done = run(Path(__file__).with_name("after_compiling.py"))
    assert done.returncode == 0, done.stderr
    report, versions = map(json.loads, done.stdout.splitlines())
    assert [name for name, count in versions["warm"].items() if count == 0] == []
    assert versions["used"] == versions["warm"]
    assert {name.split(".")[1] for name in versions["warm"]} == {"fast", "reference", "validation"}
    assert report["compiled"] + report["found"] == sum(versions["warm"].values())
    assert all(any(Path(folder).rglob("*.nbc")) for folder in report["folders"])
    assert "1/5" in done.stderr and "5/5" in done.stderr


def test_a_cache_folder_that_cannot_be_made_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    done = run("-m", "beamee", "compile", "--json", NUMBA_CACHE_DIR=str(tmp_path / "file/cache"))
    assert done.returncode == 2 and "1/5" not in done.stderr
    assert str(tmp_path / "file/cache") in json.loads(done.stdout)["error"]["message"]


def test_code_that_did_not_reach_the_disk_is_noticed(cli, tmp_path, monkeypatch):
    """This process seems to have compiled, and a new one finds an empty cache."""
    lost = inventory.EntryPoint("beamee.fast.lost", tmp_path / "fast", 1, 1)
    monkeypatch.setattr(compiling, "STEPS", {})
    monkeypatch.setattr(inventory, "entry_points", lambda: [lost])
    monkeypatch.setattr(inventory, "chosen_folder", lambda: tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    done = cli("compile")
    assert done.code == 2 and f"could not be stored in {tmp_path}" in done.err


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("is_disabled", True, "NUMBA_DISABLE_JIT"),
        ("entry_points", [inventory.EntryPoint("beamee.fast.f", None, 0, 0)], "NUMBA_CACHE_DIR"),
    ],
)
def test_no_compiler_or_no_cache_is_refused(cli, monkeypatch, name, value, cause):
    monkeypatch.setattr(inventory, name, lambda: value)
    done = cli("compile")
    assert done.code == 2 and cause in done.err
