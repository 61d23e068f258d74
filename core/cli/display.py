"""An allocation in words. Users and beams are counted from 1 here."""

import numpy as np

from beamee.cli.console import print_field, print_table, print_text
from beamee.cli.fading import Fading
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT, slopes_at
from beamee.model.units import format_power, to_dbm
from beamee.objectives import titles
from beamee.objectives.named import BUILT_IN, is_users_own
from beamee.optimality.costs import Costs
from beamee.optimality.prices import binding
from beamee.runs.result import Result

_MOST_LISTED = 8


def _level(watts: float) -> str:
    return f"{format_power(watts)} ({to_dbm(watts):.1f} dBm)" if watts else "0 W"


def _beam_ranges(power: Array) -> str:
    beams = np.flatnonzero(power) + 1
    runs = np.split(beams, np.flatnonzero(np.diff(beams) > 1) + 1) if len(beams) else []
    return (
        ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs) or "none"
    )


def print_problem(problem: Problem, own_constraints: bool = False) -> None:
    """Print the sizes and parameters."""
    levels = dict.fromkeys(f"{to_dbm(end(problem.noise)):.1f}" for end in (np.min, np.max))
    print(f"Problem      {problem.dimensions}, budget {_level(problem.p_max)}")
    print(
        f"             noise {' to '.join(levels)} dBm, xi {problem.xi:g}, "
        f"Pc {format_power(problem.p_c)}, Ps {format_power(problem.p_s)}"
    )
    extras = [*problem.extras, "your own constraints"] if own_constraints else problem.extras
    if extras:
        print(f"             with {', '.join(extras)}")


def objective_name(problem: Problem, objective: str) -> str:
    """What is maximised, in words."""
    return titles.title(objective, weighted=problem.weights is not None)


def _cost_row(name: str, cost: float, unit: str, one_of_many: bool) -> tuple[str, str, str]:
    return name, f"{cost:.4g}", f"per {unit}{' *' if one_of_many else ''}"


def _dearest(rows: list[tuple[str, float, str, bool]]) -> list[tuple[str, str, str]]:
    """The first rows of the table for one kind of constraint."""
    listed = [_cost_row(*row) for row in sorted(rows, key=lambda row: -abs(row[1]))]
    if len(rows) > _MOST_LISTED:
        return [*listed[:_MOST_LISTED], (f"and {len(rows) - _MOST_LISTED} more", "", "")]
    return listed


def _own_rows(costs: Costs) -> list[tuple[str, float, str, bool]]:
    """The entries of the user's own constraints that have a price, or could have one."""
    rows = []
    for place, part in enumerate(costs.multipliers.get("constraints", [])):
        marks = np.asarray(costs.one_of_many["constraints"][place])
        for index, price in np.ndenumerate(part):
            if abs(price) > 0 or marks[index]:
                entry = f", entry {', '.join(str(i + 1) for i in index)}" if index else ""
                name = f"your constraint {place + 1}{entry}"
                rows.append((name, price, "unit of it", bool(marks[index])))
    return rows


def print_costs(problem: Problem, power: Array, objective: str, costs: Costs) -> None:
    """Print the constraints that bind, dearest first within each kind."""
    rates = slopes_at(problem, power).rates / NATS_PER_BIT
    binds, rows = binding(problem, power, rates, costs.multipliers), []
    for kind in ("min_rates", "p_max", "user_max", "limits", "beam_max"):
        unit = {"min_rates": "bit/s/Hz", "limits": "unit of b"}.get(kind, "W")
        marks = np.ravel(costs.one_of_many.get(kind, []))
        rows += _dearest(
            [(str(b), b.multiplier, unit, marks[b.place]) for b in binds if b.kind == kind]
        )
    rows += _dearest(_own_rows(costs))
    print()
    if not rows:
        print("No constraint binds.")
        return
    cost = f"Cost in {objective_name(problem, objective)}"
    print_table(("Constraint that binds", cost, ""), rows, left=(0, 2))
    if any(unit.endswith("*") for _, _, unit in rows):
        print_text(
            "* One of many valid multipliers is shown here. It is the smallest one, and it equals "
            "the gain from relaxing that constraint alone. Tightening the constraint costs more."
        )


def _print_binding(result: Result) -> None:
    costs = Costs(result.multipliers, result.one_of_many)
    print_costs(result.problem, result.power, result.objective, costs)


def _print_trace(result: Result) -> None:
    """One row an iterate. η and μ are the last of the step that led to it."""
    assert result.trace is not None
    etas, mus = ([np.empty(0), *steps] for steps in (result.trace.eta, result.trace.mu))
    rows = [
        (
            str(step),
            f"{result.history[step]:.10g}",
            format_power(power.sum()),
            str(np.count_nonzero(power)),
            *(f"{inner[step][-1]:.8g}" if len(inner[step]) else "-" for inner in (etas, mus)),
        )
        for step, power in enumerate(result.trace.iterates)
    ]
    last = ("η (bit/Hz/J)", "μ (bit/s/Hz/W)") if result.objective in BUILT_IN else ("η", "μ")
    print()
    print_table(("Step", "Objective", "Power", "Nonzero powers", *last), rows, left=())


def _print_ergodic(fading: Fading) -> None:
    rayleigh, sampled = fading.rayleigh, fading.sampled
    print(
        f"Rayleigh EE  {rayleigh.ee:.5g} bit/Hz/J over fading drawn from Ω, "
        f"standard error {rayleigh.ee_error:.1g}"
    )
    if sampled is not None:
        print(
            f"Sampled EE   {sampled.ee:.5g} bit/Hz/J over your channel samples, "
            f"standard error {sampled.ee_error:.1g}"
        )
        if fading.narrowband:
            print("             at the carrier frequency, with the paths of each snapshot added")


def _print_users(result: Result, fading: Fading) -> None:
    header = ["User", "Rate (bit/s/Hz)", "Power", "Beams (from 1)"]
    rows = [
        [str(k), f"{rate:.4g}", format_power(power.sum()), _beam_ranges(power)]
        for k, (rate, power) in enumerate(zip(result.rates, result.power, strict=True), 1)
    ]
    if fading.sampled is not None:
        header.insert(2, "Sampled rate")
        for row, rate in zip(rows, fading.sampled.rates, strict=True):
            row.insert(2, f"{rate:.4g}")
    print_table(header, rows, left=(len(header) - 1,))


def print_result(result: Result, fading: Fading) -> None:
    """Print a result, user by user, with its ergodic figures."""
    own_constraints = "own_constraints" in result.settings
    print_problem(result.problem, own_constraints)
    name = objective_name(result.problem, result.objective)
    remarks = [result.method, result.solver]
    if result.de == "frozen":
        remarks.append("frozen DE")
    if name != "EE":
        remarks.append(f"maximising {name if is_users_own(result.objective) else f'the {name}'}")
    if result.settings.get("polish") is False:
        remarks.append("not polished")
    print_field("Method", ", ".join(filter(None, remarks)))
    print(
        f"Status       {result.status} after {result.iterations} iterations, "
        f"stationarity {result.stationarity:.1e}"
    )
    if result.saddle:
        print_field("Saddle", f"{result.saddle} Try --search.")
    if result.optima is not None and len(result.optima):
        worst = max(result.value - result.optima[-1], 0.0) / (abs(result.value) or np.inf)
        found = f"{result.distinct_optima} distinct optima, the worst {worst:.2%} below the best"
        if result.distinct_optima == 1:
            found = "a single optimum"
        print_field("Search", f"{len(result.optima)} local solves found {found}")
        agreed = f"{result.restarts_at_best} of {result.restarts} random restarts"
        print(f"             {agreed} reached the best")
        if result.converged and result.agreed is not None:
            verdict = "enough" if result.agreed else "too few"
            trials = f"independent trials agree ({result.trials_at_best})"
            print(f"             {verdict} {trials} after pass {result.passes}")
    if name not in ("EE", "sum rate"):
        print_field("Objective", f"{result.value:.8g} {titles.unit(result.objective)}")
    print(f"EE           {result.ee:.8g} bit/Hz/J by the deterministic equivalent (DE)")
    _print_ergodic(fading)
    print(f"Sum rate     {result.sum_rate:.8g} bit/s/Hz")
    binds = "binds" if result.budget_binds else "does not bind"
    print(f"Power used   {_level(result.total_power)}; the budget {binds}\n")
    _print_users(result, fading)
    idle = [str(k + 1) for k in np.flatnonzero(~result.power.any(axis=1))]
    if own_constraints:
        if np.isfinite(result.stationarity):  # Otherwise they are not met, and have no price.
            _print_binding(result)
    elif result.problem.constrained and not result.short_users:
        _print_binding(result)
    if idle and result.converged and result.objective != "max_min":
        who = f"Users {', '.join(idle)} get" if len(idle) > 1 else f"User {idle[0]} gets"
        unfair = result.objective in BUILT_IN
        why = ", because the objective does not reward fairness" if unfair else ""
        print()
        advice = "To serve every user, set a minimum rate in bit/s/Hz with --min-rates."
        print_text(f"{who} no power{why}. {advice}")
    if result.trace is not None:
        _print_trace(result)
    if not result.converged:
        print()
        print_text(f"Not converged. {result.message}")
    elif result.detail:
        print()
        print_text(result.detail)
    if result.doubt:
        print()
        print_text(result.doubt)
