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
    """Bound the global maximum of the DE problem's EE, or of its least rate, from both sides.

    The bounds are valid at any size, also at the time limit and after Ctrl-C.

    Args:
        gap: stop once upper <= lower * (1 + gap).
        time_limit: in seconds, for this call.
        start: feasible (K, M) powers as the first incumbent. Default: the result of `search`
            with this `seed`, which may use half of the time.
        max_nodes: also stop after about this many nodes, which is the same on every machine.
        jobs: cores to use. Default: all. They make the run faster, but do not change its nodes.
        checkpoint: a file that keeps the open nodes. If it exists, the run goes on from it.
        max_memory: gigabytes for the open nodes. Beyond it the bound stays valid, but may stall.
        progress: called now and then with (nodes, lower, upper).
        objective: "ee" or "max_min", with the problem's weights, floors and limits. For the sum
            rate, pass `problem.for_sum_rate()`.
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
