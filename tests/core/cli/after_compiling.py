"""Run `beamee compile`, use beamee in many ways, and print what was warm before and after."""

import contextlib
import itertools
import json
import pickle
import pkgutil
from importlib import import_module

import numpy as np

import beamee
from beamee.cli import main
from beamee.fast.compiler.inventory import entry_points
from beamee.posing import with_one_noise
from beamee.reference.bounds.slab_bound import SlabRelaxation
from beamee.reference.bounds.slabs import SlabBrancher


def versions():
    return {point.name: point.versions for point in entry_points()}


def as_in_a_worker(value):
    return pickle.loads(pickle.dumps(value, protocol=5))


def use(problem):
    start = np.asfortranarray(problem.default_start())
    start.flags.writeable = False
    for method, objective in itertools.product(("waterfill", "newton"), ("sum_rate", "max_min")):
        beamee.solve(problem, method, start, objective=objective, max_iterations=2, trace=True)
    beamee.solve(problem, de="exact" if problem.constrained else "frozen", tolerance=1)
    beamee.search(problem, effort=0.1, jobs=2)
    if problem.omega.shape[1] > 1:  # certify would take seconds to get to its slabs.
        brancher = SlabBrancher(SlabRelaxation(with_one_noise(problem), problem.p_max))
        brancher.expand(brancher.root(3.0), 0.0, np.inf)
        as_in_a_worker(brancher).expand(as_in_a_worker(brancher.root(3.0)), 0.0, np.inf)


with contextlib.suppress(SystemExit):
    main(["compile", "--json"])
for module in pkgutil.walk_packages(beamee.__path__, "beamee."):
    with contextlib.suppress(ModuleNotFoundError):  # It needs an optional package.
        import_module(module.name)
warm = versions()

omega = beamee.generate_omega(3, 2, 6)
from_matlab = np.asfortranarray(omega, dtype=np.float32)
limit = np.asfortranarray(np.eye(3, 6)), 0
constrained = beamee.Problem(from_matlab, weights=[1, 2, 3], min_rates=0.1, limits=[limit])
for problem in (
    beamee.Problem(from_matlab, p_max=1, xi=5, p_c=1, p_s=np.float32(3)),
    beamee.Problem([omega[0], omega[1, :1]], noise=[1e-13, 2e-13]),
    beamee.Problem(omega[:1, :1, :1]),
    beamee.Problem(omega, beam_max=1, user_max=0.2),
    constrained,
    as_in_a_worker(constrained),
):
    use(problem)
print(json.dumps({"warm": warm, "used": versions()}))
