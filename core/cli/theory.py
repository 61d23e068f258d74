"""`beamee theory`."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import typer

from beamee.cli.console import compilation_note, print_json, print_table, print_text, progress
from beamee.cli.drops import named_channels
from beamee.cli.help import switch
from beamee.cli.options import Folder, Json, Seed, grouped
from beamee.cli.reading import Reading
from beamee.model.inputs import count
from beamee.model.problem import Problem
from beamee.workers.threads import preload

_TITLES = {
    "de_accuracy": "Relative error of the DE sum rate, at the optima for 10 mW, 1 W and 100 W",
    "ergodic_loss": "Ergodic EE that is lost by optimising the DE (K=2, N=2, M=4, 1 W)",
    "proposition_1": "Gain in EE of full over diagonal covariances (K=2, N=2, M=3, 0.1 W)",
}
_EXPLANATIONS = {
    "de_accuracy": "The DE is the deterministic equivalent. Each error is measured against a Monte "
    "Carlo simulation, whose largest standard error is in the last column.",
    "ergodic_loss": "The DE's optimum is compared with an allocation that was optimised on channel "
    "samples. The loss is overstated on those same samples, and understated on fresh samples.",
    "proposition_1": "Proposition 1 says that the gain is zero. It needs the symmetry of the "
    "fading, which a few plain random samples lack. The column 'off diagonal' is the size of the "
    "off-diagonal entries, relative to the total power.",
}


@grouped
def theory(
    reading: Reading,
    folder: Folder = None,
    seed: Seed = 0,
    quick: Annotated[bool, switch("--quick", "Use fewer drops and samples.")] = False,
    as_json: Json = False,
) -> None:
    """Test the approximations and the theory behind the algorithms.

    The algorithms replace each ergodic rate by an approximation, the deterministic equivalent (DE).
    This command compares the DE with Monte Carlo simulation, and measures how much energy
    efficiency is lost by optimising the DE. It also tests the paper's Proposition 1, which says
    that transmitting in the beam domain is optimal. On drops of your own, it measures only the
    accuracy of the DE.

    Examples:
        # Run a short version of all three tests.
        beamee theory --quick
    """
    preload("beamee.validation.theory")
    from beamee.validation import theory as checks
    from beamee.validation.families import FAMILIES

    count("--seed", seed, least=0)
    drops, draws, samples = (1, 2000, 8) if quick else (5, 20_000, 100)
    tasks: dict[tuple[str, str], Callable[[], dict[str, Any]]] = {}
    if folder is not None:
        for name, omega in named_channels(reading, folder):
            tasks["de_accuracy", name] = partial(checks.de_accuracy, [omega], draws, seed)
    else:
        for name in FAMILIES:
            omegas = [checks.family_omega(name, seed, i, (8, 4, 128)) for i in range(drops)]
            tasks["de_accuracy", name] = partial(checks.de_accuracy, omegas, draws, seed)
        for name in list(FAMILIES)[: 1 if quick else None]:
            problem = Problem(checks.family_omega(name, seed, 0, (2, 2, 4)))
            tasks["ergodic_loss", name] = partial(checks.ergodic_loss, problem, samples, seed)
        problem = Problem(checks.family_omega("iid", seed, 0, (2, 2, 3)), p_max=0.1)
        gain = partial(checks.full_covariance_gain, problem, seed=seed)
        tasks["proposition_1", "symmetric samples"] = partial(gain, 3)
        tasks["proposition_1", "plain samples"] = partial(gain, 12, symmetric=False)

    tables: dict[str, dict[str, dict[str, Any]]] = {}
    with progress(len(tasks)) as update, compilation_note():
        for done, ((table, name), task) in enumerate(tasks.items()):
            update(f"{table}: {name}", done)
            tables.setdefault(table, {})[name] = task()
    if as_json:
        print_json(tables)
    else:
        for table, rows in tables.items():
            print(_TITLES[table])
            header = ["", *(key.replace("_", " ") for key in next(iter(rows.values())))]
            cells = (
                [v if isinstance(v, str) else f"{100 * v:.2g}%" for v in row.values()]
                for row in rows.values()
            )
            print_table(header, ([name, *row] for name, row in zip(rows, cells, strict=True)))
            print_text(_EXPLANATIONS[table])
            print()
    statuses = {row.get("status", "converged") for rows in tables.values() for row in rows.values()}
    raise typer.Exit(0 if statuses == {"converged"} else 1)
