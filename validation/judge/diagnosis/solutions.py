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
from beamee.validation.judge.diagnosis.departures import EVIDENCE
from beamee.validation.judge.diagnosis.findings import INHERITED, OWN, Finding
from beamee.validation.judge.diagnosis.formulas import Formulas, blamed, compared, inheriting
from beamee.validation.judge.diagnosis.harm import effects_on_powers
from beamee.validation.judge.diagnosis.measures import distance, error
from beamee.validation.judge.diagnosis.signatures import recognise
from beamee.validation.judge.diagnosis.step import Step
from beamee.validation.judge.stages import Stages

_GAINS = ("k_bar", "gamma", "gamma_tilde")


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
        self.readings = [truth, Stages(truth.problem, truth.power, "frozen", truth.eta)]
        self.findings: dict[str, Finding] = {}
        self.values: dict[str, Array] = {}

    def add(self, name: str, given: Array) -> None:
        """Judge the next solution."""
        self.findings[name] = self._judged(name, given)
        self.values[name] = given

    def _judged(self, name: str, given: Array) -> Finding:
        truth, (exact, frozen) = self.truth, self.readings
        finding = compared(truth, name, given, getattr(exact, name), self.limit)
        if finding.ok:
            return finding
        harmless = [("it follows the frozen reading, which is no fault", getattr(frozen, name))]
        if name == "f6":
            harmless += [
                ("it has η = 0, as the paper's first F6 does", r.p2) for r in self.readings
            ]
        for remark, right in harmless:
            if (other := compared(truth, name, given, right, self.limit)).ok:
                return replace(other, cause=remark)

        # Algorithm 3 only chooses between P1's solution and P2's.
        if name == "next_power" and (chosen := self._chosen()) in self.values:
            same = np.array_equal(given, self.values[chosen], equal_nan=True)
            near = same or distance(given, self.values[chosen]) <= self.limit
            if near and not self.findings[chosen].ok:
                return inheriting(finding, self.findings[chosen])
        if not np.isfinite(given).all():
            for source in self.formulas.findings.values():
                if source.stage not in self.formulas.values:
                    return inheriting(finding, source)
        guesses = list(self._guesses(name))
        for guess in guesses:
            if guess.step.given and error(truth, name, given, guess.solution) <= self.limit:
                return inheriting(finding, self._source(guess))
        return self._own(finding, given, guesses)

    def _chosen(self) -> str:
        """Which of P1's and P2's solutions the user's next iterate should be."""
        p1 = self.values.get("p1", self.truth.p1)
        return "p2" if p1 is None or p1.sum() > self.truth.problem.p_max else "p1"

    def _solve(self, step: Step, name: str, eta: float) -> Array:
        problem = self.truth.problem
        if name in ("f6", "p2"):
            return step.solve_f6(problem.xi * max(eta, 0) * (name == "f6"), problem.p_max).power
        if name == "p1" and self.truth.p1 is not None:
            return step.solve_f5(1e3 * max(self.truth.p1.sum(), problem.p_max)).power
        return step.solve_f5(problem.p_max).power

    def _guesses(self, name: str) -> Iterator[Guess]:
        """Both readings, with the user's formulas and with the true ones."""
        truth, formulas = self.truth, self.formulas
        own = {stage: value for stage, value in formulas.values.items() if stage != "gradient"}
        differ = any(formulas.findings[stage].error > 1e-7 for stage in own)
        for reading in self.readings:
            frozen = reading.de == "frozen"
            yield Guess(Step(truth, {}, frozen), truth.eta * NATS_PER_BIT, getattr(reading, name))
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
        # The step that the user meant is the one in which the levels are most nearly equal.
        pairs.sort(
            key=lambda p: max(p[0].unevenness, 1e-6) + 1e-3 * distance(p[0].power, p[1].power)
        )
        filling, right = pairs[0]

        near = min(limit, 0.1 * min(error(truth, name, given, guess.solution) for guess in guesses))
        usual = chain(
            *(suspects.of_any_stage(truth, guess.solution) for guess in guesses),
            suspects.of_solution(name, self.readings),
        )
        cause = suspects.named(truth, name, given, usual, near)
        cause = cause if cause.text else recognise(pairs, limit)
        if not cause.text or (cause.text.startswith(EVIDENCE) and not cause.departures):
            factor = suspects.named(
                truth, name, given, suspects.constant_factor(given, right.power), near
            )
            cause = factor if factor.text else cause

        conditions = filling.failures(right.unspent < 1e-6, limit)
        if np.isfinite(given).all():
            reading = "frozen" if filling.step.frozen else "exact"
            whose = ", with your own earlier stages" if filling.step.given else ""
            conditions.insert(
                0, f"It fits the {reading} reading best{whose}. Levels are in nats/W."
            )
        doubtful = [
            stage
            for stage, earlier in self.formulas.findings.items()
            if stage in _GAINS and earlier.fault == OWN and earlier.error > limit
        ]
        if doubtful:
            conditions.append(
                f"Mend {doubtful[0]} first: if your step computes it anew, that may be the reason."
            )
        effects = effects_on_powers(truth, given, right.power)
        return replace(blamed(finding, cause, conditions), effects=effects)
