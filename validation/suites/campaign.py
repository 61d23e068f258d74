"""Run many cases, on this machine's cores or on a Dask cluster."""

import hashlib
import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import beamee
from beamee.io.records import jsonable
from beamee.model.inputs import Array, InputError, choice, count
from beamee.validation.suites.campaign_log import CampaignLog, Outcome
from beamee.validation.suites.cases import SIZES, Case, draw_case
from beamee.validation.suites.levels import compare


@dataclass(frozen=True, eq=False)
class Campaign:
    """What fixes each case. `channel_arguments` are the flags that load `channels` again."""

    seed: int = 0
    largest: str = "paper"
    channels: Sequence[tuple[str, Sequence[Array]]] = ()
    channel_arguments: Sequence[str] = ()

    def __post_init__(self) -> None:
        count("seed", self.seed, least=0)
        choice("size", self.largest, SIZES)

    def settings(self) -> dict[str, Any]:
        """What a log must share with this campaign to be part of it."""
        channels = {
            name: hashlib.sha256(b"".join(matrix.tobytes() for matrix in omega)).hexdigest()[:16]
            for name, omega in self.channels
        }
        return {"seed": self.seed, "largest": self.largest, "channels": channels}

    def case(self, index: int) -> Case:
        """The case with this index."""
        return draw_case(self.seed, index, self.largest, self.channels)

    def replay(self, index: int) -> str:
        """The command that runs one case again."""
        flags = ["--seed", str(self.seed), "--largest", self.largest, "--case", str(index)]
        return shlex.join(["beamee", "validate", *self.channel_arguments, *flags])


def code_digest() -> str:
    """A digest of the source that decides a verdict."""
    digest = hashlib.sha256(beamee.__version__.encode())
    for package in ("model", "fast", "reference", "validation"):
        for path in sorted(Path(beamee.__file__).with_name(package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def run_case(index: int, case: Case) -> Outcome:
    """One case's outcome. It holds no timing, so that a rerun gives the same."""
    with threadpool_limits(1):  # The last bits of a BLAS result depend on its threads.
        findings = compare(case)
    return jsonable(
        {
            "index": index,
            "family": case.family,
            "problem": repr(case.problem),
            "verdict": "fail" if findings.failures else "tie" if findings.tie else "pass",
            "iterations": findings.iterations,
            "not_unique": findings.not_unique,
            "errors": findings.errors,
            "failures": findings.failures[:10],
        }
    )


def _on_joblib(campaign: Campaign, indices: list[int], jobs: int) -> Iterator[Outcome]:
    if jobs > 1 and len(indices) > 1:  # Compile once here, not in every worker.
        compare(draw_case(0, 0, "tiny"))
    parallel = Parallel(min(jobs, len(indices)), return_as="generator_unordered", batch_size=1)
    yield from parallel(delayed(run_case)(index, campaign.case(index)) for index in indices)


def _on_dask(campaign: Campaign, indices: list[int], scheduler: str) -> Iterator[Outcome]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            "--scheduler needs the dask extra: pip install 'dask[distributed]'"
        ) from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
            digests = set(client.run(code_digest).values())
        except (TimeoutError, ImportError) as error:
            raise InputError(f"{scheduler} has no workers with beamee installed: {error}") from None
        if digests != {code_digest()}:
            raise InputError(f"the workers of {scheduler} run another version of beamee")
        futures = [
            client.submit(run_case, index, campaign.case(index), pure=False) for index in indices
        ]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()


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
    if pending:
        if log:
            log.require_same_software()
        stream = (
            _on_dask(campaign, pending, scheduler)
            if scheduler
            else _on_joblib(campaign, pending, jobs)
        )
        for outcome in stream:
            if log:
                log.append(outcome)
            outcomes.append(outcome)
            if progress:
                progress(outcomes)
    return sorted(outcomes, key=lambda outcome: outcome["index"])
