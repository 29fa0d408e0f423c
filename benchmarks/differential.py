"""Compare `optimize`, the line with `ward_reduce` and the paper's route with stock PyPSA on random studies.

python -m benchmarks.differential --count 10000 --workers 2   # resumes where it stopped
python -m benchmarks.differential --first 30000 --count 300 --routes line   # with edits after the line
python -m benchmarks.differential --first 50000 --count 300 --routes optimize   # losses, stores, expansion
python -m benchmarks.differential --shrink 4711               # the fewest parts that still differ
"""

import argparse
import gc
import json
import logging
import signal
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from tests.support.comparison import ROUTES, compare
from tests.support.random_studies import Recipe

RESULTS = Path(__file__).parent / "results" / "differential.jsonl"
_MOST_SECONDS = 240  # of one study, which takes a few
_EXCUSES = {
    "warned": "warned of shedding",
    "needed_shedding": "infeasible without the shedding that was left out",
    "needed_keep": "that broke a limit in a later window, and agreed under the keep= that expand advised",
    "misfit": "warned or failed on a study that needs the full network",
    "unpriced": "with NaN for a price or a dual that a kept branch may hide",
    "quadratic_failure": "on which HiGHS's quadratic solver gave up",
}
_OF_THE_LINE = {
    "edits": "with edits after it",
    "edit_named": "warned of an edit",
    "agrees_anyway": "warned of an edit, and agreed all the same",
    "edit_refused": "refused an edit",
}


def shrink(recipe: Recipe, routes: list[str]) -> Recipe:
    """Leave out runs of parts, ever shorter."""
    for size in (8, 3, 1):
        parts = recipe.parts
        for start in range(0, len(parts), size):
            if compare(smaller := recipe.without(*parts[start : start + size]), routes)["differs"]:
                recipe = smaller
    return recipe


def _quiet() -> None:
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    _load_compiled_loops()
    gc.freeze()


def _load_compiled_loops() -> None:
    """Numba takes most of a second for that, which only the large studies that it is meant for would pay."""
    for parts in (("storage", "interior", "whole"), ("units", "linearised", "interior", "by_unit")):
        compare(Recipe(0, parts), ["optimize"])


def _compare_seed(seed: int, routes: list[str]) -> dict[str, Any]:
    """A route that never ends differs too."""
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.alarm(_MOST_SECONDS)
    try:
        return compare(Recipe.draw(seed), routes)
    except KeyboardInterrupt:
        if signal.alarm(0):  # time was left, so this is the user's Ctrl-C
            raise
        return {"seed": seed, "stock": "unknown", "differs": [f"no end in {_MOST_SECONDS} s"]}
    finally:
        signal.alarm(0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help="where to start")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--routes", nargs="+", choices=ROUTES, default=list(ROUTES))
    parser.add_argument("--shrink", type=int, metavar="SEED")
    parser.add_argument("--again", action="store_true", help="repeat the studies that differed")
    chosen = parser.parse_args()
    _quiet()
    if chosen.shrink is not None:
        smallest = shrink(Recipe.draw(chosen.shrink), chosen.routes)
        print(smallest, *compare(smallest, chosen.routes)["differs"], sep="\n")
        return
    RESULTS.parent.mkdir(exist_ok=True)
    RESULTS.touch()
    rows = {row["seed"]: row for row in map(json.loads, RESULTS.read_text().splitlines())}
    wanted = range(chosen.first, chosen.first + chosen.count)
    seeds = [k for k in wanted if k not in rows or (chosen.again and rows[k]["differs"])]
    with ProcessPoolExecutor(chosen.workers, initializer=_quiet) as pool, RESULTS.open("a") as file:
        try:
            for task in as_completed([pool.submit(_compare_seed, seed, chosen.routes) for seed in seeds]):
                row = task.result()
                rows[row["seed"]] = row
                print(json.dumps(row), file=file, flush=True)
        finally:
            pool.shutdown(cancel_futures=True)
    solved = [row for row in rows.values() if row["stock"] == "optimal"]
    print(f"{len(rows)} studies, of which stock PyPSA solves {len(solved)}")
    print("routes:", dict(Counter(row.get("reason") or row.get("route") for row in solved)))
    print("methods:", dict(Counter(row.get("method") for row in solved)))
    slower = [
        seed for seed, row in rows.items() if row.get("seconds", 0) > 1.2 * row.get("stock_seconds", 0) + 1
    ]
    print("seeds on which optimize takes more than 1.2 times stock PyPSA's time and a second:", slower)
    print("linear, and so checked in their prices:", sum("priced" in row for row in solved))
    for key, what in _EXCUSES.items():
        print(f"the paper's route {what}:", sum(key in row for row in solved))
    print("the line, by route:", dict(Counter(row.get("line_route") for row in solved)))
    for key, what in _OF_THE_LINE.items():
        print(f"the line {what}:", sum(bool(row.get(key)) for row in solved))
    print("seeds that differ:", [seed for seed, row in rows.items() if row["differs"]])


if __name__ == "__main__":
    main()
