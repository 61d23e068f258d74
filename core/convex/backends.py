"""The conic solvers: which one to use, with what settings, and what to do when one fails."""

import warnings
from collections.abc import Iterator
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import cvxpy as cp

from beamee.model.inputs import InputError, choice
from beamee.workers.processes import apart
from beamee.workers.threads import aside_if, preload

SOLVERS = ("clarabel", "mosek", "scs")
Options = dict[str, Any]


class ConicFailure(RuntimeError):
    """No answer of the conic solver passed the checks."""


def _clarabel(tolerance: float, step: float, **more: Any) -> Options:
    names = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    fixed = {"max_step_fraction": step, "max_threads": 1, "accept_unknown": True}
    return dict.fromkeys(names, tolerance) | fixed | more


def _mosek(tolerance: float) -> Options:
    names = (f"MSK_DPAR_INTPNT_CO_TOL_{name}" for name in ("PFEAS", "DFEAS", "REL_GAP"))
    return {"mosek_params": dict.fromkeys(names, tolerance), "accept_unknown": True}


def _scs(tolerance: float, iterations: int) -> Options:
    return {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": iterations}


# Settings to try in turn, until an answer passes its checks. `accept_unknown` hands over the point
# at which a solver stalled, which is often good.
ATTEMPTS = {
    "clarabel": [
        _clarabel(1e-9, 0.8),
        _clarabel(1e-11, 0.6, min_switch_step_length=1e-3),
        _clarabel(1e-9, 0.4, equilibrate_enable=False, max_iter=500),
    ],
    "mosek": [_mosek(1e-10), _mosek(1e-8)],
    "scs": [_scs(1e-8, 20_000), _scs(1e-10, 500_000)],
}
# These come first when no polish follows, so that the solver itself finds all the digits.
PRECISE = {
    "clarabel": [_clarabel(1e-12, 0.9), _clarabel(1e-12, 0.6)],
    "mosek": [_mosek(1e-12)],
    "scs": [],
}


def obstacle(name: str) -> str | None:
    """Why a solver cannot be used, or None. CVXPY lists MOSEK as installed even with no licence."""
    try:
        preload(name)
        module = import_module(name)
    except Exception as error:  # A build for another NumPy may raise anything.
        if isinstance(error, ModuleNotFoundError) and error.name == name:
            return f"{name.upper()} is not installed: run 'pip install {name}'"
        return f"{name.upper()} cannot be loaded ({error}): run 'pip install --upgrade {name}'"
    if name == "mosek":
        try:
            with module.Env() as environment:
                environment.checkoutlicense(module.feature.pts)  # the base system
                environment.checkoutlicense(module.feature.pton)  # conic problems
        except module.Error as error:
            return (
                f"MOSEK is installed but has no valid license for conic problems ({error.errno}): "
                "put a licence file at ~/mosek/mosek.lic or name it in MOSEKLM_LICENSE_FILE"
            )
    return None


def choose_solver(name: str | None) -> str:
    """The solver to use: the one named, else MOSEK if it is licensed, else Clarabel."""
    if name is None and obstacle("mosek") is None:
        return "mosek"
    name = "clarabel" if name is None else name
    name = choice("solver", name.lower() if isinstance(name, str) else name, SOLVERS)
    if reason := obstacle(name):
        other = "scs" if name == "clarabel" else "clarabel"
        raise InputError(f"{reason}; or choose the solver {other}, which needs no licence")
    return name


class Backend:
    """The conic solver of one run. If none was named, Clarabel takes over when MOSEK fails.

    `complaint` says what was wrong with the last attempt, and `note` records a change of solver.
    """

    def __init__(self, name: str | None = None) -> None:
        self.name, self._named = choose_solver(name), name is not None
        self.complaint = self.note = ""

    def attempts(self, precise: bool = False) -> Iterator[Options]:
        """The settings to try for one program. Leave the loop at the first good answer."""
        if precise:
            yield from PRECISE[self.name]
        yield from ATTEMPTS[self.name]
        if self.name == "mosek" and not self._named:
            self.note = f"MOSEK failed ({self.complaint}), so the run went on with Clarabel."
            self.name = choose_solver("clarabel")
            yield from self.attempts(precise)

    def run(self, program: cp.Problem, options: Options, large: bool = False) -> bool:
        """Solve `program`, and say whether there is a point to examine. No status is trusted.

        SCS swallows Ctrl-C, and Clarabel is deaf to it while it sets up a `large` program. Those
        two cases go to another process.
        """
        remote = self.name == "scs" or (large and self.name == "clarabel")
        failures = (
            cp.SolverError,
            *([import_module("mosek").Error] if self.name == "mosek" else []),
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                aside_if(True, _solve_apart if remote else _solve, program, self.name, options)
            except failures as error:
                self.complaint = (
                    "it returned no point" if isinstance(error, cp.SolverError) else str(error)
                )
                return False
        if any(variable.value is None for variable in program.variables()):
            self.complaint = f"it calls the program {program.status}"
            return False
        return True


def _solve(program: cp.Problem, name: str, options: Options) -> None:
    program.solve(solver=name.upper(), warm_start=False, **options)


def _solve_apart(program: cp.Problem, name: str, options: Options) -> None:
    data, chain, inverse = program.get_problem_data(name.upper(), solver_opts=options)
    # Everything but CVXPY's own program goes along. A quadratic cost, for one, is in data["P"].
    matrices = {key: value for key, value in data.items() if key != cp.settings.PARAM_PROB}
    program.unpack_results(apart(_solve_matrices, chain.solver, matrices, options), chain, inverse)


def _solve_matrices(solver: Any, matrices: dict[str, Any], options: Options) -> Any:
    answer = solver.solve_via_data(matrices, False, False, dict(options))
    if isinstance(answer, dict):
        return answer
    names = ("x", "z", "obj_val", "solve_time", "iterations")  # Clarabel's cannot be pickled.
    return SimpleNamespace(status=str(answer.status), **{n: getattr(answer, n) for n in names})
