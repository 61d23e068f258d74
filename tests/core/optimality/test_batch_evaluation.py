"""`evaluate` of many drops at once gives what single calls give."""

import gc
import pickle
import tracemalloc
import weakref

import cvxpy as cp
import numpy as np
import pytest
from helpers import HARD, random_omega, random_power, random_problem

import beamee
from beamee.objectives import remembered
from beamee.optimality import batch as batch_module

FIELDS = ("rates", "ee", "gradient", "stationarity", "consumed_power", "value")


def assert_as_single_calls(problems, powers, **options):
    batch = beamee.evaluate(problems, powers, **options)
    singles = [beamee.evaluate(*pair, **options) for pair in zip(problems, powers, strict=True)]
    for name in FIELDS:
        found = getattr(batch, name)
        assert found.shape == (len(problems), *np.shape(getattr(singles[0], name)))
        for d, single in enumerate(singles):
            expected = np.asarray(getattr(single, name))
            size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
            floor = 1e-12 if name == "stationarity" else 0  # It is a difference of shares.
            np.testing.assert_allclose(
                found[d], expected, rtol=0, atol=1e-11 * size + floor, err_msg=f"{name}[{d}]"
            )


def unlike_problems():
    return [
        random_problem(0, p_max=0.01),
        random_problem(1, noise=[1e-13, 1e-14, 3e-13], xi=2.0, p_c=0.1),
        beamee.Problem([random_omega(n, (n, 6)) for n in (2, 1, 4)], weights=[1, 3, 0.5]),
        random_problem(3, (3, 1, 6), p_max=100, weights=[2, 0, 1], min_rates=0.1, beam_max=2.0),
    ]


def powers_for(problems):
    return np.array([random_power(problem, seed) for seed, problem in enumerate(problems)])


def mine(m):
    return cp.sum(cp.sqrt(m.rates)) / (cp.sum(m.power) + m.problem.circuit_power)


def just_the_ee(m):
    return cp.sum(m.rates) / (m.problem.xi * cp.sum(m.power) + m.problem.circuit_power)


OBJECTIVES = ["ee", "sum_rate", "max_min", "fair_ee", "least_user_ee", mine, just_the_ee]


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_unlike_problems_in_several_chunks(objective, monkeypatch):
    monkeypatch.setattr(batch_module, "_CHUNK", 3 * 3 * 4 * 6)
    problems = unlike_problems()
    powers = powers_for(problems)
    assert_as_single_calls(problems, powers, objective=objective)

    # What a network gives: single precision, exact zeros, and more than the budget
    powers = powers.astype(np.float32)
    powers[0], powers[1, 2], powers[2, :, ::2] = 0, 0, 0
    powers[2:] *= 1000
    assert_as_single_calls(problems, powers, objective=objective)


def test_hard_drops_do_not_disturb_each_other():
    problems = [beamee.Problem(omega, **parameters) for omega, parameters in HARD.values()]
    problems = [p for p in problems if (p.n_users, p.n_beams) == (3, 6)]
    problems.append(beamee.Problem(0 * random_omega()))
    powers = powers_for(problems)
    alone = powers * np.eye(3).repeat(2, axis=1) * [[1], [0], [0]]  # No interference caps the SNR.
    assert_as_single_calls(4 * problems, np.concatenate([powers, 1e6 * powers, alone, 1e6 * alone]))


def test_own_constraints_count_in_the_stationarity():
    problems = unlike_problems()[:2]
    powers = powers_for(problems)

    def constraints(m):
        return [cp.sum(m.power) <= 0.9 * m.problem.default_total]

    assert_as_single_calls(problems, powers, constraints=constraints)
    with pytest.raises(beamee.InputError, match="drop at index 0"):
        beamee.evaluate(problems, powers, constraints=lambda m: 1 / 0)


@pytest.mark.parametrize("objective", ["ee", "sum_rate", "max_min", "sum_user_ee", mine])
def test_the_gradient_is_that_of_finite_differences(objective):
    problems = unlike_problems()
    powers = powers_for(problems)
    gradient = beamee.evaluate(problems, powers, objective=objective).gradient
    for seed in range(3):
        step = 1e-6 * powers * np.random.default_rng(seed).normal(size=powers.shape)
        up, down = (
            beamee.evaluate(problems, powers + sign * step, objective=objective).value
            for sign in (1, -1)
        )
        np.testing.assert_allclose((gradient * step).sum(axis=(1, 2)), (up - down) / 2, rtol=1e-6)


def test_stationarity_waits_until_it_is_read_and_ignores_later_changes(monkeypatch):
    problems = unlike_problems()
    powers = powers_for(problems)
    expected = [beamee.evaluate(*pair).stationarity for pair in zip(problems, powers, strict=True)]
    with monkeypatch.context() as patch:
        patch.setattr(batch_module, "verdict_at", None)
        batch = beamee.evaluate(problems, powers)
    for array in (powers, batch.gradient, batch.rates):
        array *= 2
    problems.reverse()
    np.testing.assert_allclose(pickle.loads(pickle.dumps(batch)).stationarity, expected, rtol=1e-9)


@pytest.mark.parametrize("objective", ["fair_ee", mine, lambda m: cp.Maximize(mine(m))])
def test_an_objective_is_read_once_for_each_problem_and_forgotten_with_it(objective, monkeypatch):
    problems = unlike_problems()[:2]
    powers = powers_for(problems)
    first = beamee.evaluate(problems, powers, objective=objective).value
    monkeypatch.setattr(remembered, "goal_of", None)
    np.testing.assert_array_equal(
        beamee.evaluate(problems, powers, objective=objective).value, first
    )
    problem = weakref.ref(problems.pop())
    gc.collect()
    assert problem() is None


def test_a_function_that_changes_between_calls_is_followed():
    problems = [random_problem()]
    powers = powers_for(problems)
    state = {"price": 1.0, "user": 0, "exponent": 0.5}
    weights, parameter = np.array([1.0, 2, 0]), cp.Parameter(nonneg=True, value=1.0)

    def changing(m):
        gains = cp.geo_mean(m.rates, weights) + m.rates[state["user"]] ** state["exponent"]
        return gains - (state["price"] + parameter) * cp.sum(m.power)

    changes = [
        lambda: None,
        lambda: state.update(price=1 + 1e-9),
        lambda: state.update(user=1),
        lambda: state.update(exponent=0.25),
        lambda: np.copyto(weights, [0, 1, 2]),
        lambda: setattr(parameter, "value", 2.0),
    ]
    for change in changes:
        change()
        assert_as_single_calls(problems, powers, objective=changing)


def test_memory_grows_with_the_powers_and_not_with_omega():
    problem = random_problem(0, (4, 32, 64))
    powers = np.tile(random_power(problem), (200, 1, 1))
    tracemalloc.start()
    beamee.evaluate(200 * [problem], powers)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * problem.omega.nbytes / 2


def test_any_collection_of_problems_is_a_batch():
    problems = unlike_problems()
    powers = powers_for(problems)
    expected = beamee.evaluate(problems, powers).ee
    for given in (tuple(problems), iter(problems), np.array(problems)):
        np.testing.assert_array_equal(beamee.evaluate(given, list(powers)).ee, expected)
    assert beamee.evaluate(problems[:1], powers[:1]).ee.shape == (1,)
    nothing = beamee.evaluate([], powers[:0])
    assert nothing.gradient.shape == (0, 3, 6) and nothing.stationarity.shape == (0,)


def spoiled(value):
    powers = np.ones((4, 3, 6))
    powers[2, 1, 5] = value
    return powers


@pytest.mark.parametrize(
    ("powers", "message"),
    [
        (spoiled(np.nan), r"drop at index 2: power holds NaN at index \[1, 5\]"),
        (spoiled(np.inf), "drop at index 2: power holds an infinite"),
        (spoiled(-1e-9), "drop at index 2: power holds a negative"),
        (
            [*np.ones((3, 3, 6)), np.ones((3, 5))],
            r"drop at index 3: power must have shape \(K, M\)",
        ),
        (np.ones((5, 3, 6)), r"\(D, K, M\) = \(4, 3, 6\), got \(5, 3, 6\)"),
        (np.ones((6, 3, 4)), "reverse its axes"),
        (np.ones((4, 6, 3)), "swap its last two axes"),
        (np.ones((3, 6)), "one allocation for each problem"),
        (1j * spoiled(1), "complex"),
    ],
)
def test_bad_powers(powers, message):
    with pytest.raises(beamee.InputError, match=message):
        beamee.evaluate(unlike_problems(), powers)


def test_bad_problems_and_objectives_name_their_drop():
    problems, powers = unlike_problems(), spoiled(1)
    with pytest.raises(beamee.InputError, match=r"index 3: expected a beamee\.Problem.*ndarray"):
        beamee.evaluate([*problems[:3], random_omega()], powers)
    with pytest.raises(beamee.InputError, match=r"same K and M.*index 3 has K=3, N=2, M=5"):
        beamee.evaluate([*problems[:3], random_problem(0, (3, 2, 5))], powers)
    with pytest.raises(beamee.InputError, match="list of problems is empty"):
        beamee.evaluate([], powers)
    with pytest.raises(beamee.InputError, match="index 2: the objective failed"):
        beamee.evaluate(problems, powers, objective=lambda m: m.rates[m.problem.n_rx[2]])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_drop_that_overflows_is_named():
    with pytest.raises((ArithmeticError, np.linalg.LinAlgError), match="drop at index 2"):
        beamee.evaluate(unlike_problems(), spoiled(1e308))
