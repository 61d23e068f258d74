import json

import numpy as np
import pytest
import scipy.io
from scipy.stats import unitary_group

import beamee
from beamee.channels import concentration, estimate, suburban

OMEGA = np.array([[8.0, 0.1, 4, 0.1, 0.1, 2], [0.1, 1, 0.1, 2, 0.1, 0.1]])


def samples(basis, count=3000):
    """One user's H = U G Vᴴ, as (1, samples, N, M)."""
    fading = np.random.default_rng(0).normal(size=(1, count, *OMEGA.shape, 2)) @ [1, 1j]
    return unitary_group.rvs(2, random_state=0) @ (fading * np.sqrt(OMEGA / 2)) @ basis.conj().T


@pytest.mark.parametrize(
    ("basis", "options"),
    [
        (beamee.dft_basis(6), {}),
        (beamee.dft_basis(2, 3), {"array": (2, 3)}),
        (unitary_group.rvs(6, random_state=1), {"basis": unitary_group.rvs(6, random_state=1)}),
    ],
)
def test_the_model_is_recovered_and_a_wrong_geometry_shows(basis, options):
    found = estimate(samples(basis), **options)
    np.testing.assert_allclose(found.omega[0], OMEGA, rtol=0.1)
    assert found.fit[0] > 0.95 and estimate(samples(basis), basis=np.eye(6)).fit[0] < 0.75


@pytest.mark.filterwarnings("ignore:DeepMIMO divides")
def test_every_layout_gives_the_same():
    h = np.concatenate([samples(beamee.dft_basis(6), 12), samples(np.eye(6), 12)])
    grid = h.reshape(2, 3, 4, 2, 6)  # (user, a, b, rx, tx)
    layouts = {
        "deepmimo": h.transpose(0, 2, 3, 1),
        "quadriga-fr": list(grid.transpose(0, 3, 4, 1, 2)),
        "quadriga-coeff": list(grid.transpose(0, 3, 4, 1, 2) / np.sqrt(3)),  # Three paths add up.
        "sionna": grid.transpose(1, 0, 3, 4, 2).reshape(3, 2, 2, 1, 6, 2, 2),
    }
    for layout, data in layouts.items():
        np.testing.assert_allclose(beamee.estimate_omega(data, layout), beamee.estimate_omega(h))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"h": np.ones((2, 3, 4))}, "needs the axes"),
        ({"h": np.full((1, 2, 1, 2), np.nan)}, "NaN"),
        ({"h": np.ones((1, 2, 1, 4)), "array": (3, 2)}, "4 antennas"),
        ({"h": np.ones((1, 1, 1, 2, 4, 1, 1)), "layout": "sionna"}, "one base"),
        ({"h": [np.ones((2, 1, 4)), np.ones((2, 1, 5))]}, "same number"),
        ({"receive": np.eye(2)}, "transmit"),
        ({"transmit": np.triu(np.ones((2, 2))), "receive": np.eye(1)}, "Hermitian"),
        ({"transmit": -np.eye(2), "receive": np.eye(1)}, "semidefinite"),
    ],
)
def test_bad_channels(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        beamee.estimate_omega(**arguments)


def test_correlation_matrices(cli, tmp_path):
    basis, beams = beamee.dft_basis(4), np.array([3.0, 0, 1, 2])
    transmit, receive = basis * beams @ basis.conj().T, np.array([[1, 0.5j], [-0.5j, 1]])
    scipy.io.savemat(tmp_path / "r.mat", {"Rt": np.stack([transmit] * 3, -1), "Rr": receive})
    found = json.loads(
        cli("estimate", tmp_path / "r.mat", "--transmit=Rt", "--receive=Rr", "--json").out
    )
    np.testing.assert_allclose(found["omega"], [np.outer([1.5, 0.5], beams)] * 3, atol=1e-14)
    np.testing.assert_allclose(found["fit"], 1)


def planar_samples(true):
    rng, users = np.random.default_rng(0), []
    for _ in range(4):  # Each user has one cluster of rays, off the DFT's grid.
        sines = rng.uniform(-0.8, 0.8, (2, 1)) + rng.normal(0, 0.05, (2, 40))
        steering = np.exp(1j * np.pi * sines.T @ np.indices(true).reshape(2, -1))
        users.append(rng.normal(size=(400, 1, 40, 2)) @ [1, 1j] @ steering)
    return users


def test_a_planar_array_read_as_linear_fits_about_as_well():
    # The documented blind spot: the long DFT separates these rays as well as the planar one.
    users = planar_samples((4, 16))
    planar, linear = (estimate(users, array=shape).fit.mean() for shape in ((4, 16), (1, 64)))
    assert linear == pytest.approx(planar, rel=0.1)


@pytest.mark.parametrize(
    ("true", "wrong"), [((8, 16), ["--array=16x8"]), ((1, 64), ["--array=8x8"])]
)
def test_estimate_suggests_the_right_geometry(cli, tmp_path, true, wrong):
    users = planar_samples(true)
    np.savez(tmp_path / "h.npz", H=users)
    right = f"{true[0]}x{true[1]}"
    assert "check the array geometry" in cli("estimate", tmp_path / "h.npz", *wrong).err
    run = cli("estimate", tmp_path / "h.npz", "--array", right, "--out", tmp_path / "omega.mat")
    assert "geometry" not in run.err and "Model fit" in run.out
    cli(
        "solve",
        tmp_path / "omega.mat",
        "--path-loss=-120dB",
        "--precoders",
        "--out",
        tmp_path / "r.npz",
    )
    stored = np.load(tmp_path / "r.npz")  # The precoders are in the basis of the estimate.
    first = beamee.precoders(stored["power"], beamee.dft_basis(*true))[0]
    np.testing.assert_allclose(stored["precoders"][0, :, : first.shape[1]], first)
    expected = beamee.estimate_omega(users, array=true)
    np.testing.assert_allclose(beamee.load_omega(tmp_path / "omega.mat"), expected)


def test_quadriga_samples_reproduce_their_omega(shared):
    drop = np.load(shared / "channels/nlos_k8_m128_0_samples.npz")
    np.testing.assert_allclose(beamee.estimate_omega(drop["H"]), drop["omega"], rtol=1e-5)


@pytest.mark.parametrize(
    ("scenario", "condition"), [(suburban.LOS, "LOS"), (suburban.NLOS, "NLOS")]
)
def test_the_parameters_are_those_of_tr_38_901(scenario, condition):
    from tr3gpp import tr38901

    section = tr38901.section("7.5")
    table = vars(section.channel_model_parameters(scenario="SMa", condition=condition))
    shadowing = (
        tr38901.section("7.4").pathloss(scenario="SMa", condition=condition).shadow_fading_std_db
    )

    def value(name):
        return float(table[name].replace("–", "-").replace("N/A", "0"))

    assert scenario.means == (value("mu_lgASD"), value("mu_lgASA"), 0, value("mu_K"))
    assert scenario.deviations == (
        value("sigma_lgASD"),
        value("sigma_lgASA"),
        shadowing[0].value_db,
        value("sigma_K"),
    )
    names = ["ASD", "ASA", "SF", "K"]
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        assert scenario.correlations.get((i, j), 0) == value(f"corr_{names[i]}_{names[j]}")
    assert scenario.clusters == value("number_of_clusters")
    assert scenario.delay_scaling == value("delay_scaling_parameter_r_tau")
    assert scenario.cluster_spreads == (value("cluster_ASD_deg"), value("cluster_ASA_deg"))
    assert value("per_cluster_shadowing_std_zeta_db") == suburban.CLUSTER_SHADOWING
    scalings = {
        row.num_clusters: row.c_phi_nlos for row in section.scaling_factors_aoa_aod_generation
    }
    assert scenario.angle_scaling == scalings[scenario.clusters]
    assert tuple(row.offset_angle for row in section.ray_offset_angles) == suburban.RAY_OFFSETS


def test_generated_drops():
    nlos, los = (beamee.generate_omega(100, los=flag) for flag in (False, True))
    np.testing.assert_allclose(nlos.mean(axis=(1, 2)), 1e-12)
    np.testing.assert_array_equal(beamee.generate_omega(3), nlos[:3])
    assert not np.array_equal(beamee.generate_omega(3, seed=1), nlos[:3])
    (wide, flat), (narrow, peaked) = (
        np.median(concentration(drop), axis=1) for drop in (nlos, los)
    )
    assert narrow < wide < 32 and flat < peaked
    real = 10 * np.log10(beamee.generate_omega(100, 1, 1, path_loss=None))
    assert -140 < np.median(real) < -115 and np.ptp(real) > 30
    assert suburban.path_loss_db(100, True) == pytest.approx(38.46 + 40.34 + 1.08, abs=0.05)


def test_generate_on_the_command_line(cli, tmp_path):
    out = tmp_path / "drop.mat"
    arguments = ["generate", "--out", out, "-K", 1, "-N", 3, "-M", 2, "--los", "--seed", 5]
    assert cli(*arguments).code == 0 and cli(*arguments).code == 2
    np.testing.assert_array_equal(
        beamee.load_omega(out), beamee.generate_omega(1, 3, 2, los=True, seed=5)
    )
    assert cli("generate", "--out", tmp_path / "many", "--drops", 2, "--path-loss=real").code == 0
    assert len(list((tmp_path / "many").iterdir())) == 2
