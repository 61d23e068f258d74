"""An allocation under fading: Rayleigh fading drawn from Ω, and the user's own samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beamee.cli.console import note
from beamee.model.ergodic import MonteCarlo, over_samples, quick_monte_carlo
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.sampled import FEWEST_SAMPLES, disagreement, in_beams
from beamee.reading.channel import Channel

# The model fits badly if its EE is off by this share and by this many standard errors, or if the
# users' mean fit is below the last figure.
_LARGE_GAP = 0.03
_STANDARD_ERRORS = 3
_POOR_FIT = 0.5


@dataclass(frozen=True)
class Fading:
    """The ergodic figures of an allocation.

    Attributes:
        rayleigh: in the paper's model.
        sampled: over the input's samples, if it has any.
        narrowband: those samples are sums of paths.
        misfit: in words, how the model fits them badly; empty if it does not.
    """

    rayleigh: MonteCarlo
    sampled: MonteCarlo | None = None
    narrowband: bool = False
    misfit: str = ""

    def fields(self) -> dict[str, Any]:
        """What `--json` prints."""
        fields: dict[str, Any] = {}
        for name in ("rayleigh", "true"):  # The second is the released name of the same figure.
            fields |= {f"{name}_ee": self.rayleigh.ee, f"{name}_ee_error": self.rayleigh.ee_error}
        if self.sampled is not None:
            fields |= {
                "sampled_ee": self.sampled.ee,
                "sampled_ee_error": self.sampled.ee_error,
                "sampled_rates": self.sampled.rates,
                "n_samples": self.sampled.samples,
                "poor_fit": bool(self.misfit),
            }
        return fields


def _misfit(rayleigh: MonteCarlo, sampled: MonteCarlo, fit: Array | None) -> str:
    signs = []
    gap = sampled.ee - rayleigh.ee
    chance = _STANDARD_ERRORS * np.hypot(sampled.ee_error, rayleigh.ee_error)
    if rayleigh.ee > 0 and abs(gap) > max(_LARGE_GAP * rayleigh.ee, chance):
        side = "above" if gap > 0 else "below"
        signs.append(f"their EE is {abs(gap) / rayleigh.ee:.1%} {side} the Rayleigh EE")
    if fit is not None and np.isfinite(fit).any() and np.nanmean(fit) < _POOR_FIT:
        signs.append(f"their beams do not fade independently (model fit {np.nanmean(fit):.0%})")
    if not signs:
        return ""
    return (
        f"the paper's model fits these samples badly: {', and '.join(signs)}. "
        "A line of sight, a wrong --array or samples that are much alike can cause this. "
        "The powers were chosen for the model, so other powers may do better on this channel."
    )


def under_fading(problem: Problem, power: Array, channel: Channel, seed: int) -> Fading:
    """Evaluate `power`. If the input has samples that cannot serve, say why."""
    rayleigh = quick_monte_carlo(problem, power, seed)
    samples = channel.samples
    if samples is None:
        return Fading(rayleigh)
    if min(len(user) for user in samples.users) < FEWEST_SAMPLES:
        added = " once its paths are added" if samples.narrowband else ""
        note(
            f"No sampled EE: a user has only one sample{added}, and one sample cannot give an "
            "average over the fading."
        )
        return Fading(rayleigh)
    geometry = channel.geometry
    basis = geometry.basis(problem.n_beams) if geometry.given else None
    beam_domain = in_beams(samples.users, basis)
    if reason := disagreement(beam_domain, problem.users):
        if samples.beside:
            note(
                f"No sampled EE: the samples do not match the Ω beside them: {reason}. "
                "Check --array and --path-loss, or take Ω from the samples with --var."
            )
        else:  # Ω came from the paths one by one, and only their sum can differ from it.
            note(
                "No sampled EE: the sum of the paths changes too little over these snapshots, so "
                "its mean gains differ from Ω. Give more snapshots, or the frequency response."
            )
        return Fading(rayleigh)
    sampled = over_samples(problem, power, beam_domain)
    return Fading(rayleigh, sampled, samples.narrowband, _misfit(rayleigh, sampled, channel.fit))
