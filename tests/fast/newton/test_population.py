import numpy as np
import pytest

import beamee
from beamee.fast.kernels.system import system_of
from beamee.fast.newton.population import Optimum, Population
from beamee.fast.newton.starts import splice


def two_cells():
    """Users 0 and 1 contend for the first two beams, and users 2 and 3 for the last two."""
    omega = np.zeros((4, 1, 4))
    omega[:2, 0, :2] = omega[2:, 0, 2:] = np.array([[1e-11], [0.7e-11]])
    return beamee.Problem(omega)


def serving(problem, *users):
    start = np.zeros((4, 4))
    start[list(users)] = 0.05 * (problem.omega[list(users), 0] > 0)
    result = beamee.solve(problem, "newton", start)
    assert np.flatnonzero(result.power.any(axis=1)).tolist() == list(users)
    return Optimum(result.power, result.ee)


def test_a_splice_takes_one_run_of_beams_and_prefers_those_where_the_donor_is_better():
    rng, advantage = np.random.default_rng(0), np.where(np.arange(64) < 16, 1.0, -1.0)
    taken = np.array(
        [splice(rng, np.zeros((1, 64)), np.ones((1, 64)), advantage)[0] for _ in range(200)]
    )
    assert (np.abs(taken - np.roll(taken, 1, axis=1)).sum(axis=1) == 2).all()
    assert taken[:, :16].mean() > 2 * taken[:, 16:].mean()


def test_two_optima_that_are_each_best_in_one_half_pass_on_both_halves():
    problem = two_cells()
    population = Population(system_of(problem), [serving(problem, 0, 3), serving(problem, 1, 2)])
    children = [population.child_of(0, None, rng) for rng in np.random.default_rng(0).spawn(20)]
    best = max(filter(None, children), key=lambda child: child.ee)
    assert np.flatnonzero(best.power.any(axis=1)).tolist() == [0, 2]


def test_a_child_replaces_only_its_parent_and_only_if_it_is_better_and_new():
    problem = two_cells()
    worst, middle, best = (serving(problem, *users) for users in ((1, 3), (0, 3), (0, 2)))
    population = Population(system_of(problem), [worst, middle])
    population.admit(0, middle)
    population.admit(1, Optimum(worst.power, 0.9 * worst.ee))
    assert [member.ee for member in population.members] == [worst.ee, middle.ee]
    population.admit(0, best)
    assert [member.ee for member in population.members] == [best.ee, middle.ee]
    assert population.leader == 0


@pytest.mark.parametrize("p_max", [0.5, 100.0])
def test_a_child_keeps_the_budget_and_has_its_ee_on_the_whole_problem(p_max):
    problem, rng = beamee.Problem(beamee.generate_omega(20, 2, 48), p_max), np.random.default_rng(0)
    starts = rng.dirichlet(np.full(20 * 48, 0.01), 4).reshape(4, 20, 48) * 0.4
    found = [beamee.solve(problem, "newton", start) for start in starts]
    population = Population(system_of(problem), [Optimum(r.power, r.ee) for r in found])
    users = [*range(20), *[None] * 20]
    children = [population.child_of(i % 4, user, rng) for i, user in enumerate(users)]
    children = list(filter(None, children))
    assert len(children) > 3
    for power, ee in children:
        assert power.min() >= 0 and power.sum() <= p_max * (1 + 1e-12)
        assert beamee.evaluate(problem, power).ee == pytest.approx(ee, rel=1e-10)
