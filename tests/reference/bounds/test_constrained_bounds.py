"""The bounds with floors, limits and max-min."""

import json

import numpy as np
import pytest
from helpers import HARD, ROOT, SUFFIXES, assert_same, random_problem
from matplotlib.figure import Figure

import beamee
from beamee.model.de import interference_at
from beamee.reference.bounds.box_bound import Relaxation
from beamee.reference.bounds.box_multipliers import improve
from beamee.reference.bounds.boxes import cut_hopeless_ends, root_box
from beamee.reference.bounds.ceiling import Ceiling
from beamee.reference.bounds.incumbent import Incumbent
from beamee.reference.bounds.slab_bound import Multipliers, Slab, SlabRelaxation
from beamee.reference.bounds.slab_tuning import SlabTuner
from beamee.reference.bounds.slabs import SlabBrancher
from beamee.reference.bounds.tree import Tree
from beamee.validation.suites import global_optimum

NATS = np.log(2)
OBJECTIVES = ("ee", "max_min")


def constrained(seed, size):
    """A random problem whose floors and limits a random allocation meets, many of them barely."""
    rng, problem = np.random.default_rng(seed), global_optimum.random_problem(5, seed, size)
    users, beams = problem.n_users, problem.n_beams
    power = problem.default_total * rng.dirichlet(np.ones(users * beams)).reshape(users, beams)
    barred = power == power.min()
    power[barred] = 0
    a = rng.exponential(size=power.shape)
    parts = {
        "weights": rng.uniform(0.3, 3, users) * (np.arange(users) != rng.integers(2 * users)),
        "min_rates": beamee.evaluate(problem, power).rates * rng.choice([0, 0.3, 0.95], users),
        "beam_max": power.sum(axis=0) * rng.uniform(1, 1.5, beams),
        "user_max": power.sum(axis=1) * rng.uniform(1, 1.5, users),
        "limits": [(a, (a * power).sum()), (barred, 0.0)],
    }
    chosen = {name: part for name, part in parts.items() if rng.random() < 0.6}
    return problem.replace(**chosen), power


def feasible_samples(problem, objective, around, rng, count):
    """Values and powers of the allocations that meet every constraint, out of `count` drawn."""
    spreads = rng.choice([0.01, 0.3, 2], (count, 1, 1))
    drawn = around * rng.lognormal(0, spreads, (count, *around.shape))
    powers = np.array([problem.rows.scaled_inside(power) for power in [around, *drawn]])
    rates = global_optimum.grid_rates(problem, powers)
    weights = np.ones(problem.n_users) if problem.weights is None else problem.weights
    if objective == "max_min":
        values = (rates[:, weights > 0] / weights[weights > 0]).min(axis=1)
    else:
        values = rates @ weights / (problem.xi * powers.sum(axis=(1, 2)) + problem.circuit_power)
    floors = 0 if problem.min_rates is None else problem.min_rates
    met = (rates >= floors * (1 - 1e-9)).all(axis=1)
    return values[met], powers[met]


@pytest.fixture(scope="module")
def points():
    """Feasible allocations, from sampling and from the search, with their values in nats."""
    found = []
    for seed in range(24):
        objective, rng = OBJECTIVES[seed % 2], np.random.default_rng(seed)
        problem, known = constrained(seed, (3, 2, 3))
        best = beamee.search(problem, objective=objective, effort=0.1)
        for around in (known, best.power):
            values, powers = feasible_samples(problem, objective, around, rng, 2)
            found += [
                (problem, objective, NATS * v, p) for v, p in zip(values, powers, strict=True)
            ]
    return [point for point in found if point[2] > 0]


def totals(model, power):
    return (model.a * ((1 - np.eye(len(power))) @ power)).sum(axis=1)


@pytest.fixture(scope="module")
def slabs(points):
    """A slab around each point, with tuned, careless and arbitrary multipliers."""
    rng, found = np.random.default_rng(0), []
    for problem, objective, value, power in points:
        model = SlabRelaxation(problem, problem.p_max, objective)
        ends = totals(model, power)[:, None] * (1 + 10 ** rng.uniform(-4, 0, (3, 2))) ** [-1, 1]
        nu = value * (model.ceiling.xi + 1 / problem.p_max)
        tuned = Multipliers(0 * power, nu, model.ceiling.first_alpha(), np.zeros(model.n_limits))
        for _ in range(4):
            with np.errstate(all="ignore"):
                _, tuned, z = SlabTuner(model).improve(ends, tuned, value, value).slab
        for spread in (0, 0.02, 1):
            parts = (part * rng.lognormal(0, spread, np.shape(part)) for part in tuned)
            moved = Multipliers(*parts)
            more = spread * model.ceiling.unit * rng.random(len(moved.alpha))
            found.append((model, Slab(ends, moved._replace(alpha=moved.alpha + more), z), value))
    return found


@pytest.fixture(scope="module")
def boxes(points):
    """Likewise, some boxes around every third point."""
    rng, found = np.random.default_rng(0), []
    for problem, objective, value, power in points[::3]:
        model = Relaxation(problem, 2, problem.p_max, objective)
        kappa = 1 + interference_at(model.heard, power)[..., None]
        widths = 1 + 10 ** rng.uniform(-4, 0, (2, 3, 2, 6))
        start = root_box(model, 1.0).take(np.zeros(6, int))
        start = start._replace(low=np.maximum(kappa / widths[0], 1), high=kappa * widths[1])
        with np.errstate(all="ignore"):
            tuned = improve(model, start, np.full(6, value), np.ones(6), np.inf).boxes
        for spread in (0, 0.02, 1):
            prices = tuned.prices * rng.lognormal(0, spread, tuned.prices.shape)
            prices[model.floor_rows] += spread * model.ceiling.unit * rng.random()
            found.append((model, tuned._replace(prices=prices), value, kappa))
    return found


def slab_ratios(slabs):
    return np.array([model.bound(slab) / value for model, slab, value in slabs])


def box_ratios(boxes):
    return np.concatenate(
        [
            model.bound(model.offset(some, model.corner_values(some)), some.prices) / value
            for model, some, value, _ in boxes
        ]
    )


def test_no_feasible_point_in_a_slab_beats_its_bound(slabs):
    ratios = slab_ratios(slabs)
    assert ratios.min() >= 1
    for max_min in (False, True):
        ours = [model.ceiling.max_min == max_min for model, *_ in slabs]
        assert (ratios[ours] < 1.03).sum() >= 10


def test_no_feasible_point_in_a_box_beats_its_bound_or_is_cut_off(boxes):
    ratios = box_ratios(boxes)
    assert ratios.min() >= 1 and (ratios < 1.01).sum() >= 30
    for model, some, value, kappa in boxes:
        values = model.corner_values(some)
        excess = model.offset(some, values) - model.allowance(some.prices, value * (1 - 1e-6))
        cut = cut_hopeless_ends(model, some, values, excess)
        assert np.all(cut.low <= kappa) and np.all(kappa <= cut.high)


@pytest.mark.parametrize("floors_too", [False, True])
def test_a_wrong_sign_on_a_floors_multiplier_is_caught_in_slabs(monkeypatch, slabs, floors_too):
    # This plants (w − α)·R, and with `floors_too` also +α·r. Weights stay positive.
    right = SlabRelaxation.weights
    small = [
        (model, slab, value)
        for model, slab, value in slabs
        if (right(model, slab.multipliers) < 2 * model.ceiling.weights).all()
    ]
    monkeypatch.setattr(
        SlabRelaxation, "weights", lambda model, at: right(model, at._replace(alpha=-at.alpha))
    )
    for model in {model for model, *_ in small} if floors_too else ():
        monkeypatch.setattr(model.ceiling, "floors", -model.ceiling.floors)
    assert slab_ratios(small).min() < 0.999


def test_a_wrong_sign_on_a_floors_multiplier_is_caught_in_boxes(monkeypatch, boxes):
    right = Relaxation.user_weights

    def wrong(model, prices):
        weights = right(model, -prices)
        return np.where(weights > 0, weights, np.nan)

    monkeypatch.setattr(Relaxation, "user_weights", wrong)
    assert box_ratios(boxes).min() < 0.999


def test_a_limit_that_is_charged_but_not_credited_is_caught(monkeypatch, slabs):
    right = SlabRelaxation.tariff
    monkeypatch.setattr(
        SlabRelaxation, "tariff", lambda model, at: right(model, at._replace(beta=2 * at.beta))
    )
    assert slab_ratios(slabs).min() < 0.999


@pytest.mark.parametrize("name", ["alpha", "beta"])
@pytest.mark.parametrize("junk", [-1e-3, np.nan, np.inf])
def test_inadmissible_multipliers_bound_nothing(slabs, name, junk):
    for model, slab, _ in slabs[::10]:
        if len(part := getattr(slab.multipliers, name)):
            spoilt = slab.multipliers._replace(**{name: np.append(part[1:], junk)})
            with np.errstate(all="ignore"):
                assert model.bound(slab._replace(multipliers=spoilt)) == np.inf


def test_the_least_rate_is_the_highest_level_that_the_bound_allows():
    problem = random_problem(0, (4, 1, 2), weights=[1, 2, 0, 0.5], min_rates=[3, 0, 1, 0.5])
    ceiling, rng = Ceiling(problem, "max_min", 1.0), np.random.default_rng(0)
    alpha, offset = rng.exponential(size=(4, 50)), rng.uniform(0, 8, 50)
    levels = ceiling.bound(offset, 0 * offset, alpha)
    needs = np.maximum(problem.weights[:, None] * levels, NATS * problem.min_rates[:, None])
    beyond_floors = (alpha * (needs - NATS * problem.min_rates[:, None])).sum(axis=0)
    np.testing.assert_allclose(beyond_floors, offset, rtol=1e-5)
    assert np.all(ceiling.bound(-offset, 0 * offset, alpha) == -np.inf)


def grown(problem, objective, bound, target, rounds):
    brancher = SlabBrancher(SlabRelaxation(problem, problem.p_max, objective))
    tree = Tree(brancher, brancher.root(bound), -np.inf)
    while tree.live and (rounds := rounds - 1):
        keys = tree.draw(8)
        with np.errstate(all="ignore"):
            tree.settle(keys, brancher.expand(tree.nodes(keys), target, np.inf))
    return tree


@pytest.mark.parametrize(
    ("objective", "extras"),
    [
        ("ee", {"min_rates": [0, 8.5, 0]}),
        ("ee", {"beam_max": 0.01}),
        ("ee", {"min_rates": 2.0, "user_max": 0.03, "weights": [0, 1, 3]}),
        ("max_min", {}),
        ("max_min", {"min_rates": [5, 0, 0], "beam_max": 0.05}),
    ],
)
def test_slabs_alone_come_close_to_the_optimum(objective, extras):
    problem = beamee.Problem(beamee.generate_omega(3, 2, 16), **extras)
    best = beamee.search(problem, objective=objective, effort=0.3)
    free = beamee.search(beamee.Problem(problem.omega, weights=problem.weights), effort=0.3)
    value = NATS * best.value
    upper = grown(problem, objective, 3 * value, 0.99 * value, 30).upper
    assert best.converged and value <= upper < 1.02 * value
    assert objective == "max_min" or upper < NATS * free.value


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_slabs_without_a_feasible_point_are_pruned(objective):
    plain = beamee.Problem(beamee.generate_omega(3, 2, 16))
    most = beamee.search(plain, objective="max_min", effort=0.3).value
    tree = grown(plain.replace(min_rates=1.2 * most), objective, 20.0, -1e-300, 60)
    assert tree.upper == -np.inf and not tree.waiting


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_no_sample_and_no_search_beats_a_certificate(seed):
    objective, rng = OBJECTIVES[seed % 2], np.random.default_rng(seed)
    problem, known = constrained(100 + seed, (2, 2, 3) if seed % 3 else (3, 1, 2))
    best = beamee.search(problem, objective=objective, effort=0.2)
    found = beamee.certify(problem, objective=objective, start=problem.default_start(), jobs=1)
    sampled = [feasible_samples(problem, objective, p, rng, 200)[0] for p in (known, best.power)]
    assert found.closed and max(best.value, *np.concatenate(sampled)) <= found.upper
    reached = beamee.evaluate(problem, found.power, objective=objective).value
    assert beamee.check(problem, found.power, objective=objective).feasible
    assert found.lower == pytest.approx(reached, rel=1e-12)


@pytest.mark.parametrize("floors", [None, [0, 2.5, 0]])
def test_the_least_rate_is_bounded_when_its_optimum_is_never_found(monkeypatch, floors):
    problem = random_problem(1, (3, 2, 4), min_rates=floors)
    best = beamee.search(problem, objective="max_min", effort=0.3)

    def hold(incumbent, _):
        incumbent.best = 0.99 * NATS * best.value, best.power
        return False

    monkeypatch.setattr(Incumbent, "offer", hold)
    monkeypatch.setattr(Incumbent, "climb_from", lambda *_: None)
    found = beamee.certify(
        problem, time_limit=1e6, max_nodes=1500, start=best.power, objective="max_min", jobs=1
    )
    assert not found.closed and best.value <= found.upper < 1.02 * best.value


@pytest.mark.parametrize("name", ["silent user", "one user", "one beam"])
def test_edge_cases_of_max_min_close(name):
    omega, parameters = HARD[name]
    problem = beamee.Problem(omega, **parameters)
    found = beamee.certify(problem, start=0 * problem.default_start(), objective="max_min")
    best = beamee.search(problem, objective="max_min", effort=0.2)
    assert found.closed and found.lower == pytest.approx(best.value, rel=1e-4, abs=0)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_certificate_of_max_min_reads_back(tmp_path, suffix):
    found = beamee.load(ROOT / "tests/data/v3/certificate.json")
    assert found.objective == "max_min" and found.closed
    beamee.save(found, tmp_path / f"c{suffix}")
    assert_same(found, beamee.load(tmp_path / f"c{suffix}"))


def test_a_least_rate_is_never_called_ee(cli, tmp_path):
    problem, out = tmp_path / "problem.json", tmp_path / "bounds.json"
    beamee.save(random_problem(0, (2, 1, 2)), problem)
    run = cli("certify", problem, "--max-min", "--out", out)
    assert run.code == 0 and "least rate" in run.out and "bit/s/Hz" in run.out
    assert "EE" not in run.out and "bit/Hz/J" not in run.out
    stored = json.loads(out.read_text())
    assert stored["format_version"] == 3  # An older release would read its bounds as an EE.
    axes = beamee.plots.bounds(beamee.load(out), Figure().subplots())
    assert axes.get_ylabel() == "Least rate (bit/s/Hz)"
    for arguments in ([out], [problem, "--objective", "max_min"]):
        again = json.loads(cli("certify", *arguments, "--json").out)
        assert (again["objective"], again["lower"]) == ("max_min", pytest.approx(stored["lower"]))
    assert "bit/Hz/J" in cli("certify", out, "--objective", "ee").out
    assert cli("certify", problem, "--max-min", "--objective", "ee").code == 2
