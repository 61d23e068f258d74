import numpy as np
import pytest
from helpers import random_omega, random_problem

import beamee


def spoiled(value):
    omega = random_omega().astype(type(value))
    omega[1, 0, 2] = value
    return omega


@pytest.mark.parametrize(
    ("omega", "cause"),
    [
        (spoiled(np.nan), r"omega\[1\] holds NaN at index \[0, 2\]"),
        (spoiled(np.inf), "infinite"),
        (spoiled(-1e-13), "negative"),
        (spoiled(1j), "complex"),
        ([np.ones((2, 4)), np.ones((2, 5))], "same number of beams"),
        ([], "empty"),
        (np.ones((2, 0, 4)), "empty"),
        (np.ones((2, 4)), r"pass \[omega\]"),
        ([[[1.0], [1.0, 2.0]]], "rectangular"),
        ([[["a"]]], "numbers"),
        ("omega.npz", "got str"),
        (None, "got NoneType"),
        (np.full((1, 1, 1), 1e300), "SNR"),
    ],
)
def test_bad_omega(omega, cause):
    with pytest.raises(ValueError, match=cause):
        beamee.Problem(omega)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"noise": 0}, "noise must be positive"),
        ({"p_max": -1}, "p_max must be positive"),
        ({"p_max": np.inf}, "finite"),
        ({"p_max": "30dBm"}, "real number"),
        ({"xi": -1}, "xi"),
        ({"p_c": 0, "p_s": 0}, "no circuit power"),
    ],
)
def test_bad_parameters(parameters, cause):
    with pytest.raises(ValueError, match=cause):
        random_problem(**parameters)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": np.ones((3, 6))}, "infeasible.*18 W"),
        ({"start": -np.ones((3, 6))}, "negative"),
        ({"start": np.full((3, 6), np.nan)}, "NaN"),
        ({"start": np.zeros((6, 3))}, "transpose"),
        ({"method": "best"}, "unknown method"),
        ({"de": "thawed"}, "unknown de"),
        ({"tolerance": 0}, "tolerance"),
        ({"max_iterations": 1.5}, "max_iterations"),
        ({"solver": "scs"}, "reference"),
        ({"method": "reference", "solver": "ecos"}, "unknown solver"),
        ({"method": "reference", "form": "log_det"}, "frozen"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        beamee.solve(random_problem(), **options)


def test_a_problem_is_its_own_copy_and_cannot_change():
    omega = random_omega()
    problem = beamee.Problem(omega)
    omega[:] = 0
    assert problem.omega.all()
    with pytest.raises(ValueError, match="read-only"):
        problem.omega[0] = 0
    with pytest.raises(AttributeError):
        problem.p_max = -1
