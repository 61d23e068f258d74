import numpy as np
import pytest
from helpers import random_omega, random_power, random_problem
from scipy.special import exp1

import beamee
from beamee.model.de import algorithm2, equivalent


def printed_rates(problem, power):
    """The paper's DE with full matrices and raw units, in bits."""
    rates = []
    for k, omega in enumerate(problem.users):
        n, m = omega.shape
        own, inv = np.diag(power[k]), np.linalg.inv
        k_bar = np.diag(problem.noise + omega @ np.delete(power, k, 0).sum(0))
        phi_tilde = np.eye(n)
        for _ in range(3000):
            gamma = np.diag(omega.T @ np.diag(inv(phi_tilde) @ inv(k_bar)))
            gamma_tilde = np.diag(omega @ np.diag(inv(np.eye(m) + gamma @ own) @ own))
            phi_tilde = np.eye(n) + gamma_tilde @ inv(k_bar)
        ratio = np.linalg.det(np.eye(m) + gamma @ own) * np.linalg.det(gamma_tilde + k_bar)
        rates.append(np.log(ratio / np.linalg.det(k_bar)) - np.trace(np.eye(n) - inv(phi_tilde)))
    return np.array(rates) / np.log(2)


def test_rates_equal_the_printed_matrix_formulas_with_unequal_users():
    problem = beamee.Problem([random_omega(n, (n, 5)) for n in (2, 1, 4)])
    power = random_power(problem)
    model = beamee.evaluate(problem, power)
    np.testing.assert_allclose(model.rates, printed_rates(problem, power), rtol=1e-11)
    assert model.ee == pytest.approx(model.rates.sum() / (5 * power.sum() + 5 + 10), rel=1e-14)


@pytest.mark.parametrize("snr", [1e-4, 1.0, 1e3, 1e9])
@pytest.mark.parametrize(("n", "m"), [(1, 1), (4, 4), (4, 128), (6, 2)])
def test_iid_channel_has_the_closed_form_of_the_marchenko_pastur_law(snr, n, m):
    # u solves n·snr·u² + (1 + (m − n)·snr)·u − 1 = 0.
    a, b = n * snr, 1 + (m - n) * snr
    root = np.sqrt(b * b + 4 * a)
    u = 2 / (b + root) if b > 0 else (root - b) / (2 * a)
    expected = m * np.log1p(a * u) + n * (u - 1 - np.log(u))
    problem = beamee.Problem(np.ones((1, n, m)), noise=1.0)
    rate = beamee.evaluate(problem, np.full((1, m), snr)).rates[0]
    assert rate * np.log(2) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e3])
def test_newton_finds_the_fixed_point_of_algorithm_2(scale):
    problem = random_problem()
    gain, power = problem.omega / problem.noise, scale * random_power(problem)
    plain, newton = algorithm2(gain, power), equivalent(gain, power)
    np.testing.assert_allclose(newton.gamma, plain.gamma, rtol=1e-10)
    np.testing.assert_allclose(newton.gamma_tilde, plain.gamma_tilde, rtol=1e-10)


def test_gradient_matches_finite_differences():
    problem = random_problem()
    power = random_power(problem)
    expected = np.zeros_like(power)
    for index in np.ndindex(power.shape):
        step = np.zeros_like(power)
        step[index] = 1e-7
        up, down = (beamee.evaluate(problem, power + sign * step).ee for sign in (1, -1))
        expected[index] = (up - down) / 2e-7
    np.testing.assert_allclose(beamee.evaluate(problem, power).gradient, expected, atol=1e-7)


def test_no_power_is_stationary_only_without_a_channel():
    assert beamee.evaluate(random_problem(), np.zeros((3, 6))).stationarity == np.inf
    assert beamee.evaluate(beamee.Problem(np.zeros((3, 2, 6))), np.zeros((3, 6))).stationarity == 0


def test_monte_carlo_matches_the_scalar_rayleigh_formula_within_its_error():
    problem = beamee.Problem([[[3.0, 1.0]], [[1.0, 8.0]]], noise=1.0)
    sinr = np.array([3 / 2, 8 / 2])
    expected = np.exp(1 / sinr) * exp1(1 / sinr) / np.log(2)
    runs = [beamee.monte_carlo(problem, np.eye(2), samples=500, seed=seed) for seed in range(100)]
    rates = np.array([run.rates for run in runs])
    np.testing.assert_allclose(rates.std(axis=0), runs[0].rates_error, rtol=0.25)
    assert np.all(np.abs(rates.mean(axis=0) - expected) < 4 * runs[0].rates_error / 10)
    assert runs[0].ee == pytest.approx(runs[0].sum_rate / 22)


@pytest.mark.parametrize("shape", [(1, 4, 9), (1, 4, 2)])
@pytest.mark.parametrize("edge", [0.1, 1e4])
def test_monte_carlo_does_not_jump_where_it_changes_its_formula(shape, edge):
    omega = np.random.default_rng(0).exponential(size=shape) ** 8
    problem, power = beamee.Problem(omega / omega.sum(), noise=1.0), np.full((1, shape[2]), edge)
    below, above = (beamee.monte_carlo(problem, power * (1 + d)).sum_rate for d in (-1e-14, 1e-14))
    assert below == pytest.approx(above, rel=1e-12)


def test_covariances_and_precoders_put_the_power_on_the_beams():
    power = np.array([[1.0, 0, 2, 0], [0, 0, 0, 0]])
    basis = beamee.dft_basis(4)
    channel = np.random.default_rng(0).normal(size=(2, 4))
    np.testing.assert_allclose(channel @ basis, np.fft.fft(channel, norm="ortho"), atol=1e-14)
    for covariance, row in zip(beamee.covariances(power), power, strict=True):
        np.testing.assert_allclose(basis.conj().T @ covariance @ basis, np.diag(row), atol=1e-14)
    assert [precoder.shape for precoder in beamee.precoders(power)] == [(4, 2), (4, 0)]
    with pytest.raises(ValueError, match="not unitary"):
        beamee.precoders(power, np.ones((4, 4)))


@pytest.mark.parametrize(
    ("text", "watts"),
    [
        ("30dBm", 1),
        ("-105dBm", 10**-13.5),
        ("−10 dBW", 0.1),
        ("1W", 1),
        ("10 mW", 0.01),
        ("1MW", 1e6),
        ("1uW", 1e-6),
        ("1µW", 1e-6),
        ("2e-3 kW", 2),
    ],
)
def test_powers_are_read_with_their_units(text, watts):
    assert beamee.parse_power(text) == pytest.approx(watts, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("30", "ambiguous"),
        ("1e3", "ambiguous"),
        ("1mw", "ambiguous"),
        ("3dB", "unknown"),
        ("nanW", "cannot read"),
        ("1,5W", "cannot read"),
        ("1e9dBm", "too large"),
    ],
)
def test_unclear_powers_are_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        beamee.parse_power(text)
