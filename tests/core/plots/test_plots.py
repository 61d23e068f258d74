"""What the pictures show. The results are made up where a solver would only cost time."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import beamee
from beamee import plots
from beamee.plots.curves import Chart, Curve
from beamee.runs.certificate import Certificate
from beamee.runs.result import Result
from beamee.runs.status import Status
from beamee.validation import load_bank
from beamee.validation.judge.comparison import Comparison

GAINS_DB = np.array([[-100.0, -108, -114], [-120, -126, -104]])
PROBLEM = beamee.Problem(10 ** (GAINS_DB[:, None, :] / 10))
POWER = np.array([[0.1, 0, 0], [0, 0, 0.05]])
RESULT = Result(
    PROBLEM, POWER, 2.0, np.array([3.0, 1.0]), 0.0, Status.CONVERGED, np.array([1, 2.0]), "newton"
)
SEARCHED = replace(
    RESULT,
    method="search",
    optima=np.array([2.0, 2.0, 2 - 1e-12, 1.9998, 1.5, 1.5]),
    restarts=4,
    restarts_at_best=2,
)


def new_axes():
    return Figure(layout="constrained").subplots()


def titles(ax):
    return " ".join(ax.get_title(side) for side in ("left", "center", "right"))


def line_of(ax, label):
    (line,) = [line for line in ax.lines if line.get_label() == label]
    return line


@pytest.mark.parametrize(("user", "beam"), [(0, 1), (0, 2), (1, 0)])
def test_a_gain_has_the_colour_that_the_colour_bar_gives_it(user, beam):
    ax = plots.allocation(RESULT, new_axes())
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba()).astype(int)[::-1]

    def colour(axes, point):
        x, y = axes.transData.transform(point).astype(int)
        return pixels[y, x]

    on_the_bar = colour(ax.images[0].colorbar.ax, (0.5, GAINS_DB[user, beam]))
    assert colour(ax, (beam + 1, user + 1)) == pytest.approx(on_the_bar, abs=3)


@pytest.mark.parametrize("draw", [plots.rates, plots.user_powers, plots.beam_powers])
def test_bar_plots_state_the_sizes(draw):
    assert "K=2, N=1, M=3" in titles(draw(RESULT, new_axes()))


def test_many_unequal_users_keep_a_title_short():
    omega = [np.full((1 + k % 4, 2), 1e-12) for k in range(40)]
    assert plots.beam_gains(omega, new_axes()).get_title() == "Beam gains, K=40, N=1–4, M=2"


def test_an_allocation_that_misses_the_floors_is_marked_in_every_panel():
    missed = replace(RESULT, problem=PROBLEM.replace(min_rates=2.0), status=Status.INFEASIBLE)
    for draw in (plots.allocation, plots.water_filling, plots.user_powers, plots.beam_powers):
        assert "infeasible" in titles(draw(missed, new_axes()))
    assert line_of(plots.rates(missed, new_axes()), "Missed").get_xydata().tolist() == [[2, 1.0]]


def certificate(lower, upper, status):
    history = np.array([[0.0, 1, lower, 3.0], [1.0, 9, lower, upper]])
    return Certificate(PROBLEM, POWER, lower, upper, status, 9, history)


@pytest.mark.parametrize(("upper", "status"), [(0.0, "infeasible"), (2.0, "no_feasible_point")])
def test_bounds_without_an_allocation_show_neither_a_gap_nor_a_lower_bound(upper, status):
    ax = plots.bounds(certificate(0.0, upper, status), new_axes())
    assert "gap" not in ax.get_title() and "floors" in ax.get_title()
    assert "best allocation found" not in [line.get_label() for line in ax.lines]


@pytest.mark.parametrize(("gap", "text"), [(3e-5, "of 0.003%"), (4e-16, "below 0.000001%")])
def test_a_small_gap_is_neither_zero_nor_noise(gap, text):
    assert text in plots.bounds(certificate(1.0, 1 + gap, "certified"), new_axes()).get_title()


def test_the_overview_of_a_search_shows_each_optimum_and_how_often_it_was_met():
    (ax,) = [ax for ax in plots.overview(SEARCHED).axes if "3 optima" in ax.get_title()]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 3], [1e-4, 1], [0.25, 2]])
    assert "2 of 4 restarts" in ax.get_legend().get_texts()[0].get_text()
    ax.figure.draw_without_rendering()
    across = ax.transData.transform(ax.lines[0].get_xydata())[:, 0]
    assert np.diff(across).min() > 20 and ax.bbox.x0 < across[0] < across[-1] < ax.bbox.x1


@pytest.mark.parametrize(("trials", "words"), [(2, "Too few"), (3, "3 independent trials")])
def test_the_legend_says_whether_the_trials_agree(trials, words):
    ax = plots.optima(replace(SEARCHED, settings={"trials_at_best": trials}), new_axes())
    assert words in ax.get_legend().get_texts()[0].get_text()


def test_an_answer_that_stalled_is_not_drawn_as_an_optimum():
    stalled = replace(SEARCHED, ee=2.5, status=Status.STALLED, restarts_at_best=0)
    ax = plots.optima(stalled, new_axes())
    assert ax.lines[0].get_xdata()[0] == pytest.approx(0.2) and "stalled" in ax.get_title()
    ax = plots.optima(replace(stalled, optima=np.empty(0)), new_axes())
    assert not ax.lines and ax.texts[0].get_text() == "No climb converged."
    with pytest.raises(beamee.InputError, match="only a search"):
        plots.optima(RESULT, new_axes())


@pytest.fixture(scope="module")
def cases():
    """Two drops, each at 10, 20 and 30 dBm. The best known EE is that of one case for all."""
    case = next(case for case in load_bank() if not case.problem.constrained)
    problems = [case.problem.replace(p_c=p_c, p_max=p) for p_c in (1, 2) for p in (0.01, 0.1, 1)]
    return tuple(replace(case, problem=problem) for problem in problems)


def compared(cases, shares):
    """Each solver reaches its `shares` of the best EE; NaN is a failure."""
    ee = {name: cases[0].best_value * np.broadcast_to(s, 6) for name, s in shares.items()}
    return Comparison(cases, ee, dict.fromkeys(ee, np.ones(6)))


def test_failures_are_marked_and_never_drawn_as_an_answer(cases):
    found = compared(cases, {"mine": [1, 1, np.nan, 1, np.nan, np.nan], "search": 1})
    best, label = cases[0].best_value, "mine: 3 of 6 infeasible or missing"
    ax = found.plot_ee(new_axes())
    np.testing.assert_allclose(line_of(ax, "mine").get_ydata(), [best, best / 2, np.nan])
    some, every = line_of(ax, label).get_xydata()
    assert some == pytest.approx([20, best / 2])
    assert every[0] == pytest.approx(30) and ax.get_ylim()[0] < every[1] < 0
    assert line_of(found.plot_accuracy(new_axes()), label).get_xydata().tolist() == [[1, 0.5]]
    legend = [text.get_text() for text in found.figure().legends[0].get_texts()]
    assert legend == ["mine", "search", label]


def test_a_solver_that_fails_everywhere_has_no_curve(cases):
    ax = compared(cases, {"mine": np.nan}).plot_ee(new_axes())
    assert np.isnan(line_of(ax, "mine").get_ydata()).all()


def test_rounding_is_no_shortfall(cases):
    found = compared(cases, {"mine": 1 - 2e-16, "rough": 1 - 1e-7})
    assert [row["worst_shortfall"] for row in found.summary()] == [0, pytest.approx(1e-7)]


def test_a_comparison_of_several_sizes_states_them(cases):
    tiny = beamee.Problem([[[1e-12]]])
    mixed = (replace(cases[0], problem=PROBLEM), replace(cases[0], problem=tiny))
    found = Comparison(mixed, {"mine": np.ones(2)}, {"mine": np.ones(2)})
    assert found.plot_accuracy(new_axes()).get_title() == "2 cases, K=1–2, N=1, M=1–3"


def colours(cases, *names):
    ax = compared(cases, dict.fromkeys(names, 1)).plot_ee(new_axes())
    return {line.get_label(): line.get_color() for line in ax.lines}


def test_a_solver_has_one_colour_in_every_plot(cases):
    ours = ["Algorithm 1", "newton", "search", "sum-rate design"]
    few, more = colours(cases, "mine", *ours), colours(cases, "yours", "mine", *ours)
    assert few.items() <= more.items()
    for method, name in (("waterfill", ours[0]), ("newton", "newton"), ("search", "search")):
        ax = plots.convergence(replace(RESULT, method=method), new_axes())
        assert ax.lines[0].get_color() == few[name]
    x = np.arange(2.0)
    chart = Chart("", "", "", "", x, [Curve("EE design", x), Curve("Sum-rate design", x)])
    drawn = [line.get_color() for line in chart.figure().axes[0].lines]
    assert drawn == [few["Algorithm 1"], few["sum-rate design"]]


def test_no_two_curves_of_a_plot_look_alike(cases):
    names = ["Search", "waterfill", *"abcde", "Algorithm 1", "search"]
    found = colours(cases, *names)
    assert len(set(found.values())) == len(names)
    assert found["search"] == colours(cases, "search")["search"]
    ax = plots.convergence(RESULT, plots.convergence(RESULT, new_axes()))
    first, second = ax.lines
    assert first.get_color() == second.get_color()
    assert first.get_linestyle() != second.get_linestyle()
