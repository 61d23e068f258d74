"""The six figures."""

from dataclasses import replace

import numpy as np

from beamee.experiments.drops import Drops
from beamee.experiments.runs import LOW_P_C, Design, Runs
from beamee.plots.curves import Chart, Curve
from beamee.plots.style import EE_LABEL, RATE_LABEL

NAMES = (
    "fig1_ee_vs_budget",
    "fig2_sum_rate_vs_budget",
    "fig3_algorithm3_convergence",
    "fig4_algorithm4_convergence",
    "fig5_ee_vs_antennas",
    "fig6_ee_vs_circuit_power",
)
_BUDGET = "Power budget (dBm)"
_SHOWN_DBM = (10, 20, 30, 40)
_NO_BUDGET = (
    "\nP1 has no budget, so η can be far above the EE of figure 3.\nPmax only sets the start."
)


def charts(runs: Runs, drops: Drops, starts: int) -> list[Chart]:
    """The figures, in the paper's order, each saying what it is the mean of."""
    tries = ", with 1 start each" if starts == 1 else f", with {starts} starts each"
    captions = dict.fromkeys(NAMES, f"Mean of {drops.describe([drops.main])}{tries}")
    captions[NAMES[3]] += _NO_BUDGET
    captions[NAMES[4]] = f"Mean of {drops.describe(list(drops.by_size))}{tries}"
    return [replace(chart, caption=captions[chart.name]) for chart in _plain_charts(runs)]


def _plain_charts(runs: Runs) -> list[Chart]:
    main = runs.main
    designs = {"EE design": main, "Sum-rate design": main._replace(objective="sum_rate")}

    def both_designs(name: str, title: str, label: str, quantity: str) -> Chart:
        curves = [
            Curve(text, runs.mean(d, quantity), runs.mean(d, f"rayleigh_{quantity}"))
            for text, d in designs.items()
        ]
        return Chart(name, title, _BUDGET, label, runs.dbm, curves)

    def steps(name: str, title: str, x_label: str, y_label: str, quantity: str) -> Chart:
        means = runs.mean(main, quantity)
        curves = [
            Curve(f"Pmax = {dbm:g} dBm", row)
            for dbm, row in zip(runs.dbm, means, strict=True)
            if dbm in _SHOWN_DBM
        ]
        return Chart(name, title, x_label, y_label, np.arange(means.shape[1], dtype=float), curves)

    sizes = [
        Curve(f"M = {m}", runs.mean(Design(m), "ee")) for m in sorted({d.beams for d in runs.data})
    ]
    circuits = [
        Curve("Pc = 10 dBm", runs.mean(main._replace(p_c=LOW_P_C), "ee")),
        Curve("Pc = 30 dBm", runs.mean(main, "ee")),
    ]
    return [
        both_designs(NAMES[0], "EE of the two designs", EE_LABEL, "ee"),
        both_designs(NAMES[1], "Sum rate of the two designs", RATE_LABEL, "sum_rate"),
        steps(NAMES[2], "Convergence of Algorithm 3", "MM iteration", EE_LABEL, "history"),
        steps(
            NAMES[3],
            "Convergence of Algorithm 4 in the first MM step",
            "Dinkelbach iteration",
            "η (bit/Hz/J)",
            "eta",
        ),
        Chart(NAMES[4], "EE for several array sizes", _BUDGET, EE_LABEL, runs.dbm, sizes),
        Chart(
            NAMES[5], "EE for two circuit powers", _BUDGET, EE_LABEL, runs.dbm, circuits, log_y=True
        ),
    ]
