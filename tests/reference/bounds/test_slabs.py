import numpy as np
import pytest
from helpers import random_problem

import beamee
from beamee.reference.bounds import branch_and_bound, sharing, slab_tuning
from beamee.reference.bounds.incumbent import Incumbent
from beamee.reference.bounds.slab_bound import Multipliers, Slab, SlabRelaxation
from beamee.reference.bounds.slab_tuning import SlabTuner
from beamee.reference.bounds.slabs import SlabBrancher
from beamee.reference.bounds.tree import Tree
from beamee.validation.suites import global_optimum


def totals(model, power):
    return (model.a * ((1 - np.eye(len(power))) @ power)).sum(axis=1)


def at_vertices(problem, model, slab):
    """The hardest allocations: all of a user's interference on one beam, and its best reply."""
    y, nu, *_ = slab.multipliers
    price, weights = nu + y.sum(axis=0) - y, model.ceiling.weights
    for k, end, m in np.ndindex(3, 2, 3):
        if model.a[k, m] > 0 and (price > 0).all():
            power, total = np.zeros((3, 3)), slab.ends[k, end]
            gamma = slab.z[k, end, m] / (1 + total * model.signature[k, m]) @ model.gain[k]
            power[k] = np.maximum(weights[k] / price[k] - 1 / np.maximum(gamma, 1e-300), 0)
            power[k - 1, m] = total / model.a[k, m]
            yield model, slab, power, beamee.evaluate(problem, power)


def trials(seed):
    """Allocations, with slabs around them and tuned, careless and arbitrary multipliers."""
    rng, problem = np.random.default_rng(seed), global_optimum.random_problem(3, seed, (3, 2, 3))
    problem = problem.replace(weights=rng.uniform(0.5, 2, 3)) if seed % 2 else problem
    model = SlabRelaxation(problem, problem.p_max)
    for trial in range(12):
        power = rng.dirichlet(np.full(9, 0.1)).reshape(3, 3) * problem.default_total
        power = beamee.solve(problem, "newton", power).power if trial % 3 else power
        widths = 1 + 10 ** rng.uniform(-4, 0.5, (3, 2))
        ends = totals(model, power)[:, None] * widths ** [-1, 1]
        found = beamee.evaluate(problem, power)
        ee = found.value * np.log(2)
        tuned = Multipliers(np.zeros((3, 3)), problem.xi * ee, np.empty(0), np.empty(0))
        for _ in range(3):
            _, tuned, tuned_z = SlabTuner(model).improve(ends, tuned, ee, 0.0).slab
        for spread in (0, 0.02, 2):
            y, nu, z = (
                part * rng.lognormal(0, spread, np.shape(part)) for part in (*tuned[:2], tuned_z)
            )
            yield model, Slab(ends, tuned._replace(y=y, nu=nu), z), power, found
        if trial == 1:
            careless = tuned._replace(y=tuned.y * rng.lognormal(0, 0.3, (3, 3)))
            yield from at_vertices(problem, model, Slab(ends, careless, tuned_z))


@pytest.fixture(scope="module")
def drawn():
    return [trial for seed in range(27) for trial in trials(seed)]


def excess(model, slab, power, found):
    return 1 - found.value * np.log(2) / model.bound(slab)


def sound(model, slab, power, found, factors=(1, 1)):
    """Whether the bound is above the EE, and each user's best vertex above its own bracket."""
    y, weights = slab.multipliers.y * (model.a > 0), model.ceiling.weights
    price, others = slab.multipliers.nu + y.sum(axis=0) - y, (1 - np.eye(3)) @ power
    brackets = weights * found.rates * np.log(2) + (y * others - price * power).sum(axis=1)
    low, high = (slab.ends * [1 - 1e-14, 1 + 1e-14]).T
    slab = slab._replace(ends=slab.ends * factors)
    peaks = model.vertex_values(slab).max(axis=(1, 2))
    inside = (low <= totals(model, power)) & (totals(model, power) <= high)
    whole = inside.all() and power.sum() <= model.ceiling.most_power * (1 + 1e-14)
    return np.all((brackets <= peaks)[inside]) and (
        not whole or excess(model, slab, power, found) >= 0
    )


@pytest.mark.slow
def test_the_bound_lies_above_each_allocation_in_a_slab(drawn):
    assert all(sound(*trial) for trial in drawn)
    assert sum(0 <= excess(*trial) < 0.01 for trial in drawn) > 30


@pytest.mark.parametrize("vertex", [(0, 0, 0), (0, 1, 0), (1, 1, 2), (2, 0, 1)])
def test_a_skipped_vertex_is_caught(monkeypatch, drawn, vertex):
    whole = SlabRelaxation.vertex_values

    def skipping(model, slab):
        values = whole(model, slab)
        values[vertex] = -1e9
        return values

    monkeypatch.setattr(SlabRelaxation, "vertex_values", skipping)
    assert not all(sound(*trial) for trial in drawn)


@pytest.mark.parametrize("factors", [(1.05, 1), (1, 0.95)])
def test_an_end_moved_inwards_is_caught(drawn, factors):
    assert not all(sound(*trial, factors) for trial in drawn)


@pytest.mark.parametrize("seed", range(9))
def test_a_tree_of_slabs_keeps_the_optimum(seed):
    problem = global_optimum.random_problem(4, seed, (3, 2, 6))
    best = beamee.search(problem)
    ee, brancher = best.ee * np.log(2), SlabBrancher(SlabRelaxation(problem, problem.p_max))
    tree, at_best = (
        Tree(brancher, brancher.root(3 * ee), -np.inf),
        totals(brancher.model, best.power),
    )
    uppers = []
    for _ in range(25):
        keys = tree.draw(8)
        tree.settle(keys, brancher.expand(tree.nodes(keys), 0.99 * ee, np.inf))
        uppers.append(tree.upper)
    nodes = tree.nodes()
    holding = ((nodes.low <= at_best) & (at_best <= nodes.high)).all(axis=1)
    assert ee <= nodes.bound[holding].max(initial=tree.closed) <= tree.upper
    assert tree.upper - ee < 0.5 * max(uppers[0] - ee, 0.02 * ee)


@pytest.mark.slow
@pytest.mark.parametrize("junk", [np.nan, -1.0, 0.0, np.inf])
def test_a_fault_in_the_compiled_search_costs_only_tightness(monkeypatch, junk):
    def failing(point, inverse, steps, enough, least, fixed, relaxed):
        relaxed.y[:] = junk
        return 0.0

    monkeypatch.setattr(slab_tuning, "descend", failing)
    monkeypatch.setattr(branch_and_bound, "TRIAL", 1)
    monkeypatch.setattr(Incumbent, "climb_from", lambda *_: None)
    problem = random_problem(0, (4, 3, 12), p_max=10.0)
    found = beamee.certify(problem, start=problem.default_start(), max_nodes=150, jobs=1)
    assert beamee.search(problem).ee <= found.upper < np.inf


@pytest.mark.slow
def test_slabs_narrow_the_gap_with_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_SECONDS_ALONE", 0)
    problem = beamee.Problem(beamee.generate_omega(), p_max=1.0)
    monkeypatch.setattr(branch_and_bound, "TRIAL", 2)
    monkeypatch.setattr(sharing, "TRIAL", 2)
    options = {"start": beamee.search(problem).power, "max_nodes": 300, "time_limit": 1e6}
    one, two = (beamee.certify(problem, jobs=jobs, **options) for jobs in (1, 2))
    monkeypatch.setattr(branch_and_bound, "_MOST_FOR_SLABS", 0)
    assert one.gap == two.gap < 0.7 * beamee.certify(problem, **options).gap
