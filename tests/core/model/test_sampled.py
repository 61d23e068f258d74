"""`monte_carlo` over given samples, and the basis with a block for each base station."""

import warnings

import numpy as np
import pytest
from helpers import random_omega, random_power

import beamee

DFT4 = beamee.dft_basis(4)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def in_the_model(omega, samples, basis, seed=0):
    rng = np.random.default_rng(seed)
    modes = np.linalg.qr(gaussian(rng, len(omega), 1, omega.shape[1], omega.shape[1]))[0]
    fading = gaussian(rng, len(omega), samples, *omega.shape[1:]) * np.sqrt(omega)[:, None]
    return modes @ fading @ basis.conj().T


def as_in_the_paper(h, power, basis, noise):
    """The paper's definitions of K_k and R_k, term by term."""
    q = [basis @ np.diag(row) @ basis.conj().T for row in power]
    rates = []
    for k, samples in enumerate(h):
        covariance = noise[k] * np.eye(samples.shape[1], dtype=complex)
        for i in set(range(len(h))) - {k}:
            covariance += np.mean([one @ q[i] @ one.conj().T for one in samples], axis=0)
        dets = [np.linalg.det(covariance + one @ q[k] @ one.conj().T).real for one in samples]
        rates.append(np.mean(np.log2(dets)) - np.log2(np.linalg.det(covariance).real))
    return np.array(rates)


@pytest.mark.parametrize("kind", ["default", "panel", "stations", "any"])
def test_the_rates_are_the_papers_for_unequal_users(kind):
    rng = np.random.default_rng(1)
    basis = {
        "default": None,
        "panel": beamee.dft_basis(2, 3),
        "stations": beamee.dft_basis(stations=[4, 2]),
        "any": np.linalg.qr(gaussian(rng, 6, 6))[0],
    }[kind]
    # The mean makes each interference covariance far from diagonal.
    sizes = [(30, 2), (7, 1), (12, 4), (9, 2)]
    h = [1e-6 * (gaussian(rng, s, n, 6) + 2 * gaussian(rng, n, 6)) for s, n in sizes]
    noise = [1e-13, 3e-14, 1e-12, 1e-13]
    problem = beamee.Problem(beamee.estimate_omega(h, basis=basis), noise=noise)
    power = random_power(problem)
    power[2, 1:] = 0
    power[3] = 0
    found = beamee.monte_carlo(problem, power, channel=h, basis=basis)
    rates = as_in_the_paper(h, power, beamee.dft_basis(6) if basis is None else basis, noise)
    np.testing.assert_allclose(found.rates, rates, rtol=1e-10, atol=1e-13)
    assert found.ee == pytest.approx(rates.sum() / (5 * power.sum() + 16), rel=1e-10)
    assert found.samples == 7


def test_on_quadriga_samples(shared):
    stored = np.load(shared / "channels/nlos_k8_m128_0_samples.npz")
    problem, h = beamee.Problem(stored["omega"]), stored["H"].astype(complex)
    power = beamee.solve(problem).power
    found = beamee.monte_carlo(problem, power, channel=h)
    rates = as_in_the_paper(h, power, beamee.dft_basis(128), [problem.noise] * 8)
    np.testing.assert_allclose(found.rates, rates, rtol=1e-9, atol=1e-12)
    assert found.ee == pytest.approx(beamee.monte_carlo(problem, power).ee, rel=0.01)


def test_samples_of_the_model_give_the_rayleigh_rate_with_honest_errors():
    problem = beamee.Problem(random_omega(0, (3, 2, 4)))
    power = random_power(problem)
    with warnings.catch_warnings(action="error"):
        runs = [
            beamee.monte_carlo(problem, power, channel=in_the_model(problem.omega, 300, DFT4, seed))
            for seed in range(200)
        ]
    rates = np.array([run.rates for run in runs])
    errors = np.mean([run.rates_error for run in runs], axis=0)
    np.testing.assert_allclose(rates.std(axis=0), errors, rtol=0.15)
    rayleigh = beamee.monte_carlo(problem, power, 50_000)
    np.testing.assert_allclose(rates.mean(axis=0), rayleigh.rates, rtol=0.02)


@pytest.mark.parametrize("snr", [1e-20, 1.0, 1e9])
def test_an_interferer_from_one_direction_is_nulled_however_strong(snr):
    """User 0 hears its own beam along (1, −1), and the other's along (1, 1)."""
    h = np.zeros((2, 2, 2, 2))
    h[0] = [[1, 1], [-1, 1]]
    problem = beamee.Problem(beamee.estimate_omega(h, basis=np.eye(2)), noise=1.0)
    found = beamee.monte_carlo(problem, np.diag([snr / 2, 1e18]), channel=h, basis=np.eye(2))
    assert found.rates[0] == pytest.approx(np.log1p(snr) / np.log(2), rel=1e-6, abs=0)


SPARSE = 1e-12 * np.eye(4)[:2, None] + np.full((2, 2, 4), 1e-15)
H = in_the_model(SPARSE, 400, DFT4)


@pytest.mark.parametrize(
    ("h", "basis", "words"),
    [
        (1e3 * H, None, r"user 1's mean gain is (59\.\d|60\.\d) dB above"),
        (H / np.sqrt(2), None, r"[23]\.\d dB below"),
        (H, np.eye(4), "lies on other beams"),
        (H[::-1], None, "another order of the users"),
        (0 * H, None, "no signal in the samples"),
    ],
)
def test_samples_that_are_not_of_omega_are_used_with_a_warning(h, basis, words):
    problem, power = beamee.Problem(SPARSE), np.eye(4)[:2] / 2
    with pytest.warns(UserWarning, match=words):
        found = beamee.monte_carlo(problem, power, channel=h, basis=basis)
    rates = as_in_the_paper(h, power, DFT4 if basis is None else basis, [problem.noise] * 2)
    np.testing.assert_allclose(found.rates, rates, rtol=1e-8, atol=1e-13)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"channel": H[0]}, r"\(K, S, N, M\)"),
        ({"channel": "h.npy"}, "got str"),
        ({"channel": H[:1]}, "1 users and Ω has 2"),
        ({"channel": H.swapaxes(2, 3)}, r"\(N, M\) = \(2, 4\)"),
        ({"channel": H[:, :1]}, "2 samples or more"),
        ({"channel": H * np.nan}, "NaN"),
        ({"channel": H, "basis": 2 * DFT4}, "not unitary"),
        ({"channel": H, "basis": np.eye(3)}, "4 × 4"),
        ({"channel": H, "samples": 10}, "does not apply"),
        ({"basis": DFT4}, "only with channel"),
    ],
)
def test_bad_samples_are_refused(options, words):
    with pytest.raises(beamee.InputError, match=words):
        beamee.monte_carlo(beamee.Problem(SPARSE), np.ones((2, 4)), **options)


def test_each_station_sends_what_its_beams_were_given():
    basis = beamee.dft_basis(stations=[4, (2, 3)])
    np.testing.assert_array_equal(basis[4:, 4:], beamee.dft_basis(2, 3))
    power = np.zeros((2, 10))
    power[0, 1] = 0.247
    power[1, 7] = 0.1
    by_antenna = np.einsum("kmm->km", beamee.covariances(power, basis)).real
    np.testing.assert_allclose(by_antenna[0], [0.247 / 4] * 4 + [0] * 6)
    np.testing.assert_allclose(by_antenna[1], [0] * 4 + [0.1 / 6] * 6)
    assert not beamee.precoders(power, basis)[0][4:].any()


@pytest.mark.parametrize("stations", [[], 4, [4, 0], [4, ()], [2.5], "16+8"])
def test_bad_stations_are_refused(stations):
    with pytest.raises(beamee.InputError):
        beamee.dft_basis(stations=stations)


def test_one_array_and_stations_exclude_each_other():
    with pytest.raises(beamee.InputError, match="not both"):
        beamee.dft_basis(8, stations=[4, 4])
