"""Judge the formulas, from K̄ to the gradient: against the truth, and against the user's own."""

from dataclasses import replace
from typing import Any

import numpy as np

from beamee.model.inputs import Array
from beamee.validation.judge.diagnosis import suspects
from beamee.validation.judge.diagnosis.departures import Cause, suggested
from beamee.validation.judge.diagnosis.findings import INHERITED, OWN, Finding
from beamee.validation.judge.diagnosis.harm import effects_of
from beamee.validation.judge.diagnosis.implied import (
    FORMS,
    INPUTS,
    completed,
    gamma_from,
    gamma_tilde_from,
    implied,
    inputs_of,
    kappa_of,
    usable,
)
from beamee.validation.judge.diagnosis.measures import error, errors, largest, percent, place
from beamee.validation.judge.stages import Stages

_OVER_NOISE = "Your K̄ is divided by σ² here. That factor cancels in the rate."


def compared(truth: Stages, name: str, given: Array, right: Any, limit: float) -> Finding:
    """A finding with only the comparison filled in."""
    size, worst = error(truth, name, given, right), largest(errors(truth, name, given, right))
    values = float(given[worst]), float(np.asarray(right)[worst])
    return Finding(name, size <= limit, size, worst, *values)


def blamed(finding: Finding, cause: Cause, conditions: list[str]) -> Finding:
    """The finding of a stage that is wrong in itself."""
    return replace(
        finding,
        fault=OWN,
        cause=cause.text,
        conditions=tuple(conditions),
        departures=tuple(map(str, cause.departures)),
        advice=cause.advice,
    )


def inheriting(finding: Finding, source: Finding) -> Finding:
    """The finding of a stage that is wrong only because `source` is."""
    origin = source.source or source.stage
    return replace(finding, fault=INHERITED, source=origin, cause=source.cause)


class Formulas:
    """The user's formulas, judged one after another.

    Attributes:
        values: those so far that later stages can be worked out from.
        form: the way of writing the rate that fits the user's.
    """

    def __init__(self, truth: Stages, tolerance: float) -> None:
        self.truth, self.tolerance = truth, tolerance
        self.findings: dict[str, Finding] = {}
        self.values: dict[str, Array] = {}
        self.form = FORMS[0]
        self._given: dict[str, Array] = {}
        self._implied: dict[str, Any] = {}

    def _error(self, name: str, value: Any) -> float:
        return error(self.truth, name, self._given[name], value)

    def add(self, name: str, given: Array) -> None:
        """Judge the next stage."""
        truth, right = self.truth, getattr(self.truth, name)
        shift: Any = 0.0
        if name in ("r_plus", "r_minus"):
            offset = suspects.noise_offset(truth)
            nearer = np.abs(given + offset - right).sum() < np.abs(given - right).sum()
            in_nats = error(truth, name, given, (right - offset) * np.log(2)) <= self.tolerance
            shift = offset if nearer and not in_nats else 0.0
        self._given[name] = given + shift
        finding = compared(truth, name, given, right - shift, self.tolerance)
        if finding.ok and np.any(shift):
            finding = replace(finding, cause=_OVER_NOISE)
        self.findings[name] = finding if finding.ok else self._traced(finding)
        if usable(name, given, truth):
            self.values[name] = self._given[name]

    def _traced(self, finding: Finding) -> Finding:
        """Find out whether a wrong stage is wrong by inheritance or in itself."""
        name = finding.stage
        earlier = [self.findings[stage] for stage in INPUTS[name] if stage in self.findings]
        if not np.isfinite(self._given[name]).all():
            for source in earlier:
                if source.stage not in self.values:
                    return inheriting(finding, source)
            return self._own(finding, getattr(self.truth, name))

        candidates = list(implied(self.truth, name, self.values))
        form, nearest = min(candidates, key=lambda pair: self._error(name, pair[1]))
        if inputs_of(name, self.values) and self._error(name, nearest) <= self.tolerance:
            self.form = form if form != FORMS[0] else self.form
            return inheriting(finding, self.source_of(name))
        own = self._own(finding, candidates[0][1])
        # Where Algorithm 2 has not settled, its quantities stem from different iterations.
        for source in earlier:
            if source.fault == OWN and suspects.EARLY in source.cause:
                small = name == "gamma_tilde" and finding.error < 30 * source.error < 0.3
                values = np.array([value for _, value in candidates])
                spread = np.ptp(values, axis=0).max()
                among = np.abs(self._given[name] - nearest).max() <= spread
                if suspects.EARLY in own.cause or (not own.cause and (small or among)):
                    return inheriting(finding, source)
        return own

    def source_of(self, name: str) -> Finding:
        """The earlier stage that does most to make `name` wrong. It is a fault from now on."""
        truth, inputs = self.truth, inputs_of(name, self.values)
        off, before = [], 0.0
        for count, stage in enumerate(inputs, 1):
            first = dict(list(inputs.items())[:count])
            now = error(truth, name, completed(truth, first, self.form)[name], getattr(truth, name))
            off.append((now - before, stage))
            before = now
        wrong = [pair for pair in off if not self.findings[pair[1]].ok]
        return self.promoted(max(wrong or off)[1])

    def promoted(self, name: str) -> Finding:
        """The finding of a stage that has spoilt a later one, even from within the tolerance."""
        finding = self.findings[name]
        if finding.fault not in (OWN, INHERITED):
            right = completed(self.truth, inputs_of(name, self.values))[name]
            self.findings[name] = self._own(finding, right)
        return self.findings[name]

    def _own(self, finding: Finding, right: Any) -> Finding:
        name = finding.stage
        self._implied[name] = right
        conditions = [self._difference(name, right)]
        if finding.ok:
            conditions.append(
                "This error is within the tolerance, but it explains a later stage's larger error."
            )
        return blamed(finding, self._cause(name), conditions)

    def _cause(self, name: str) -> Cause:
        truth, given = self.truth, self._given[name]
        if not np.isfinite(given).all():
            return Cause("the values include NaN or infinity")
        # The user's code need not use the values that it shows, so try the true ones too.
        own = inputs_of(name, self.values)
        for inputs in (own, {}) if own else ({},):
            right = completed(truth, inputs)[name]
            # A cause must explain the values far better than the right formula does.
            limit = min(self.tolerance, 0.1 * self._error(name, right))
            for each in (
                suspects.of_formula(truth, name, inputs),
                suspects.constant_factor(given, right),
            ):
                if (cause := suspects.named(truth, name, given, each, limit)).text:
                    return cause
        if name == "gamma" and suspects.unsettled_gamma(truth, given):
            return suggested(f"this: {suspects.EARLY}, or its update of Φ̃ is slightly off")
        return Cause()

    def _difference(self, name: str, right: Any) -> str:
        """The worst entry, and how widely the error is spread."""
        truth, given = self.truth, self._given[name]
        each = errors(truth, name, given, right)
        worst = largest(each)
        moved = error(truth, name, right, getattr(truth, name)) > self.tolerance
        subject = f"At {place(worst, name)}, your value" if worst else "Your value"
        verb = "your earlier stages imply" if moved else "it should be"
        text = f"{subject} is {given[worst]:.8g}, but {verb} {np.asarray(right)[worst]:.8g}."
        wrong = each > self.tolerance
        if each.size > 1 and wrong.any():
            sides = {"high": (given > right)[wrong].all(), "low": (given < right)[wrong].all()}
            how = next((f"too {side}" for side, holds in sides.items() if holds), "off")
            text += f" The stage is {how} in {wrong.sum()} of its {each.size} entries."
        return text

    def _fixed_point(self) -> str:
        """How well the user's Γ and Γ̃ meet the two equations of Algorithm 2."""
        truth, gamma, tilde = self.truth, self.values["gamma"], self.values["gamma_tilde"]
        first = self._error("gamma", gamma_from(truth, kappa_of(truth, self.values), tilde))
        second = self._error("gamma_tilde", gamma_tilde_from(truth, gamma))
        first_miss, second_miss = (percent(round(miss, 10)) for miss in (first, second))
        return (
            f"Your Γ and Γ̃ miss the equation Γ = Ξ(Φ̃⁻¹K̄⁻¹) by {first_miss}, and the equation "
            f"Γ̃ = Π(Φ⁻¹Λ) by {second_miss}. Both equations must hold when Algorithm 2 ends."
        )

    def _alone(self, name: str) -> Array:
        """The true value, spoilt by this stage's own fault and by no other."""
        given, right, true = self._given[name], self._implied[name], getattr(self.truth, name)
        if name in ("gamma", "gamma_tilde", "delta"):
            return np.where(right > 0, true * given / right, given)
        return true + (given - right)

    def finished(self) -> list[Finding]:
        """The findings, with the harm of each own fault."""
        findings = []
        for name, finding in self.findings.items():
            if finding.fault == OWN:
                alone, conditions = {name: self._alone(name)}, finding.conditions
                if name == "gamma" and {"gamma", "gamma_tilde"} <= set(self.values):
                    conditions += (self._fixed_point(),)
                    k_bar_right = "k_bar" not in self.findings or self.findings["k_bar"].ok
                    if k_bar_right and self.findings["gamma_tilde"].fault != OWN:
                        alone["gamma_tilde"] = self.values["gamma_tilde"]  # They come as a pair.
                effects = effects_of(self.truth, alone, self.form)
                finding = replace(finding, effects=effects, conditions=conditions)
            findings.append(finding)
        return findings
