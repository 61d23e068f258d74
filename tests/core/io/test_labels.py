import dataclasses
import errno

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
from helpers import ROOT, assert_same, random_omega, random_problem

import beamee
from beamee import InputError
from beamee.io import stacks
from beamee.optimality.saddle import Saddle

SAMPLES = ROOT / "tests/data/labels-v1"  # These files are what users have. Never rewrite them.
both_kinds = pytest.mark.parametrize("suffix", [".npz", ".mat"])


def mixed_results():
    unequal = beamee.Problem([random_omega(n, (n, 6)) for n in (1, 3, 2)], p_max=0.1)
    limited = random_problem(
        2,
        noise=[1e-13, 2e-13, 3e-13],
        weights=[1, 2, 3],
        min_rates=0.01,
        beam_max=[0.3, np.inf, 1, 1, 1, 1],
        user_max=0.6,
        limits=[(random_omega(3, (3, 6)) * 1e12, 0.5), (1.0, 0.9)],
    )
    return [
        beamee.search(random_problem(0)),
        beamee.solve(unequal, trace=True),
        beamee.solve(limited),
        InputError("omega[0] holds NaN"),
        beamee.solve(random_problem(4, limits=[(1.0, 0.2)]), objective="fair_ee"),
        beamee.solve(random_problem(5), max_iterations=1),
    ]


@pytest.fixture(scope="module")
def results():
    return mixed_results()


def assert_whole(loaded, results):
    for found, result in zip(loaded, results, strict=True):
        if isinstance(result, Exception):
            assert isinstance(found, InputError)
            assert str(result) in str(found)
            continue
        np.testing.assert_equal(found.given_multipliers, result.given_multipliers)
        bare = {"given_multipliers": None, "given_goal": None}
        assert_same(dataclasses.replace(found, **bare), dataclasses.replace(result, **bare))


@both_kinds
def test_a_mixed_list_comes_back_whole(tmp_path, results, suffix):
    beamee.save(results, tmp_path / f"a{suffix}")
    assert_whole(beamee.load(tmp_path / f"a{suffix}"), results)


@both_kinds
@pytest.mark.parametrize(("drops", "shape"), [(1, (1, 1, 1)), (1, (3, 2, 4)), (2, (2, 2, 2))])
def test_axes_of_length_one_and_of_equal_length(tmp_path, suffix, drops, shape):
    noise = 1e-13 * np.arange(1, shape[0] + 1)
    results = [beamee.solve(random_problem(seed, shape, noise=noise)) for seed in range(drops)]
    beamee.save(tuple(results), tmp_path / f"a{suffix}")
    assert_whole(beamee.load(tmp_path / f"a{suffix}"), results)


def test_what_only_a_users_functions_can_give_is_kept(tmp_path):
    def mine(m):
        return cp.sum(m.rates) - cp.sum(m.power)

    def own(m):
        return [cp.sum(m.power[0]) <= 0.05, m.power[:, :2] <= 0.1]

    result = beamee.solve(
        random_problem(0, (2, 1, 3)), "reference", objective=mine, constraints=own
    )
    saddle = dataclasses.replace(result, given_saddle=Saddle(result.power / 2, 3.0, 0.01))
    results = [result, saddle, beamee.solve(result.problem), RuntimeError("Ω broke")]
    for name in ("a.npz", "a.mat"):
        beamee.save(results, tmp_path / name)
        assert_whole(beamee.load(tmp_path / name), results)


def test_numpy_reads_it_without_us(tmp_path, results):
    beamee.save(results, tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz", allow_pickle=False) as file:
        labels = dict(file)
    assert labels["omega"].shape == (6, 3, 3, 6)
    assert labels["converged"].tolist() == [True, True, True, False, True, False]
    assert labels["status"][[3, 5]].tolist() == ["error", "iteration_limit"]
    assert np.isnan(labels["power"][3]).all()
    assert labels["weights"][[0, 2]].tolist() == [[1, 1, 1], [1, 2, 3]]
    for drop in (0, 1, 2, 4, 5):
        result = results[drop]
        modes = max(result.problem.n_rx)
        assert np.array_equal(labels["omega"][drop, :, :modes], result.problem.omega)
        assert labels["p_max"][drop] == result.problem.p_max
        for name in ("power", "rates", "ee", "value"):
            assert np.array_equal(labels[name][drop], getattr(result, name))


def test_octave_reads_it_without_us_and_may_save_it_again(tmp_path, results, octave):
    beamee.save(results, tmp_path / "a.mat")
    printed = octave(
        "s = load('a.mat'); save('-v7', 'b.mat', '-struct', 's');"
        "printf('%d ', size(s.omega), size(s.power), size(s.limit_a), numel(s.ee(s.converged)));"
        "printf('%s %.17g %.17g', s.status{6}, s.omega(2, 5, 3, 1), sum(s.power(:, 2, 3)))"
    ).split()
    assert " ".join(printed[:-2]) == "3 6 3 6 6 3 6 6 3 2 6 4 iteration_limit"
    assert float(printed[-2]) == results[0].problem.omega[2, 1, 4]
    assert float(printed[-1]) == pytest.approx(results[2].power[1].sum(), rel=1e-14)
    assert_whole(beamee.load(tmp_path / "b.mat"), results)


def test_saving_seeks_no_saddle_and_loading_copies_no_omega(tmp_path):
    results = [beamee.solve(random_problem(seed)) for seed in range(2)]
    beamee.save(results, tmp_path / "a.npz", settings={"note": "mine"})
    assert not any("saddle" in vars(result) for result in results)
    first, second = beamee.load(tmp_path / "a.npz")
    assert first.problem.omega.base is second.problem.omega.base is not None
    assert not first.problem.omega.flags.writeable
    assert first.settings["note"] == "mine"
    assert first.message == results[0].message


@both_kinds
def test_the_stored_samples_open(suffix):
    loaded = beamee.load(SAMPLES / f"labels{suffix}")
    assert str(loaded.pop(3)) == "omega[0] holds NaN"
    assert [result.converged for result in loaded] == [True] * 4 + [False]
    assert loaded[0].agreed
    assert loaded[1].problem.n_rx == (1, 3, 2)
    assert np.array_equal(loaded[1].trace.iterates[-1], loaded[1].power)
    assert loaded[2].problem.weights.tolist() == [1, 2, 3]
    assert [len(result.problem.limits) for result in loaded] == [0, 0, 2, 1, 0]
    for result in loaded:
        model = beamee.evaluate(result.problem, result.power, objective=result.objective)
        assert result.value == pytest.approx(model.value, rel=1e-8)


def test_lists_that_cannot_be_stored(tmp_path, results, monkeypatch):
    other = beamee.solve(random_problem(0, (2, 2, 6)))
    for items, name, options, cause in [
        ([], "a.npz", {}, "it is empty"),
        ([InputError("bad")], "a.npz", {}, "every solve failed, the first with: bad"),
        ([other, other.problem], "a.npz", {}, "item 1 is of the type Problem"),
        ([results[0], other], "a.npz", {}, "same K and M.* item 1 has K=2"),
        ([other], "a.csv", {}, "stored as .npz or .mat"),
        ([other], "a.npz", {"precoders": True}, "with one result"),
    ]:
        with pytest.raises(InputError, match=cause):
            beamee.save(items, tmp_path / name, **options)
    monkeypatch.setattr(stacks, "MAX_NUMBERS", 1000)
    with pytest.raises(InputError, match="Split them"):
        beamee.save(results, tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())


@both_kinds
@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_write_that_fails_leaves_the_old_file(tmp_path, results, monkeypatch, suffix, fault):
    path = tmp_path / f"a{suffix}"
    beamee.save(results[:1], path)
    with pytest.raises(InputError, match="already exists"):
        beamee.save(results, path)
    calls = []

    def fail_midway():
        calls.append(None)
        if len(calls) > 8:
            raise fault

    monkeypatch.setattr(stacks, "poll", fail_midway)
    with pytest.raises(type(fault)):
        beamee.save(results, path, force=True)
    assert list(tmp_path.iterdir()) == [path]
    assert len(beamee.load(path)) == 1


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("format_version", lambda _: 2, "upgrade beamee"),
        ("power", lambda value: value[:3], "power has the shape"),
        ("power", lambda value: -value, r"a.npz\[0\]: power holds a negative"),
        ("status", lambda value: value[:3], "a text for each of 6 drops"),
        ("n_rx", lambda value: value + 1, "whole numbers, 0 to 3"),
        ("n_rx", lambda value: np.minimum(value, 1), "non-zero rows beyond n_rx"),
        ("history", lambda value: value[1:], "history_sizes does not fit"),
        ("settings", lambda value: np.full(6, "["), "JSON objects"),
        ("ee", None, "lacks the field 'ee'"),
    ],
)
def test_a_changed_file_is_refused(tmp_path, name, change, cause):
    with np.load(SAMPLES / "labels.npz") as file:
        fields = dict(file)
    value = fields.pop(name)
    np.savez(tmp_path / "a.npz", **fields, **({name: change(value)} if change else {}))
    with pytest.raises(InputError, match=cause):
        beamee.load(tmp_path / "a.npz")


def test_the_two_samples_hold_the_same_numbers():
    matlab = scipy.io.loadmat(SAMPLES / "labels.mat")
    with np.load(SAMPLES / "labels.npz") as labels:
        assert np.array_equal(matlab["omega"], labels["omega"].transpose(2, 3, 1, 0))
        assert np.array_equal(matlab["power"], labels["power"].T, equal_nan=True)
