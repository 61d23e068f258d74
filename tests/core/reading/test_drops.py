import json
import re

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import ROOT, random_omega

import beamee
from beamee import InputError

STACK = random_omega(0, (5, 3, 2, 8))
DATA = ROOT / "tests/data"  # These files are what users have. Never rewrite them.


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_drops(found, expected, rtol=0.0):
    assert isinstance(found, list)
    for drop, wanted in zip(found, expected, strict=True):
        for user, matrix in zip(drop, wanted, strict=True):
            np.testing.assert_allclose(user, matrix, rtol=rtol, strict=True)


def samples(shape):
    rng = np.random.default_rng(0)
    return 1e-6 * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


def test_four_real_axes_are_a_stack_in_every_format(tmp_path):
    np.savez("a.npz", omega=STACK)
    np.savez("b.npz", gains=np.asfortranarray(STACK))
    np.save("c.npy", STACK)
    scipy.io.savemat("d.mat", {"Omega": np.moveaxis(STACK[:2], (0, 1), (3, 2))})
    (tmp_path / "e.json").write_text(json.dumps({"omega": STACK.tolist()}))
    with h5py.File("f.h5", "w") as file:
        file["train/omega"] = STACK
    for name in ("a.npz", "b.npz", "c.npy", "e.json", "f.h5"):
        assert_drops(beamee.load_drops(name), STACK)
    assert_drops(beamee.load_drops("d.mat"), STACK[:2])
    assert_drops(beamee.load_drops("a.npz", var="omega[1:3]"), STACK[1:3])


def test_stacks_that_octave_saves(octave):
    octave(
        "omega = reshape(1:240, 2, 8, 3, 5); save -v7 a.mat omega; save -text b.txt omega;"
        "for d = 1:5, drop(d).omega = omega(:, :, :, d); end; save -v7 c.mat drop;"
        "omega = omega(:, :, :, 1); save -v7 d.mat omega"
    )
    expected = np.arange(1.0, 241).reshape(5, 3, 8, 2).swapaxes(2, 3)
    assert_drops(beamee.load_drops("a.mat"), expected)
    assert_drops(beamee.load_drops("b.txt"), expected)
    with pytest.warns(UserWarning, match="each of its 5 cells was read as a drop"):
        assert_drops(beamee.load_drops("c.mat"), expected)
    assert_drops(beamee.load_drops("c.mat", axes="D"), expected)
    assert_drops(beamee.load_drops("d.mat", axes="NMKD"), expected[:1])


@pytest.mark.parametrize("axes", ["DKNM", "NMKD", "k,d,m,n"])
def test_the_letter_d_may_stand_anywhere(axes):
    np.save("a.npy", np.einsum(f"dknm->{axes.lower().replace(',', '')}", STACK))
    assert_drops(beamee.load_drops("a.npy", axes=axes), STACK)


def test_the_options_apply_to_each_drop():
    np.save("a.npy", 10 * np.log10(STACK))
    scaled = 1e-10 * STACK / STACK.mean(axis=(2, 3), keepdims=True)
    assert_drops(beamee.load_drops("a.npy", db=True, path_loss=-100), scaled, 1e-12)
    np.save("b.npy", STACK[:, :, 0].astype(np.float32))
    assert_drops(beamee.load_drops("b.npy", axes="DKM"), STACK[:, :, :1], 1e-6)


def test_each_drop_may_have_its_own_n_rx():
    padded, n_rx = STACK.copy(), np.full((5, 3), 2)
    padded[1, 2, 1], n_rx[1, 2] = 0, 1
    np.savez("a.npz", omega=padded, n_rx=n_rx)
    found = beamee.load_drops("a.npz")
    assert [len(user) for user in found[1]] == [2, 2, 1]
    assert found[0].shape == (3, 2, 8)


@pytest.mark.filterwarnings("ignore:the model fits")
@pytest.mark.parametrize(
    ("arrange", "options"),
    [
        (lambda h: h, {"axes": "DKSNM"}),
        (lambda h: np.stack([h.real, h.imag], -1), {"axes": "DKSNMC"}),
        (lambda h: h, {"layout": "samples", "axes": "D"}),
        (lambda h: np.moveaxis(h, 2, 4)[:, :, :, None, :, None], {"layout": "sionna", "axes": "D"}),
        (lambda h: np.moveaxis(h, 2, 4)[:, :, :, None, :, None], {"axes": "DKNSMSS"}),
        (lambda h: h.transpose(3, 4, 2, 1, 0)[:, :, None], {"layout": "quadriga-fr", "axes": "D"}),
    ],
)
def test_samples_give_an_estimate_for_each_drop(arrange, options):
    h = samples((3, 2, 40, 2, 4))
    np.savez("a.npz", h=arrange(h))
    expected = [beamee.estimate_omega(drop) for drop in h]
    assert_drops(beamee.load_drops("a.npz", **options), expected, 1e-9)


def test_cells_are_users_if_the_axes_have_no_k():
    cells = np.empty(2, object)
    cells[0] = STACK[:, 0].transpose(1, 2, 0)
    cells[1] = STACK[:, 1, :1].transpose(1, 2, 0)
    scipy.io.savemat("a.mat", {"omega": cells})
    assert_drops(beamee.load_drops("a.mat", axes="NMD"), [[d[0], d[1, :1]] for d in STACK])


def test_a_folder_may_hold_single_drops_stacks_and_settings(tmp_path):
    np.savez("d10.npz", omega=STACK[3:])
    np.save("d2.npy", STACK[2])
    np.savez("d1.npz", omega=STACK[:2])
    (tmp_path / "settings.json").write_text('{"seed": 1}')
    with pytest.warns(UserWarning, match="skipped a file with no arrays.*settings.json"):
        assert_drops(beamee.load_drops(tmp_path), STACK)
    with pytest.raises(InputError, match="holds no arrays"):
        beamee.load_drops("settings.json")


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_stored_stacks(suffix):
    drops = beamee.load_drops(DATA / f"drops-v1/drops{suffix}")
    assert_drops(drops, [beamee.generate_omega(3, 2, 4, seed=seed) for seed in (7, 8)], 1e-9)
    labels = DATA / f"labels-v1/labels{suffix}"
    with pytest.warns(UserWarning, match="1 of 6 drops are left out"):
        drops = beamee.load_drops(labels)
    assert_drops(drops, [r.problem.users for r in beamee.load(labels) if hasattr(r, "problem")])
    with pytest.raises(InputError, match="do not apply"):
        beamee.load_drops(labels, db=True)
    with pytest.raises(InputError, match="see load_drops"):
        beamee.load(DATA / f"drops-v1/drops{suffix}")


def test_the_order_of_the_other_language_is_never_taken_in_silence():
    scipy.io.savemat("a.mat", {"omega": STACK[:3]})
    with pytest.warns(UserWarning, match="NumPy's order, give --axes DKNM"):
        beamee.load_drops("a.mat")
    assert_drops(beamee.load_drops("a.mat", axes="DKNM"), STACK[:3])
    scipy.io.savemat("b.mat", {"omega": STACK})
    with pytest.raises(InputError, match=r"probably transposed.*needs D too"):
        beamee.load_drops("b.mat")
    for shape in [(2, 8, 3, 5), (4, 64, 8, 100)]:
        np.savez("c.npz", omega=random_omega(0, shape))
        with pytest.warns(UserWarning, match="MATLAB's order, give --axes NMKD"):
            beamee.load_drops("c.npz")


@pytest.mark.filterwarnings("ignore:parameters in the file", "ignore:.*is not used")
def test_one_drop_is_not_taken_from_a_stack_but_the_advice_works():
    np.savez("a.npz", omega=STACK)
    scipy.io.savemat("b.mat", {"omega": np.moveaxis(STACK, (0, 1), (3, 2))})
    for name in ("a.npz", "b.mat", DATA / "drops-v1/drops.npz", DATA / "drops-v1/drops.mat"):
        with pytest.raises(InputError, match=r"a stack of \d drops") as refusal:
            beamee.load_omega(name)
        var = re.search("--var '(.*?)'", str(refusal.value))[1]
        first = beamee.load_drops(name, axes="NMKD" if str(name).endswith("mat") else "DKNM")[0]
        assert np.array_equal(beamee.load_omega(name, var=var), first)


def test_an_array_with_no_name_is_still_one_drops_samples_where_one_drop_is_read():
    np.save("a.npy", random_omega(0, (5, 6, 3, 8)))
    with pytest.warns(UserWarning) as caught:
        assert beamee.load_omega("a.npy").shape == (5, 3, 8)
    assert any("give --axes DKNM" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("value", "options", "cause"),
    [
        (np.where(np.arange(5)[:, None, None, None] == 3, np.nan, STACK), {}, r"a.npz\[3\].*NaN"),
        (STACK * np.array([1, 1, -1, 1, 1])[:, None, None, None], {}, r"a.npz\[2\].*negative"),
        (STACK[:0], {}, "no drops"),
        (STACK, {"axes": "DDNM"}, "only one axis"),
        (STACK, {"axes": "DKSNM"}, "need 5 sizes"),
        (STACK, {"axes": "DKNX"}, "must name each axis"),
        (STACK, {"axes": "KDNM", "layout": "samples"}, "D alone, or DKSNM"),
        (samples((2, 1, 1, 4, 3, 5)), {"axes": "D", "layout": "sionna"}, "no batch"),
    ],
)
def test_bad_stacks(value, options, cause):
    np.savez("a.npz", omega=value)
    with pytest.raises(InputError, match=cause):
        beamee.load_drops("a.npz", **options)
