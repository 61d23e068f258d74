"""Judge the solutions of F6, P1, P2 and F5: against the truth, and the user's own stages."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.model.rates import NATS_PER_BIT
from beamee.validation.judge.diagnosis import suspects
from beamee.validation.judge.diagnosis.conditions import Filling
from beamee.validation.judge.diagnosis.departures import EVIDENCE, GAINS_ONCE, Cause
from beamee.validation.judge.diagnosis.findings import INHERITED, OWN, Finding
from beamee.validation.judge.diagnosis.formulas import Formulas, blamed, compared, inheriting
from beamee.validation.judge.diagnosis.harm import effects_on_powers
from beamee.validation.judge.diagnosis.measures import distance, error
from beamee.validation.judge.diagnosis.signatures import recognise
from beamee.validation.judge.diagnosis.step import Step
from beamee.validation.judge.stages import Stages

_GAINS = ("k_bar", "gamma", "gamma_tilde")
_FROZEN = (
    "It is right for the frozen variant, which computes Γ once in each MM step. A run of such "
    "steps can cycle, so test your iterates too."
)
_FIRST_F6 = "It is right for η = 0, which the paper uses in its first F6."
_VARIANTS = {
    False: "the exact variant, where Γ follows the powers",
    True: "the frozen variant, where Γ is held fixed",
}


class Guess(NamedTuple):
    """A step that the user's code may have posed, its η for F6 in nats, and its solution."""

    step: Step
    eta: float
    solution: Array


class Solutions:
    """The user's solutions, judged one after another. `eta` is the user's own, if it was given."""

    def __init__(self, formulas: Formulas, eta: float | None, limit: float) -> None:
        self.formulas, self.eta, self.limit = formulas, eta, limit
        self.truth = truth = formulas.truth
        self.variants = [truth, Stages(truth.problem, truth.power, "frozen", truth.eta)]
        self.findings: dict[str, Finding] = {}
        self.values: dict[str, Array] = {}

    def add(self, name: str, given: Array) -> None:
        """Judge the next solution."""
        self.findings[name] = self._judged(name, given)
        self.values[name] = given

    def _judged(self, name: str, given: Array) -> Finding:
        truth, (exact, frozen) = self.truth, self.variants
        finding = compared(truth, name, given, getattr(exact, name), self.limit)
        if finding.ok:
            return finding
        harmless = [(_FROZEN, getattr(frozen, name))]
        if name == "f6":
            harmless += [(_FIRST_F6, variant.p2) for variant in self.variants]
        for remark, right in harmless:
            if (other := compared(truth, name, given, right, self.limit)).ok:
                return replace(other, cause=remark)

        choice = self._choice(given) if name == "next_power" else ""
        # The chosen solution may be wrong, or else a wrong P1 may have led to the wrong choice.
        for stage in (choice, "p1") if choice else ():
            if stage in self.findings and not self.findings[stage].ok:
                return inheriting(finding, self.findings[stage])
        if not np.isfinite(given).all():
            for source in self.formulas.findings.values():
                if source.stage not in self.formulas.values:
                    return inheriting(finding, source)
        guesses = list(self._guesses(name))
        for guess in guesses:
            if guess.step.given and error(truth, name, given, guess.solution) <= self.limit:
                return inheriting(finding, self._source(guess))
        own = self._own(finding, given, guesses)
        if choice == "p2" and self._mixes_variants():
            text = (
                "p1 and p2 are each right, but in different variants, and on this problem the "
                "variants disagree on whether the budget binds"
            )
            return blamed(own, Cause(text, (GAINS_ONCE,)), list(own.conditions))
        return own

    def _choice(self, given: Array) -> str:
        """The stage that Algorithm 3 picks with the user's P1, if `given` is that stage's value."""
        p1 = self.values.get("p1", self.truth.p1)
        total, budget = np.inf if p1 is None else p1.sum(), self.truth.problem.p_max
        # With a total of NaN, the choice depends on how the comparison is written.
        for stage in ("p1", "p2") if np.isnan(total) else ("p2" if total > budget else "p1",):
            values = [self.values[stage]] if stage in self.values else []
            for value in values or (getattr(variant, stage) for variant in self.variants):
                same = np.array_equal(given, value, equal_nan=True)
                if same or distance(given, value) <= self.limit:
                    return stage
        return ""

    def _mixes_variants(self) -> bool:
        """Whether just one of the user's P1 and P2 follows the frozen variant."""
        given = [self.findings[stage] for stage in ("p1", "p2") if stage in self.findings]
        return {finding.cause == _FROZEN for finding in given} == {True, False}

    def _solve(self, step: Step, name: str, eta: float) -> Array:
        problem = self.truth.problem
        if name in ("f6", "p2"):
            return step.solve_f6(problem.xi * max(eta, 0) * (name == "f6"), problem.p_max).power
        if name == "p1" and self.truth.p1 is not None:
            return step.solve_f5(1e3 * max(self.truth.p1.sum(), problem.p_max)).power
        return step.solve_f5(problem.p_max).power

    def _guesses(self, name: str) -> Iterator[Guess]:
        """Both variants, with the user's formulas and with the true ones."""
        truth, formulas = self.truth, self.formulas
        own = {stage: value for stage, value in formulas.values.items() if stage != "gradient"}
        differ = any(formulas.findings[stage].error > 1e-7 for stage in own)
        for variant in self.variants:
            frozen = variant.de == "frozen"
            yield Guess(Step(truth, {}, frozen), truth.eta * NATS_PER_BIT, getattr(variant, name))
            if differ:
                step = Step(truth, own, frozen, formulas.form)
                eta = step.eta if self.eta is None else self.eta * NATS_PER_BIT
                yield Guess(step, eta, self._solve(step, name, eta))

    def _source(self, guess: Guess) -> Finding:
        """The formula with the largest error, among those that the step is made of."""
        findings = [self.formulas.findings[stage] for stage in guess.step.given]
        faults = [finding for finding in findings if finding.fault in (OWN, INHERITED)]
        return self.formulas.promoted(max(faults or findings, key=lambda f: f.error).stage)

    def _own(self, finding: Finding, given: Array, guesses: list[Guess]) -> Finding:
        truth, name, limit = self.truth, finding.stage, self.limit
        pairs = [
            (Filling(step, name, given, eta), Filling(step, name, solution, eta))
            for step, eta, solution in guesses
        ]
        # The step that the user meant is the one with the most nearly equal marginal rates.
        pairs.sort(
            key=lambda p: max(p[0].unevenness, 1e-6) + 1e-3 * distance(p[0].power, p[1].power)
        )
        filling, right = pairs[0]

        off = min(error(truth, name, given, guess.solution) for guess in guesses)
        near = min(limit, 0.1 * off)
        usual = chain(
            *(suspects.of_any_stage(truth, guess.solution) for guess in guesses),
            suspects.of_solution(name, self.variants),
        )
        cause = suspects.named(truth, name, given, usual, near)
        if name == "next_power" and not cause.text:
            # Solving the wrong subproblem matters more than a small error in solving it.
            others = suspects.of_solution(name, self.variants)
            rough = suspects.named(truth, name, given, others, min(off / 30, 30 * limit))
            cause = rough._replace(text=f"{EVIDENCE}this: {rough.text}") if rough.text else cause
        f6_is_right = "f6" in self.findings and self.findings["f6"].ok
        cause = cause if cause.text else recognise(pairs, limit, f6_is_right)
        if not cause.text or (cause.text.startswith(EVIDENCE) and not cause.departures):
            factor = suspects.named(
                truth, name, given, suspects.constant_factor(given, right.power), near
            )
            cause = factor if factor.text else cause

        conditions = filling.failures(right.unspent < 1e-6, limit)
        if np.isfinite(given).all() and given.any():
            whose = ", with your own earlier stages" if filling.step.given else ""
            tested = f"These powers are tested in {_VARIANTS[filling.step.frozen]}{whose}"
            conditions.insert(0, f"{tested}, because they fit that variant best.")
        doubtful = [
            stage
            for stage, earlier in self.formulas.findings.items()
            if stage in _GAINS and earlier.fault == OWN and earlier.error > limit
        ]
        if doubtful:
            conditions.append(
                f"Mend {doubtful[0]} first. If your code computes {doubtful[0]} again inside the "
                "MM step, the same bug may explain this fault."
            )
        effects = effects_on_powers(truth, given, right.power)
        return replace(blamed(finding, cause, conditions), effects=effects)
