"""What commands print or tabulate keeps every field of version 1, with its meaning.

The samples were made by the first release, with the arguments below. Never rewrite them.
"""

import csv
import io
import json

import numpy as np
import pytest
from helpers import ROOT

import beamee

V1 = ROOT / "tests/data/v1"
PRINTED = {
    "summary": ["solve", V1 / "problem.json"],
    "check": ["check", V1 / "result.json"],
    "certify": ["certify", V1 / "problem.json"],
    "judge": ["bank", "judge", V1 / "answers", "--bank", V1 / "bank"],
    "estimate": ["estimate", V1 / "samples.npy", "--layout", "samples"],
    "campaign_report": ["validate", "--cases", 2, "--largest", "tiny"],
}
# These depend on the software's versions, the clock, or the route to a bound.
FREE = {"provenance", "message", "nodes", "history", "upper", "gap"}


def assert_kept(old, new):
    if isinstance(old, dict):
        assert old.keys() <= new.keys()
        for name in old.keys() - FREE:
            assert_kept(old[name], new[name])
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_kept(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-6, abs=1e-9) if isinstance(old, float) else old)


@pytest.mark.slow
@pytest.mark.parametrize("name", PRINTED)
def test_json_output(cli, name):
    old = json.loads((V1 / f"printed/{name}.json").read_text())
    assert_kept(old, json.loads(cli(*PRINTED[name], "--json").out))


def test_a_stored_summary_is_still_an_answer(cli):
    assert cli("check", V1 / "problem.json", V1 / "printed/summary.json").code == 0


def test_the_sweep_table(cli, monkeypatch):
    def rows(text):
        return [
            {name: json.loads(cell) if cell[:1].isdigit() else cell for name, cell in row.items()}
            for row in csv.DictReader(io.StringIO(text))
        ]

    monkeypatch.chdir(V1)
    new = cli("sweep", "problem.json", "--p-max", "10mW,1W").out
    assert_kept(rows((V1 / "sweep.csv").read_text()), rows(new))


@pytest.mark.slow
def test_the_figures_record(cli, tmp_path):
    (tmp_path / "drops").mkdir()
    np.save(tmp_path / "drops/a.npy", beamee.load(V1 / "problem.json").omega)
    assert cli("figures", tmp_path / "drops", "--quick", "--out", tmp_path / "out").code == 0
    old, new = (
        json.loads((f / "claims.json").read_text()) for f in (V1 / "figures", tmp_path / "out")
    )
    assert_kept(old, new)
    tables = list((V1 / "figures").glob("*.csv"))
    assert len(tables) == 6
    for table in tables:
        old, new = (
            path.read_text(encoding="utf-8") for path in (table, tmp_path / "out" / table.name)
        )
        assert new.splitlines()[0] == old.splitlines()[0]
