import json
import shutil

import numpy as np
import pytest
from helpers import quadriga_row, random_omega, random_problem
from matplotlib.figure import Figure

import beamee
from beamee import plots
from beamee.experiments.charts import NAMES, charts
from beamee.experiments.drops import generated, sub_array
from beamee.experiments.runs import run_all


def figures(cli, out, *arguments):
    assert cli("figures", "--quick", "--out", out, *arguments).code == 0
    for name in NAMES:
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert np.isfinite(
            np.loadtxt(out / f"{name}.csv", delimiter=",", skiprows=1, encoding="utf-8")
        ).all()
    return json.loads((out / "claims.json").read_text())["measured"]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["generated", "QuaDRiGa"])
def test_the_papers_claims(cli, tmp_path, request, source):
    folder = [request.getfixturevalue("shared") / "channels"] if source == "QuaDRiGa" else []
    found = figures(cli, tmp_path, *folder)
    assert found["largest EE gap between the designs up to 20 dBm (%)"] < 0.1
    assert found["EE of the EE design over the sum-rate design at 50 dBm"] > 2
    assert found["saturation power with Pc = 30 dBm (dBm)"] < 40
    flat = found
    if folder:
        # At 100 W Algorithm 1 ends 11% below the optimum of the path-loss drop, which makes the
        # average dip. That fact is asserted here, and the plateau on the other drops.
        problem, row = quadriga_row(folder[0].parent, "nlos_k8_m128_0_pathloss", 100.0)
        assert beamee.solve(problem).ee < 0.9 * row["ee_best_known"]
        assert found["change in EE from 40 to 50 dBm (%)"] < 2
        others = tmp_path / "others"
        shutil.copytree(folder[0], others, ignore=shutil.ignore_patterns("*_pathloss.npz"))
        others.chmod(0o755)
        flat = figures(cli, tmp_path / "flat", others)
    assert abs(flat["change in EE from 40 to 50 dBm (%)"]) < 2
    drop = (
        np.load(folder[0] / "nlos_k8_m128_0_pathloss.npz")["omega"]
        if folder
        else beamee.generate_omega()
    )
    at_40, at_50 = beamee.sweep(beamee.Problem(drop), [10.0, 100.0], "search")
    assert at_50.ee == pytest.approx(at_40.ee, rel=1e-9)
    assert (
        -4
        < found["DE against Monte Carlo, lowest (%)"]
        < found["DE against Monte Carlo, highest (%)"]
        < 1
    )
    assert found["share of final EE after 1 iteration at 0 dBm (%)"] > 97
    assert found["least share of final eta after 4 iterations (%)"] > 95
    by_size = [value for name, value in found.items() if "with M = " in name]
    assert len(by_size) == 4 and by_size == sorted(by_size, reverse=True)
    assert found["EE at 50 dBm with Pc = 10 dBm (bit/Hz/J)"] > max(by_size)
    assert (
        found["saturation power with Pc = 30 dBm (dBm)"]
        > found["saturation power with Pc = 10 dBm (dBm)"] + 3
    )
    # Three iterations give most of the EE, but they do not converge.
    assert found["share of final EE after 3 iterations at 30 dBm (%)"] > 90
    assert found["median iterations to converge at 30 dBm"] > 10


@pytest.mark.slow
def test_figures_from_one_small_file(cli, tmp_path):
    (tmp_path / "drops").mkdir()
    np.save(tmp_path / "drops/a.npy", random_omega(0, (2, 2, 8)))
    assert "EE at 50 dBm with M = 2 (bit/Hz/J)" in figures(
        cli, tmp_path / "out", tmp_path / "drops"
    )
    assert "already exists" in cli("figures", "--quick", "--out", tmp_path / "out").err


def test_a_sub_array_has_the_statistics_of_the_first_antennas():
    omega = random_omega(0, (1, 8))
    correlation = beamee.covariances(omega)[0]
    expected = beamee.estimate_omega(transmit=correlation[:4, :4], receive=np.eye(1))
    np.testing.assert_allclose(sub_array([omega], 4), expected)


@pytest.mark.parametrize("p_max", [0.1, 100.0])
@pytest.mark.parametrize("objective", ["ee", "sum_rate"])
def test_the_drawn_water_reaches_the_drawn_level(p_max, objective):
    result = beamee.solve(random_problem(p_max=p_max), "newton", objective=objective)
    ax = Figure().subplots()
    assert plots.water_filling(result, ax) is ax
    level, (floors, water) = ax.patches[-1].get_data().values, ax.containers
    tops, wet = floors.datavalues + water.datavalues, water.datavalues > 0
    np.testing.assert_allclose(tops[wet], level[wet], rtol=1e-6)
    assert wet.any() and np.all(tops[~wet] >= np.minimum(level[~wet], ax.get_ylim()[1]))


@pytest.mark.parametrize("omega", [random_omega(), np.zeros((2, 1, 2)), [[[1e-12]]]])
def test_solve_draws_a_picture(cli, tmp_path, omega):
    np.save(tmp_path / "drop.npy", omega)
    assert cli("solve", tmp_path / "drop.npy", "--plot", tmp_path / "p.png").code == 0
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert cli("solve", tmp_path / "drop.npy", "--plot", tmp_path / "p.doc").code == 2


def test_each_figure_says_what_it_is_the_mean_of():
    drops = generated(2, 0, (4, 128))
    runs = run_all(drops, np.array([10.0]), 1, 0, 1, lambda *_: None)
    captions = [chart.figure().axes[0].get_title() for chart in charts(runs, drops, 1)]
    assert all("2 drops (K=8, N=4, M=" in caption and "1 start" in caption for caption in captions)
    assert "M=4 to 128" in captions[4]
    assert ["no budget" in caption for caption in captions] == [i == 3 for i in range(6)]
