"""The front door to the global certificate."""

import math
import time
from pathlib import Path

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from beamee.batches import cores
from beamee.io.atomic import PathLike
from beamee.io.checkpoints import Checkpoint
from beamee.model.inputs import Array, count, number
from beamee.model.problem import Problem, feasible_start, require_problem
from beamee.objectives.named import Objective
from beamee.objectives.only_ee import require_certifiable
from beamee.runs.certificate import Certificate
from beamee.runs.settings import Progress
from beamee.solving import search_until, solve

_CLIMB_STEPS = 100  # from a relaxed optimum


def certify(
    problem: Problem,
    gap: float = 1e-4,
    time_limit: float = 60.0,
    *,
    start: ArrayLike | None = None,
    seed: int = 0,
    max_nodes: int | None = None,
    jobs: int | None = None,
    checkpoint: PathLike | None = None,
    max_memory: float = 2.0,
    progress: Progress | None = None,
    objective: Objective = "ee",
) -> Certificate:
    """Prove a lower and an upper bound on the global optimum, by branch and bound.

    The method splits the allocations into regions, called nodes, and bounds the objective in each.
    The bounds refer to the rates of the deterministic equivalent. They are valid for a problem of
    any size, even if the run ends at its time limit or through Ctrl-C. See
    `docs/guides/certify.md`.

    Args:
        problem: The `Problem` whose optimum is to be bounded.
        gap: The relative gap to reach. The run stops once `upper <= lower * (1 + gap)`.
        time_limit: The time limit for this call, in seconds.
        start: Feasible (K, M) powers in watts, which give the first lower bound. The default is the
            answer of `beamee.search`, which may use up to half of the time.
        seed: The seed of that search.
        max_nodes: If this is given, the run also stops after about this many nodes. Unlike the time
            limit, it stops at the same place on every machine.
        jobs: The number of cores to use. The default is all of them. More cores make the run
            faster, but do not change which nodes it visits.
        checkpoint: The path of a file in which the unfinished nodes are kept. If the file exists,
            the run continues from it.
        max_memory: The memory for the unfinished nodes, in gigabytes. If the run needs more, the
            upper bound stays valid but may stop improving.
        progress: A function that is called from time to time with the number of nodes, the lower
            bound and the upper bound.
        objective: "ee" for the energy efficiency, or "max_min" for the smallest rate. The problem's
            weights, floors and limits apply to both. To bound the sum rate, pass
            `problem.for_sum_rate()` as the problem.

    Returns:
        A `Certificate` with the bounds `lower` and `upper`, and the best allocation found.

    Examples:
        No allocation is more than 0.01% better than the one that was found.

        >>> import beamee
        >>> problem = beamee.Problem([[[4e-12, 3e-12]], [[1e-12, 2e-12]]])
        >>> certificate = beamee.certify(problem, gap=1e-4)
        >>> print(certificate.status)
        certified
        >>> round(certificate.lower, 3), round(certificate.upper, 3)
        (0.379, 0.379)
    """
    began = time.monotonic()
    require_problem(problem)
    name = require_certifiable(objective)
    gap, time_limit = number("gap", gap, positive=True), number("time_limit", time_limit)
    seed, power = count("seed", seed, least=0), feasible_start(problem, start)
    nodes = math.inf if max_nodes is None else count("max_nodes", max_nodes)
    jobs, memory = cores(jobs), 1e9 * number("max_memory", max_memory, positive=True)
    kept = None if checkpoint is None else Checkpoint(Path(checkpoint), problem, name)
    earlier = kept.read(gap) if kept else None
    from beamee.reference.bounds import branch_and_bound

    def climb(power: Array) -> Array:
        return solve(problem, "newton", power, objective=name, max_iterations=_CLIMB_STEPS).power

    def report(nodes: int, lower: float, upper: float) -> None:
        if kept and kept.due:
            kept.write(run.state())
        if progress:
            progress(nodes, lower, upper)

    interrupted = False
    if start is None and "boxes_bound" not in (earlier or ()):  # Else the search is done.
        try:
            power = search_until(problem, name, seed, 1.0, 1, None, began + time_limit / 2).power
        except KeyboardInterrupt:
            interrupted = True
    limits = branch_and_bound.Limits(gap, began, time_limit, nodes, jobs, memory)
    # This runs after Ctrl-C too, and on a busy machine BLAS would wait seconds for its threads.
    with threadpool_limits(1):
        run = branch_and_bound.Run(problem, name, power, climb, limits)
        if earlier is not None:
            run.resume(earlier)
    found = branch_and_bound.certify(run, report, interrupted)
    if kept:
        kept.write(run.state())
    return found
