"""Share the work between the tree of boxes and the tree of slabs.

Each bounds the whole problem, so the lower of their bounds holds. Boxes can close any gap, but
slowly if users have several modes. Slabs narrow a wide gap quickly, but only down to a floor. Work
is counted in batches, not seconds, so that a run does not depend on the machine.
"""

import bisect
import math

from beamee.reference.bounds.tree import Tree

TRIAL = 16  # batches that a tree gets before it is judged
_HORIZON = 8  # times the work so far
_LEAST_SHARE = 1 / 20  # for the tree that looks worse, since a forecast can be wrong
_CLEARLY = 0.6  # Slabs cannot finish, so they must promise this share of the boxes' gap.


def forecast(tree: Tree, lower: float, work: float) -> float:
    """The gap after this much work, if each doubling shrinks it as the last one did."""
    half = max(bisect.bisect(tree.progress, (tree.work / 2, math.inf)) - 1, 0)
    earlier, before = tree.progress[half]
    gap = max(tree.upper - lower, 0.0)
    if not (earlier < tree.work and before > lower):
        return gap
    doublings = math.log(work / tree.work) / math.log(tree.work / earlier)
    return gap * min(gap / (before - lower), 1.0) ** doublings


def next_tree(trees: dict[str, Tree], lower: float) -> Tree | None:
    """The tree to work on, if any is worth it. `lower` is the incumbent's value."""
    live = [tree for tree in trees.values() if tree.live]
    if len(live) < 2:
        return live[0] if live else None
    boxes, slabs = trees["boxes"], trees["slabs"]
    total = boxes.work + slabs.work
    behind = min(live, key=lambda tree: tree.work)
    if behind.work < max(TRIAL, _LEAST_SHARE * total):
        return behind
    of_boxes, of_slabs = (forecast(tree, lower, _HORIZON * total) for tree in (boxes, slabs))
    return slabs if of_slabs < _CLEARLY * of_boxes else boxes
