"""One random study through stock PyPSA, `optimize`, the line with `ward_reduce`, and the paper's route."""

import re
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
import pypsa

from pypsa_ward import (
    WardError,
    WardWarning,
    add_commitment_constraints,
    expand,
    optimize,
    read_case,
    summary,
    verify,
    ward_plan,
    ward_reduce,
)
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.record import REDUCTION, SOLUTION
from pypsa_ward.files import write_network
from pypsa_ward.methods import options
from pypsa_ward.results.verify import check_network
from tests.support.price_check import saving_at_the_prices
from tests.support.random_studies import Recipe

_VERDICTS = ("optimal", "infeasible", "unbounded", "infeasible_or_unbounded")
ROUTES = ("optimize", "line", "paper")
_MOVE_THE_LINE = "Move the line with ward_reduce down"
_METHODS = ("interior", "blocks", "sifted", "by_unit", "whole")
_DIRECT = {"io_api": "direct"}  # on every route, since it can decide whether HiGHS solves a quadratic model
_OF_THE_MODEL = """
    linearized_unit_commitment transmission_losses include_objective_constant committable_big_m
    meshed_thresholds"""


def stock(n: pypsa.Network, arguments: dict[str, Any], outages: Any) -> tuple[str, str]:
    """PyPSA's own solve, except that its dense inverse for the angles can hang on a zero reactance."""
    post_processing = n.optimize.post_processing

    def with_reactances() -> None:
        n.lines["x_pu_eff"] = n.lines.x_pu_eff.replace(0.0, 1e-9)
        post_processing()

    n.optimize.post_processing = with_reactances
    arguments = arguments | _DIRECT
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
def forced(
    *, interior: bool, blocks: bool, sifted: bool = False, by_unit: bool = False, whole: bool = False
) -> Iterator[None]:
    """The methods for large studies, on small ones."""
    sizes = {
        "interior_columns": 0 if interior else 10**9,
        "part_columns": 10 if blocks else 10**9,
        "sifting_columns": 0 if sifted else 10**9,
        "unit_columns_per_period": 0,
        "by_unit_columns": 0 if by_unit else 10**9,
    }
    with thresholds(**sizes, **({"stated_share": -1} if whole else {})):
        yield


def thresholds(**sizes: float) -> Any:
    """Other sizes for the choice of the method, within a ``with`` statement."""
    return patch.object(options, "THRESHOLDS", replace(options.THRESHOLDS, **sizes))


def differences(ours: pypsa.Network, theirs: pypsa.Network) -> list[str]:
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
    return found


class Comparison:
    """One study, solved by stock PyPSA. Each route adds what it finds to `row`."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.original = recipe, recipe.network()
        if "solved before" in recipe.parts:
            plainly = recipe.arguments(self.original) | {"snapshots": None, "extra_functionality": None}
            stock(self.original, plainly, recipe.outages)
        self.unedited, self.original = self.original, recipe.edit(clone(self.original))
        self.full = clone(self.original)
        started = time.process_time()
        self.expected = stock(self.full, recipe.arguments(self.full), recipe.outages)
        self.row: dict[str, Any] = {"stock": self.expected[1], "differs": []}
        self.row["stock_seconds"] = time.process_time() - started

    def check_stock(self) -> None:
        if self.expected[0] == "ok":
            self.row["differs"] += [f"stock: {what}" for what in self._violations(self.full)]

    def check_optimize(self) -> None:
        n, parts = clone(self.original), self.recipe.parts
        arguments = self.recipe.arguments(n) | {"formulation": "btheta" if "btheta" in parts else "ptdf"}
        with _warnings() as said, forced(**{method: method in parts for method in _METHODS}):
            started = time.process_time()
            outcome = optimize(n, **arguments, **_DIRECT, branch_outages=self.recipe.outages)
            self.row["seconds"] = time.process_time() - started
        note = n.meta.get("pypsa_ward_solution", {})
        self.row |= {"route": note.get("route"), "reason": note.get("reason"), "method": note.get("method")}
        self.row["differs"] += [f"optimize: {what}" for what in self._differences(outcome, n) + said]

    def check_line(self) -> None:
        """The unchanged script after ``network = ward_reduce(network)``. Only an edit may draw a warning."""
        recipe, parts = self.recipe, self.recipe.parts
        with _warnings() as said, forced(**{method: method in parts for method in _METHODS}):
            network = None
            if "planned" in parts:
                with suppress(WardError):
                    network = ward_plan(self.unedited, margin=0.1, **recipe.reduction).apply(self.unedited)
            network = ward_reduce(self.unedited, **recipe.reduction) if network is None else network
            try:
                outcome = self._run_the_script(recipe.edit(network))
            except WardError as refusal:
                if _MOVE_THE_LINE not in str(refusal):
                    raise
                self.row["edit_refused"] = str(refusal)
                return
            solved = expand(network) if outcome[0] == "ok" else network
        self.row |= {"edits": recipe.edits, "line_route": network.meta.get(SOLUTION, {}).get("route")}
        found = self._differences(outcome, solved)
        if recipe.edits and (named := [text for text in said if _MOVE_THE_LINE in text]):
            self.row["edit_named"], self.row["agrees_anyway"] = named[0], not found
            return
        if recipe.breaks_the_tables or recipe.continues:  # `expand` checks again where there are outages
            said = [text for text in said if not text.startswith("Check failed")]
        self.row["differs"] += [f"line: {what}" for what in found + said]

    def _run_the_script(self, n: pypsa.Network) -> tuple[str, str]:
        arguments = self.recipe.arguments(n) | _DIRECT
        if self.recipe.outages is None and "two steps" not in self.recipe.parts:
            return n.optimize(**arguments)
        model_kwargs = {name: arguments.pop(name) for name in _OF_THE_MODEL.split()}
        if self.recipe.outages is not None:
            return n.optimize.optimize_security_constrained(
                branch_outages=self.recipe.outages, model_kwargs=model_kwargs, **arguments
            )
        n.optimize.create_model(
            arguments.pop("snapshots"), arguments.pop("multi_investment_periods"), **model_kwargs
        )
        return n.optimize.solve_model(**arguments)

    def check_paper(self) -> None:
        """Stock PyPSA on the reduced model. It has to agree, or to say why not, which goes into the row."""
        recipe = self.recipe
        with _warnings() as said:
            outcome, reduced = self._solve_reduced()
            left_out = len(reduced.generators) < len(self.original.generators)
            if outcome[1] == "infeasible" != self.expected[1] and left_out:
                self.row["needed_shedding"] = True
                outcome, reduced = self._solve_reduced(shedding="ordinary")  # as `expand` advises
            if outcome[1] in ("time_limit", "internal_solver_error") and reduced.model.type == "QP":
                self.row["quadratic_failure"] = outcome[1]
                return
            solved = expand(reduced, self.original) if outcome[0] == "ok" else reduced
        if (
            "window" in recipe.parts
            and "units" in recipe.parts
            and any("with keep=" in text for text in said)
        ):
            self.row["needed_keep"] = True  # screening starts from the state before the first snapshot
            with _warnings() as said:
                keep = [*recipe.reduction["keep"], *verify(solved, branch_outages=recipe.outages).keep]
                outcome, reduced = self._solve_reduced(keep=keep)  # as `expand` advises
                solved = expand(reduced, self.original)
        found = self._differences(outcome, solved)
        if "bookkeeping" in recipe.parts:  # it writes on the reduced network
            found = [what for what in found if not what.startswith("table of")]
        if recipe.continues:  # `expand` checks the seam to the older results too
            said = [warning for warning in said if "Older results follow" not in warning]
        if reduced.meta[REDUCTION]["untouched"] and any(text.startswith("The prices") for text in said):
            self.row["unpriced"], said = True, [text for text in said if not text.startswith("The prices")]
        if not recipe.fits_a_reduced_network:
            said = [warning for warning in said if not warning.startswith("The prices")]
            if said or (found and outcome[0] != "ok"):
                self.row["misfit"], said, found = (said or outcome[1:])[0], [], []
        elif said and all(map(self._is_a_fair_doubt, said)):
            self.row["warned"], said, found = said[0], [], []
        self.row["differs"] += [f"paper: {what}" for what in found + said]

    def _is_a_fair_doubt(self, warning: str) -> bool:
        """`expand` can settle whether shedding pays, unless a callback had a part in the solve."""
        return "hedding" in warning and (self.recipe.has_callbacks or "could not rule out" not in warning)

    def _reduce(self, options: dict[str, Any]) -> pypsa.Network:
        has, n = self.recipe.parts.__contains__, self.original
        if has("costs edited"):  # reduced with others, and then given the study's
            n = clone(n)
            n.generators["marginal_cost"] = n.generators.marginal_cost.where(
                n.generators.carrier == "load", 5.0
            )
        reduced = None
        if has("planned"):
            with suppress(WardError):  # a plan refuses what `ward_reduce` leaves unreduced
                reduced = ward_plan(n, margin=0.1, **options).apply(n, accelerate=False)
        reduced = ward_reduce(n, **options, accelerate=False) if reduced is None else reduced
        reduced.generators["marginal_cost"] = self.original.generators.marginal_cost
        # A file holds neither a risk preference nor the order of the scenarios.
        if has("saved") and not (has("scenarios") and (has("risk") or has("varied scenarios"))):
            with TemporaryDirectory() as folder:
                write_network(reduced, Path(folder) / "reduced.nc")
                # PyPSA 1.2 cannot add to multi-period results as it reads them; a clone mends their index.
                reduced = clone(read_case(Path(folder) / "reduced.nc"))
        return reduced

    def _solve_reduced(self, **choices: Any) -> tuple[tuple[str, str], pypsa.Network]:
        recipe = self.recipe
        reduced = self._reduce(recipe.reduction | choices)
        secured = summary(reduced).branch_outages if recipe.outages else None
        arguments = recipe.arguments(reduced)
        if "unit rows" in recipe.parts:
            own, rows = arguments["extra_functionality"], add_commitment_constraints
            arguments["extra_functionality"] = (lambda *given: (own(*given), rows(*given))) if own else rows
        try:
            with forced(interior=False, blocks=False, sifted="sifted" in recipe.parts):
                return stock(reduced, arguments, secured), reduced
        except (ValueError, IndexError, RuntimeError) as refusal:
            if "losses" not in recipe.parts:  # PyPSA refuses those on a line with no rating or a large one
                raise
            return ("error", f"{refusal!r:.80}"), reduced

    def _differences(self, outcome: tuple[str, str], solved: pypsa.Network) -> list[str]:
        # Whether a solver calls a model unbounded depends on the way that it got the model.
        vague = outcome[0] == self.expected[0] != "ok" and self.expected[1] != "infeasible"
        if outcome != self.expected and not vague:
            return [f"{outcome} for {self.expected}"]
        if outcome[0] != "ok":
            return []
        return differences(solved, self.full) + self._violations(solved) + self._false_prices(solved)

    def _false_prices(self, solved: pypsa.Network) -> list[str]:
        if self.full.model.type != "LP" or len(self.full.model.variables.sos):
            return []
        self.row["priced"], saving = True, saving_at_the_prices(solved, self.full)
        return [f"prices at which trade saves {saving}"] * (saving > 1e-6 * abs(self.full.objective) + 1e-3)

    def _violations(self, solved: pypsa.Network) -> list[str]:
        recipe = self.recipe
        if recipe.breaks_the_tables:
            return []
        if recipe.continues:  # nothing ties the window to the older results that follow it
            report = check_network(solved, recipe.arguments(solved)["snapshots"], recipe.outages)
        else:
            report = verify(solved, branch_outages=recipe.outages)
        return [] if report.ok else [str(report)]


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """Our own, once the block has ended. The odd grids have ratings of zero on purpose."""
    said: list[str] = []
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", WardWarning)
        warnings.filterwarnings("ignore", ".* has a rating of zero", WardWarning)
        yield said
    said += [str(warning.message) for warning in seen if warning.category is WardWarning]


def compare(recipe: Recipe, routes: Sequence[str] = ROUTES) -> dict[str, Any]:
    """One row of the results. `differs` is empty if all is well."""
    try:
        study = Comparison(recipe)
    except Exception as error:  # no study, as far as stock PyPSA is concerned
        return {"seed": recipe.seed, "stock": f"raises {error!r:.80}", "differs": []}
    if study.expected[1] in _VERDICTS:  # else HiGHS has failed, or refused quadratic costs with integers
        for check in (getattr(study, f"check_{route}") for route in ("stock", *routes)):
            try:
                check()
            except Exception:
                study.row["differs"].append(f"{check.__name__}: {traceback.format_exc(limit=-6)}")
    return {"seed": recipe.seed} | study.row
