"""How "waterfill" and "newton" end on tiny problems that are known to be feasible.

Exits with 1 if an ending is false, or if 0.2% of a family's problems or more end unexplained.
"""

import argparse
import sys
from collections import Counter

from threadpoolctl import threadpool_limits

import beamee
from beamee.validation.suites.feasible_cases import ENDINGS, draw_feasible_case, ending_of

METHODS = ("waterfill", "newton")
SPREADS_DB = (30, 80)
MOST_UNEXPLAINED = 0.002


def count_endings(seed: int, cases: int, spread_db: float) -> bool:
    """Print one family's endings, and say whether it passes."""
    counts = {method: Counter[str]() for method in METHODS}
    unexplained = set()
    for index in range(cases):
        problem = draw_feasible_case(seed, index, spread_db).problem
        for method in METHODS:
            result = beamee.solve(problem, method)
            ending = ending_of(result)
            counts[method][ending] += 1
            if ending != "converged":
                print(f"  case {index}, {method}: {ending} ({result.status})", flush=True)
            if ending == "unexplained":
                unexplained.add(index)
    print(f"Users up to {spread_db} dB apart, seed {seed}, {cases} problems:")
    for method in METHODS:
        print(f"  {method}:", ", ".join(f"{counts[method][name]} {name}" for name in ENDINGS))
    print(f"  {len(unexplained) / cases:.3%} end unexplained by either method", flush=True)
    honest = not any(counts[method]["false"] for method in METHODS)
    return honest and len(unexplained) < MOST_UNEXPLAINED * cases


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", type=int, default=3000, help="in each family")
    options = parser.parse_args()
    with threadpool_limits(1):
        passed = [count_endings(options.seed, options.cases, spread) for spread in SPREADS_DB]
    sys.exit(0 if all(passed) else 1)
