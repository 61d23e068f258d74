"""What `beamee solve` says of channel samples, of several stations, and of misplaced options."""

import json

import numpy as np
import pytest
from helpers import random_omega
from scipy.io import savemat

import beamee

K, S, N, M = 2, 200, 2, 8
RNG = np.random.default_rng(0)


def gaussian(*shape):
    return RNG.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


# Three paths that fade apart, and their sum: a channel of the paper's model.
AMPLITUDES = np.sqrt(random_omega(0, (K, 1, N, M)) / 3)
PATHS = (gaussian(3, K, S, N, M) * AMPLITUDES) @ beamee.dft_basis(M).conj().T
H = PATHS.sum(axis=0)


@pytest.fixture
def solve(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        done = cli("solve", *arguments, "--json")
        assert done.code == 0, done.err
        return json.loads(done.out), done.err

    return run


def assert_sampled(found, h, basis=None):
    problem = beamee.Problem(beamee.estimate_omega(h, basis=basis))
    expected = beamee.monte_carlo(problem, found["power"], channel=h, basis=basis)
    np.testing.assert_allclose(found["sampled_rates"], expected.rates, rtol=1e-9)
    assert found["sampled_ee"] == pytest.approx(expected.ee, rel=1e-9)
    assert found["sampled_ee_error"] == pytest.approx(expected.ee_error, rel=1e-9)
    assert found["n_samples"] == expected.samples


LAYOUTS = {
    "--layout=samples": H,
    "--axes=NMSK": H.transpose(2, 3, 1, 0),
    "--axes=PKSNM": PATHS,
    "--layout=sionna": H.transpose(0, 2, 3, 1)[None, :, :, None, :, None],
    "--layout=sionna-uplink": H.transpose(3, 0, 2, 1)[None, None, ..., None],
    "--layout=sionna-cir": PATHS.transpose(1, 3, 4, 0, 2)[None, :, :, None],
    "--layout=sionna-cir-uplink": PATHS.transpose(4, 1, 3, 0, 2)[None, None],
    "--layout=deepmimo --fft-size=64": H.transpose(0, 2, 3, 1) / 8,
}


@pytest.mark.parametrize("flags", LAYOUTS)
def test_every_layout_gives_the_same_sampled_ee(solve, flags):
    np.save("h.npy", LAYOUTS[flags])
    found, said = solve("h.npy", *flags.split())
    assert_sampled(found, H)
    assert not found["poor_fit"] and "badly" not in said


def test_one_file_a_user_with_unequal_sizes(solve):
    users = [PATHS[:, 0], PATHS[:, 1, :150, :1]]
    for k, paths in enumerate(users):
        savemat(f"user{k}.mat", {"coeff": paths.transpose(2, 3, 0, 1)})
    assert_sampled(solve("user0.mat", "user1.mat")[0], [paths.sum(axis=0) for paths in users])


@pytest.mark.parametrize(
    ("flag", "basis"),
    [("--array=2x4", {}), ("--array=2x3+2", {"stations": [(2, 3), 2]}), ("--basis=v.npy", {})],
)
def test_the_geometry_and_the_path_loss_apply_to_the_samples(solve, flag, basis):
    basis = beamee.dft_basis(**basis) if basis else beamee.dft_basis(2, 4)
    np.save("v.npy", basis)
    np.save("h.npy", H * np.array([1e6, 1e3])[:, None, None, None])
    found, _ = solve("h.npy", "--layout=samples", "--path-loss=-110dB", flag)
    gains = np.mean(np.abs(H) ** 2, axis=(1, 2, 3), keepdims=True)
    assert_sampled(found, H * np.sqrt(1e-11 / gains), basis)


def test_samples_beside_omega_are_used_if_they_match_it(solve):
    omega = beamee.estimate_omega(H)
    np.savez("both.npz", omega=omega, H=H)
    savemat("both.mat", {"Omega": omega.transpose(1, 2, 0), "H": H.transpose(2, 3, 1, 0)})
    for name in ("both.npz", "both.mat"):
        assert_sampled(solve(name)[0], H)

    np.savez("normalised.npz", omega=omega, H=1e6 * H)
    found, said = solve("normalised.npz")
    assert "sampled_ee" not in found and "120.0 dB above" in said
    gains = omega.mean(axis=(1, 2))[:, None, None, None]
    assert_sampled(solve("normalised.npz", "--path-loss=-120dB")[0], H * np.sqrt(1e-12 / gains))

    np.savez("other.npz", omega=omega, H=H[..., :4])
    found, said = solve("other.npz")
    assert "sampled_ee" not in found and "are not used" in said


def test_omega_alone_has_only_the_rayleigh_ee_under_both_names(solve):
    np.savez("omega.npz", H=random_omega())
    found, said = solve("omega.npz")
    assert found["rayleigh_ee"] == found["true_ee"] > 0
    assert found["rayleigh_ee_error"] == found["true_ee_error"] > 0
    assert "sampled_ee" not in found and "sample" not in said


def test_paths_that_do_not_fade_give_no_sampled_ee(solve):
    np.save("once.npy", PATHS[:, :, 0].transpose(1, 2, 3, 0))
    found, said = solve("once.npy", "--layout=deepmimo-paths")
    assert "sampled_ee" not in found and "only one sample once its paths are added" in said
    np.save("still.npy", np.stack([H, -0.9 * H]))
    found, said = solve("still.npy", "--axes=PKSNM")
    assert "sampled_ee" not in found and "changes too little" in said


def test_a_line_of_sight_is_said_to_fit_badly(solve, cli):
    """One ray of constant strength, along a beam, has the rate log2(1 + SNR)."""
    phases = np.exp(2j * np.pi * RNG.random((1, S, 1, 1)))
    np.save("h.npy", 1e-6 * phases * np.ones(M))
    found, said = solve("h.npy", "--layout=samples")
    rate = np.log2(1 + 1e-12 * M * found["total_power"] / found["noise"])
    assert found["sampled_rates"] == pytest.approx([rate], rel=1e-9)
    assert found["poor_fit"] and "above the Rayleigh EE" in said
    run = cli("solve", "h.npy", "--layout=samples")
    assert f"Sampled EE   {found['sampled_ee']:.5g}" in run.out and "True" not in run.out
    assert "warning: the paper's model fits these samples badly" in run.err


def test_beams_that_fade_together_are_said_to_fit_badly(solve):
    np.save("h.npy", 1e-6 * gaussian(1, S, 1, 1) * np.eye(M)[0])
    found, said = solve("h.npy", "--layout=samples")
    assert found["poor_fit"] and "do not fade independently" in said


def test_precoders_for_two_stations_and_a_stored_result_remembers_them(solve, cli):
    np.save("omega.npy", random_omega(0, (2, 2, 10)))
    first, _ = solve("omega.npy", "--array=4+2x3", "--precoders", "--out=result.mat")
    again, _ = solve("result.mat", "--precoders")
    for found in (first, again):
        sent = np.square(found["precoders"]["real"]) + np.square(found["precoders"]["imag"])
        meant = np.array(found["power"])
        for station in (slice(0, 4), slice(4, 10)):
            np.testing.assert_allclose(sent[:, station].sum((1, 2)), meant[:, station].sum(1))
    assert "4+4 does not have the channel's 10" in cli("solve", "omega.npy", "--array=4+4").err
    assert "such as 16+2x4" in cli("solve", "omega.npy", "--array=4+").err


def test_correlations_of_two_stations(solve):
    beams = random_omega(0, (2, 6))
    basis = beamee.dft_basis(stations=[4, 2])
    np.savez("r.npz", R=beamee.covariances(beams, basis))
    np.save("omega.npy", beams[:, None])
    assert solve("r.npz", "--array=4+2")[0]["ee"] == pytest.approx(solve("omega.npy")[0]["ee"])


@pytest.mark.parametrize(
    ("given", "hint"),
    [
        ("--method=search", "use --search"),
        ("--method=certify", "beamee certify"),
        ("--method=max-min", "use --max-min"),
        ("--method=SCS", "use --method reference --solver scs"),
        ("--method=frozen", "use --de frozen"),
        ("--solver=newton", "use --method newton"),
    ],
)
def test_a_value_of_another_option_gets_a_hint(cli, given, hint):
    run = cli("solve", given)
    assert run.code == 2 and hint in run.err
