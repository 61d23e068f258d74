"""The conic solvers: which one to use, and with what settings."""

import warnings
from typing import Any

import cvxpy as cp

from beamee.model.inputs import InputError, choice

SOLVERS = ("clarabel", "mosek", "scs")


def _clarabel(tolerance: float, step: float, **more: Any) -> dict[str, Any]:
    names = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    return {**dict.fromkeys(names, tolerance), "max_step_fraction": step, "max_threads": 1, **more}


def _mosek(tolerance: float) -> dict[str, Any]:
    names = (f"MSK_DPAR_INTPNT_CO_TOL_{name}" for name in ("PFEAS", "DFEAS", "REL_GAP"))
    return {"mosek_params": dict.fromkeys(names, tolerance)}


# Settings to try in turn, until an answer passes its residual checks.
ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    "clarabel": [
        _clarabel(1e-9, 0.8, accept_unknown=True),
        _clarabel(1e-11, 0.6, accept_unknown=True, min_switch_step_length=1e-3),
        _clarabel(1e-9, 0.4, accept_unknown=True, equilibrate_enable=False, max_iter=500),
    ],
    "mosek": [_mosek(1e-10), {}],
    "scs": [
        {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000},
        {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 500_000},
    ],
}


def mosek_obstacle() -> str | None:
    """Why MOSEK cannot be used, or None. CVXPY lists it as installed even with no licence."""
    try:
        import mosek
    except ImportError:
        return "MOSEK is not installed: run 'pip install mosek' and get a licence from mosek.com"
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        return (
            f"MOSEK is installed but has no valid license ({error.errno}): put a licence file at "
            "~/mosek/mosek.lic or name it in MOSEKLM_LICENSE_FILE"
        )
    return None


def choose_solver(name: str | None) -> str:
    """The back end to use: the one named, else MOSEK if it is licensed, else Clarabel."""
    if name is None:
        return "clarabel" if mosek_obstacle() else "mosek"
    name = choice("solver", name.lower() if isinstance(name, str) else name, SOLVERS)
    if name == "mosek" and (obstacle := mosek_obstacle()):
        raise InputError(f"{obstacle}; or choose the solver clarabel, which needs no licence")
    return name


def run(program: cp.Problem, solver: str, options: dict[str, Any]) -> bool:
    """Solve `program`, and say whether there is a point to examine. No status word is trusted."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            program.solve(solver=solver.upper(), warm_start=False, **options)
        except cp.SolverError:
            return False
    return all(variable.value is not None for variable in program.variables())
