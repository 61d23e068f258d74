"""The numbers by which docs/claims.md judges the claims of the paper's numerical section."""

import numpy as np

from beamee.experiments.runs import LOW_P_C, Design, Runs
from beamee.model.units import to_dbm


def measure(runs: Runs) -> dict[str, float]:
    """Each measurement by its description. All are of averages over drops and starts."""
    main = runs.main
    at = {dbm: index for index, dbm in enumerate(runs.dbm)}
    for_rate = main._replace(objective="sum_rate")
    frugal = main._replace(p_c=LOW_P_C)
    ee = runs.mean(main, "ee")
    rate_ee = runs.mean(for_rate, "ee")
    history = runs.mean(main, "history")
    eta = runs.mean(main, "eta")
    errors = np.array(
        [runs.mean(d, "ee") / runs.mean(d, "rayleigh_ee") - 1 for d in (main, for_rate)]
    )
    found = {
        "largest EE gap between the designs up to 20 dBm (%)": 100
        * np.abs(rate_ee / ee - 1)[runs.dbm <= 20].max(),
        "EE of the EE design over the sum-rate design at 50 dBm": (ee / rate_ee)[at[50]],
        "change in EE from 40 to 50 dBm (%)": 100 * (ee[at[50]] / ee[at[40]] - 1),
        "DE against Monte Carlo, lowest (%)": 100 * errors.min(),
        "DE against Monte Carlo, highest (%)": 100 * errors.max(),
        "share of final EE after 1 iteration at 0 dBm (%)": 100 * history[at[0], 1] / ee[at[0]],
    }
    for dbm in (10, 30, 40):
        found[f"share of final EE after 3 iterations at {dbm} dBm (%)"] = (
            100 * history[at[dbm], 3] / ee[at[dbm]]
        )
        found[f"median iterations to converge at {dbm} dBm"] = np.median(
            runs.data[main]["iterations"][at[dbm]]
        )
    found["least share of final eta after 4 iterations (%)"] = (
        100 * (eta[:, 4] / eta[:, -1])[runs.dbm >= 10].min()
    )
    for beams in sorted({design.beams for design in runs.data}):
        found[f"EE at 50 dBm with M = {beams} (bit/Hz/J)"] = runs.mean(Design(beams), "ee")[at[50]]
    found["EE at 50 dBm with Pc = 10 dBm (bit/Hz/J)"] = runs.mean(frugal, "ee")[at[50]]
    for dbm, design in ((10, frugal), (30, main)):
        found[f"saturation power with Pc = {dbm} dBm (dBm)"] = to_dbm(
            runs.mean(design, "total_power")[at[50]]
        )
    return {name: float(value) for name, value in found.items()}
