"""Run many cases, on this machine's cores or on a Dask cluster."""

import hashlib
import operator
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from beamee.convex.backends import choose_solver
from beamee.io.records import jsonable
from beamee.model.inputs import Array, choice, count
from beamee.validation.suites import constrained_levels
from beamee.validation.suites.campaign_log import CampaignLog, Outcome
from beamee.validation.suites.cases import SIZES, Case, draw_case
from beamee.validation.suites.constrained_cases import constrain
from beamee.validation.suites.levels import compare
from beamee.validation.suites.objective_cases import with_objective
from beamee.workers.cluster import on_cluster
from beamee.workers.processes import apart
from beamee.workers.threads import aside, in_threads


@dataclass(frozen=True, eq=False)
class Campaign:
    """What fixes each case. `channel_arguments` are the flags that load `channels` again."""

    seed: int = 0
    largest: str = "paper"
    channels: Sequence[tuple[str, Sequence[Array]]] = ()
    channel_arguments: Sequence[str] = ()
    solver: str | None = None
    constraints: bool = False
    objectives: bool = False

    def __post_init__(self) -> None:
        count("seed", self.seed, least=0)
        choice("size", self.largest, SIZES)
        if self.solver is not None:
            choose_solver(self.solver)

    def settings(self) -> dict[str, Any]:
        """What a log must share with this campaign to be part of it."""
        channels = {
            name: hashlib.sha256(b"".join(matrix.tobytes() for matrix in omega)).hexdigest()[:16]
            for name, omega in self.channels
        }
        named: dict[str, Any] = {"solver": self.solver} if self.solver else {}
        named |= {"constraints": True} if self.constraints else {}
        if self.objectives:
            named["objectives"] = True
        return {"seed": self.seed, "largest": self.largest, "channels": channels, **named}

    def case(self, index: int) -> Case:
        """The case with this index."""
        case = draw_case(self.seed, index, self.largest, self.channels)
        if self.objectives:
            return with_objective(case, self.seed, index, self.constraints)
        return constrain(case, self.seed, index) if self.constraints else case

    def replay(self, index: int) -> str:
        """The command that runs one case again."""
        flags = ["--seed", str(self.seed), "--largest", self.largest, "--case", str(index)]
        flags += ["--solver", self.solver] if self.solver else []
        if self.constraints:
            flags.append("--constraints")
        if self.objectives:
            flags.append("--objectives")
        return shlex.join(["beamee", "validate", *self.channel_arguments, *flags])


def run_case(index: int, case: Case, solver: str | None) -> Outcome:
    """One case's outcome. It holds no timing, so that a rerun gives the same."""
    extended = case.problem.constrained or case.objective != "ee"
    with threadpool_limits(1):  # The last bits of a BLAS result depend on its threads.
        # One helper thread for the whole case is quicker than one for each conic solve.
        findings = aside(constrained_levels.compare if extended else compare, case, solver)
    return jsonable(
        {
            "index": index,
            "family": case.family,
            "problem": repr(case.problem),
            "verdict": "fail" if findings.failures else "tie" if findings.tie else "pass",
            "iterations": findings.iterations,
            "not_unique": findings.not_unique,
            "unresolved": False,  # Only an older log can hold a case that was left uncompared.
            "errors": findings.errors,
            "failures": findings.failures[:10],
        }
    )


def run_campaign(
    campaign: Campaign,
    indices: Sequence[int],
    jobs: int = 1,
    scheduler: str | None = None,
    log: CampaignLog | None = None,
    progress: Callable[[list[Outcome]], object] | None = None,
) -> list[Outcome]:
    """The outcomes of `indices`, in order. Those already in `log` are not run again."""
    jobs = count("jobs", jobs)
    known = log.outcomes if log else {}
    outcomes = [known[index] for index in indices if index in known]
    pending = [index for index in indices if index not in known]
    if pending and log:
        log.require_same_software()

    def keep(outcome: Outcome) -> None:
        if log:
            log.append(outcome)
        outcomes.append(outcome)
        if progress:
            progress(outcomes)

    def run(index: int) -> Outcome:
        call = partial(run_case, index, campaign.case(index), campaign.solver)
        return apart(call) if jobs > 1 else call()

    jobs = min(jobs, len(pending))
    if scheduler and pending:
        calls = [partial(run_case, i, campaign.case(i), campaign.solver) for i in pending]
        on_cluster(operator.call, calls, scheduler, keep)
    elif jobs > 1:
        # Compile once here, not in every worker.
        run_case(0, replace(campaign, seed=0, largest="tiny", channels=()).case(0), None)
        in_threads(run, pending, jobs, keep)
    else:
        for index in pending:
            keep(run(index))
    return sorted(outcomes, key=lambda outcome: outcome["index"])
