"""Compare `optimize` and the one-liner with stock PyPSA on random studies.

python -m benchmarks.differential --count 10000 --workers 2   # resumes where it stopped
python -m benchmarks.differential --shrink 4711               # the fewest parts that still differ
"""

import argparse
import gc
import json
import logging
import re
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pypsa

from benchmarks.random_studies import Recipe
from pypsa_ward import WardWarning, add_commitment_constraints, expand, optimize, summary, verify, ward_reduce
from pypsa_ward.adapters.pypsa.compat import clone

RESULTS = Path(__file__).parent / "results" / "differential.jsonl"
_VERDICTS = ("optimal", "infeasible", "unbounded", "infeasible_or_unbounded")
_METHODS = ("interior", "blocks", "sifted", "by_unit")
_OF_THE_MODEL = """
    linearized_unit_commitment transmission_losses include_objective_constant committable_big_m
    meshed_thresholds"""


class _NoAnswerError(Exception):
    """The solver has given up on the reduced network, so there is nothing to compare."""


def stock(n: pypsa.Network, arguments: dict[str, Any], outages: Any) -> tuple[str, str]:
    """PyPSA's own solve, except that its dense inverse for the angles can hang on a zero reactance."""
    post_processing = n.optimize.post_processing

    def with_reactances() -> None:
        n.lines["x_pu_eff"] = n.lines.x_pu_eff.replace(0.0, 1e-9)
        post_processing()

    n.optimize.post_processing = with_reactances
    arguments = arguments | {"io_api": "direct"}
    try:
        if outages is None:
            return n.optimize(**arguments)
        model_kwargs = {name: arguments.pop(name) for name in _OF_THE_MODEL.split()}
        return n.optimize.optimize_security_constrained(
            branch_outages=outages, model_kwargs=model_kwargs, **arguments
        )
    finally:
        del n.optimize.post_processing


@contextmanager
def forced(*, interior: bool, blocks: bool, sifted: bool = False, by_unit: bool = False) -> Iterator[None]:
    """The methods for large studies, on small ones."""
    sizes = {"INTERIOR_FROM": 0 if interior else 10**9, "BLOCK_COLUMNS": 10 if blocks else 10**9}
    sizes["BY_UNIT_FROM"] = 0 if by_unit else 10**9
    with (
        patch.multiple("pypsa_ward.solve.linear", **sizes),
        patch("pypsa_ward.solve.sessions.SIFTED_FROM", 0 if sifted else 10**9),
    ):
        yield


def differences(ours: pypsa.Network, theirs: pypsa.Network, outages: Any, *, edited: bool) -> list[str]:
    """We may have more results than PyPSA, such as prices after an integer solve, but never fewer."""
    found = []
    if not np.isclose(ours.objective, theirs.objective, rtol=1e-7, atol=1e-5):
        found.append(f"objective {ours.objective} for {theirs.objective}")
    if not np.isclose(ours.objective_constant, theirs.objective_constant):
        found.append("objective constant")
    for c in theirs.components:
        own = ours.c[c.name]
        if not own.static.index.equals(c.static.index) or not c.static.columns.isin(own.static.columns).all():
            found.append(f"table of {c.name}")
        for attribute, frame in c.dynamic.items():
            if re.fullmatch(r"mu_\d+", attribute):  # PyPSA mistakes a sub-network's number for an attribute
                continue
            mine = own.dynamic.get(attribute)
            if frame.size and (
                mine is None or mine.shape != frame.shape or set(mine.columns) != set(frame.columns)
            ):
                found.append(f"shape of {c.name} {attribute}")
    if not edited and not (report := verify(ours, branch_outages=outages)).ok:
        found.append(str(report))
    return found


def compare(recipe: Recipe) -> dict[str, Any]:
    """One row of the results. `differs` is empty if all is well."""
    row: dict[str, Any] = {"seed": recipe.seed, "differs": []}
    outages, edited = recipe.outages, recipe.breaks_the_tables
    try:
        original = recipe.network()
        if "solved before" in recipe.parts:
            stock(
                original, recipe.arguments(original) | {"snapshots": None, "extra_functionality": None}, None
            )
            original = clone(original)  # without the model
        full = clone(original)
        expected = stock(full, recipe.arguments(full), outages)
    except Exception as error:  # no study, as far as stock PyPSA is concerned
        return row | {"stock": f"raises {error!r:.80}"}
    row["stock"] = expected[1]
    if expected[1] not in _VERDICTS:  # HiGHS has failed, or refused quadratic costs with integers
        return row
    if expected[0] == "ok" and not edited and not (report := verify(full, branch_outages=outages)).ok:
        row["differs"].append(f"stock: {report}")

    def in_one_call() -> tuple[tuple[str, str], pypsa.Network]:
        n = clone(original)
        formulation = "btheta" if "btheta" in recipe.parts else "ptdf"
        with forced(**{method: method in recipe.parts for method in _METHODS}):
            outcome = optimize(n, **recipe.arguments(n), branch_outages=outages, formulation=formulation)
        note = n.meta.get("pypsa_ward_solution", {})
        row["route"], row["reason"] = note.get("route"), note.get("reason")
        return outcome, n

    def one_liner(**choices: str) -> tuple[tuple[str, str], pypsa.Network]:
        reduced = ward_reduce(original, **recipe.reduction | choices)
        secured = summary(reduced).branch_outages if outages else None
        arguments = recipe.arguments(reduced)
        if "unit rows" in recipe.parts:
            calls = filter(None, [arguments["extra_functionality"], add_commitment_constraints])
            arguments["extra_functionality"] = lambda *given: [call(*given) for call in calls]
        with forced(interior=False, blocks=False, sifted="sifted" in recipe.parts):
            outcome = stock(reduced, arguments, secured)
        if outcome[1] in ("time_limit", "internal_solver_error") and reduced.model.type == "QP":
            row["quadratic_failure"] = outcome[1]  # of HiGHS, which says so
            raise _NoAnswerError
        if outcome[1] == "infeasible" != expected[1] and len(reduced.generators) < len(original.generators):
            row["needed_shedding"] = True
            return one_liner(shedding="ordinary")  # as `expand` advises
        return outcome, expand(reduced, original) if outcome[0] == "ok" else reduced

    def judge(name: str, route: Callable[[], tuple[tuple[str, str], pypsa.Network]]) -> None:
        try:
            with warnings.catch_warnings(record=True) as seen:
                warnings.simplefilter("always", WardWarning)
                outcome, solved = route()
            said = [str(w.message) for w in seen if w.category is WardWarning]
            # How a solver fails on a model that it cannot handle depends on the way that it got the model.
            same = outcome == expected or (outcome[0] == expected[0] != "ok" and expected[1] != "infeasible")
            found = [] if same else [f"{outcome} for {expected}"]
            if not found and outcome[0] == "ok":
                found = differences(solved, full, outages, edited=edited)
        except _NoAnswerError:
            return
        except Exception:
            outcome, said, found = ("error", "raises"), [], [traceback.format_exc(limit=-3)]
        if name == "one-liner":
            found = [
                what for what in found if not ("bookkeeping" in recipe.parts and what.startswith("table of"))
            ]
            if said and all("hedding" in warning for warning in said):  # it cannot know, and says so
                row["warned"], said, found = said[0], [], []
            if not recipe.fits_a_reduced_network and (
                said or outcome[0] != "ok"
            ):  # wrong, but not in silence
                row["misfit"], said, found = [*said, *found, outcome[1]][0][-200:], [], []
        row["differs"] += [f"{name}: {what}" for what in found + said]

    judge("optimize", in_one_call)
    judge("one-liner", one_liner)
    return row


def shrink(recipe: Recipe) -> Recipe:
    """Leave out runs of parts, ever shorter."""
    for size in (8, 3, 1):
        parts = recipe.parts
        for start in range(0, len(parts), size):
            if compare(smaller := recipe.without(*parts[start : start + size]))["differs"]:
                recipe = smaller
    return recipe


def _quiet() -> None:
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    gc.freeze()


def _compare_seed(seed: int) -> dict[str, Any]:
    return compare(Recipe.draw(seed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help="where to start")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--shrink", type=int, metavar="SEED")
    parser.add_argument("--again", action="store_true", help="repeat the studies that differed")
    chosen = parser.parse_args()
    _quiet()
    if chosen.shrink is not None:
        smallest = shrink(Recipe.draw(chosen.shrink))
        print(smallest, *compare(smallest)["differs"], sep="\n")
        return
    RESULTS.parent.mkdir(exist_ok=True)
    RESULTS.touch()
    rows = {row["seed"]: row for row in map(json.loads, RESULTS.read_text().splitlines())}
    wanted = range(chosen.first, chosen.first + chosen.count)
    seeds = [k for k in wanted if k not in rows or (chosen.again and rows[k]["differs"])]
    with ProcessPoolExecutor(chosen.workers, initializer=_quiet) as pool, RESULTS.open("a") as file:
        for row in pool.map(_compare_seed, seeds):
            rows[row["seed"]] = row
            print(json.dumps(row), file=file, flush=True)
    solved = [row for row in rows.values() if row["stock"] == "optimal"]
    print(f"{len(rows)} studies, of which stock PyPSA solves {len(solved)}")
    print("routes:", dict(Counter(row.get("reason") or row.get("route") for row in solved)))
    print("one-liner warned of shedding:", sum("warned" in row for row in rows.values()))
    print("one-liner infeasible without it:", sum("needed_shedding" in row for row in rows.values()))
    print("one-liner refused a study that needs the full network:", sum("misfit" in row for row in solved))
    print(
        "one-liner on which HiGHS's quadratic solver failed:",
        sum("quadratic_failure" in row for row in solved),
    )
    print("seeds that differ:", [seed for seed, row in rows.items() if row["differs"]])


if __name__ == "__main__":
    main()
