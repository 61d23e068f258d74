"""What the commands do with files of floors, limits, starts and answers, and what they say."""

import json

import numpy as np
import pytest
import scipy.io
from helpers import random_omega, random_problem

import beamee

EXTRAS = {"weights": [1, 2.5, 1.5], "min_rates": [1, 0.5, 0.25], "user_max": [0.15, np.inf, 0.3]}


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_drop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("drop.npy", random_omega())


def test_one_table_serves_several_options_with_a_line_for_each(cli, tmp_path):
    (tmp_path / "t.csv").write_text(
        "ue;w;gold;p_max [mW]\n3;1,5;0,25;300\n1;1;1;150\n2;2,5;0,5;Inf\n"
    )
    flags = ["--weights=t.csv", "--min-rates=t.csv:gold", "--user-max=t.csv"]
    run = cli("solve", "drop.npy", *flags, "--json")
    found = json.loads(run.out)
    assert found["value"] == pytest.approx(beamee.solve(random_problem(**EXTRAS)).value, rel=1e-9)
    assert found["user_max"] == [0.15, None, 0.3] and found["min_rates"] == EXTRAS["min_rates"]
    assert run.err.count("from t.csv") == 3 and "warning" not in run.err
    line = "caps from t.csv: the column 'p_max [mW]', in mW, for the 3 users by their labels."
    assert line in run.err
    swept = cli("sweep", "drop.npy", "--weights=t.csv", "--p-max=1W,2W")
    assert swept.code == 0 and swept.err.count("from t.csv") == 1


def test_lists_take_infinity_and_nats(cli):
    flags = ["--user-max=0.15W,InfW,Inf mW", "--min-rates=0.5nats", "--json"]
    found = json.loads(cli("solve", "drop.npy", *flags).out)
    assert found["user_max"] == [0.15, None, None]
    assert found["min_rates"] == pytest.approx([0.5 / np.log(2)] * 3)
    assert "'Mbps'" in cli("solve", "drop.npy", "--min-rates=2Mbps").err


def test_constraints_beside_omega_are_named_until_an_option_gives_them(cli):
    variables = {"Omega": np.moveaxis(random_omega(), 0, -1), "Rmin": 0.5, "w": [1, 2, 3]}
    scipy.io.savemat("p.mat", variables | {"A": np.ones(6), "b": 0.2})
    run = cli("solve", "p.mat", "--json")
    assert "min_rates" not in json.loads(run.out)
    flags = [f"--{name} p.mat" for name in ("min-rates", "weights", "limits")]
    assert all(flag in run.err for flag in flags)
    run = cli("solve", "p.mat", *" ".join(flags).split(), "--out=r.json")
    stored = beamee.load("r.json").problem
    assert "warning" not in run.err and stored.limits[0][1] == 0.2
    assert stored.weights.tolist() == [1, 2, 3] and stored.min_rates.tolist() == [0.5] * 3
    with pytest.warns(UserWarning) as caught:
        beamee.load_omega("p.mat")
    assert any("min_rates=" in str(warning.message) for warning in caught)
    again = json.loads(cli("solve", "drop.npy", "--weights=r.json", "--json").out)
    assert again["weights"] == [1, 2, 3]
    assert "has no user_max" in cli("solve", "drop.npy", "--user-max=r.json").err


def test_a_right_answer_is_judged_by_its_own_claim_alone(cli, tmp_path):
    (case,) = beamee.validation.make_bank({"drop": random_problem()}, folder="bank", jobs=1)
    (tmp_path / "answers").mkdir()
    for others, code in (
        ({"EE": [0.1, case.ee], "baseline": {"ee": 0.1, "power": 0 * case.power}}, 0),
        ({"EE": 2 * case.ee}, 1),
    ):
        scipy.io.savemat("answers/drop.mat", {"power": case.power.T + 1e-18j} | others)
        run = cli("bank", "judge", "answers", "--bank=bank")
        assert run.code == code and "drop.mat: the variable 'power', in W" in run.err
    run = cli("solve", "drop.npy", "--start=answers/drop.mat:power", "--json")
    assert json.loads(run.out)["history"][0] == pytest.approx(case.ee)
