"""A prepared problem: read and factorise once, then update, solve and write back as often as needed.

Nobody sees its model, so only the components' rows are built. It works on a private copy of the network.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.big_m import inferred_big_m
from pypsa_ward.adapters.pypsa.islands import describe_islands
from pypsa_ward.adapters.pypsa.results import write_branch_duals, write_flows
from pypsa_ward.adapters.pypsa.tables import PASSIVE
from pypsa_ward.adapters.pypsa.validation import validate
from pypsa_ward.model.direct import DirectModel, is_plain
from pypsa_ward.model.lean import MOST_CHECKED, LeanModel
from pypsa_ward.model.linopy_problem import failed_check
from pypsa_ward.model.outages import outages_of
from pypsa_ward.network.horizon import Answer, Schedule
from pypsa_ward.results.verify import check
from pypsa_ward.solve.deferred_model import Recipe, build_afterwards
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.routes.admission import admit
from pypsa_ward.solve.whole_model import guarded
from pypsa_ward.solve.write_back import Ending, facts_of, leave_note, void_duals

# New values by component and attribute: a Series by name for static ones, or a whole time series.
Changes = Mapping[tuple[str, str], pd.Series | pd.DataFrame]
_LOADS = ("Load", "p_set")


class PreparedProblem:
    """A study in our methods' hands. Each step raises `UnsupportedError` if stock PyPSA has to take it."""

    def __init__(self, network: Network, request: Request) -> None:
        self._request, self._study = request, admit(network, request)
        self._outages, self._listed = outages_of(self._study, request.security)
        self._listed.report()
        if compat.LIMITS_ANGLES and any(
            np.isfinite(self._study.tables.dense(c, "v_ang_min")[:1]).any() for c in PASSIVE
        ):
            # PyPSA says this while it builds the rows of the branches, which it is spared here.
            message = "PyPSA ignores v_ang_min; v_ang_max limits an angle both ways."
            warnings.warn(message, DeprecationWarning, stacklevel=4)
        self._model = self._build(is_first=True)
        self._last: Answer | None = None

    def update(self, request: Request, changes: Changes) -> None:
        """Take in other loads, bounds, costs or initial states, and the snapshots and limits of `request`.

        The factors of the grid and of its outages stay. Other loads change no row of the components; for all
        else those rows are written again. Branches cannot change.
        """
        study, network = self._study, self._study.tables.network
        assert not any(component in PASSIVE for component, _ in changes)
        for (component, attribute), values in changes.items():
            c = network.c[component]
            (c.dynamic if values.ndim == 2 else c.static)[attribute] = values.copy()
        same_snapshots, self._request = request.snapshots.equals(self._request.snapshots), request
        if same_snapshots and changes.keys() <= {_LOADS} and not inferred_big_m(network):
            validate(study.tables)
            self._study = study.with_its_loads()
            self._model.set_loads(self._study, self._outages)
            return
        self._study = admit(network, request, study)
        known = self._outages if np.array_equal(study.in_grid, self._study.in_grid) else None
        self._outages, self._listed = outages_of(self._study, request.security, known)
        self._model, self._last = self._build(is_first=False), self._last if same_snapshots else None

    def solve(self) -> Answer:
        """Solve, from the limits, the basis and the commitment of the last solve of the same snapshots."""
        self._last = self._request.solve(self._model, self._study, self._last)
        return self._last

    def write_back(self, *, final: bool) -> Ending:
        """Put the last answer into the private network and check it. Nothing may follow a `final` one."""
        answer, study, request, tables = self._last, self._study, self._request, self._study.tables
        assert answer is not None
        if (schedule := answer.schedule) is None:
            frozen = compat.clone(tables.network)
            return Ending(answer.condition, model=lambda: guarded(build_afterwards(frozen, request)))
        values, duals = self._model.write(answer, linearized=request.linearized)
        self._write_shedding_and_prices(schedule)
        branches, flows = write_flows(tables, study.power_flow, lossy=bool(study.losses))
        if request.assign_all_duals:
            branch_duals = np.zeros(flows.flows.shape)
            branch_duals[:, study.in_grid] = np.where(study.pinned, np.nan, schedule.branch_duals)
            write_branch_duals(tables, branches, branch_duals)
        if np.isnan(schedule.prices).any():
            void_duals(tables.network, request)
        describe_islands(tables)
        facts = facts_of(answer, study, request, self._model.stated_duals(schedule))
        facts |= {"own_rows": False, "own_costs": False}
        leave_note(tables.network, request, **facts, skipped_outages=self._listed.skipped)
        report = check(
            tables, branches, flows, request.security.branch_outages, request.security.emergency_ratings
        )
        if not report.ok:
            raise failed_check(answer, report)
        # The model is built later, from a network that neither the user nor an update can change.
        frozen = tables.network if final and compat.copies_on_write() else compat.clone(tables.network)
        recipe = Recipe(frozen, replace(request, executor=None), schedule, answer.condition, values, duals)
        return Ending(answer.condition, tables.network, recipe)

    def _build(self, *, is_first: bool) -> DirectModel | LeanModel:
        study, arguments, all_duals = self._study, self._request.for_the_model, self._request.assign_all_duals
        if all_duals or not is_plain(study, linearized=self._request.linearized):
            return LeanModel(study, self._outages, arguments, all_duals=all_duals)
        model = DirectModel(study, self._outages, constant=arguments["include_objective_constant"])
        if study.losses and type(arguments["transmission_losses"]) is int:  # as PyPSA would have said
            message = f"PyPSA 2.0 will take no int for `transmission_losses`; pass {study.losses} instead."
            warnings.warn(message, FutureWarning, stacklevel=5)
        is_small = model.horizon.program.n_columns <= MOST_CHECKED
        if arguments.get("consistency_check", True) and is_small and is_first:
            study.tables.network.consistency_check(strict=compat.strict_checks())
        return model

    def _write_shedding_and_prices(self, schedule: Schedule) -> None:
        sheds, tables = self._study.sheds, self._study.tables
        if sheds.any():
            power = schedule.shed / tables.dense("Generator", "sign")[:, sheds]
            tables.write("Generator", "p", power, tables.names("Generator")[sheds])
        weights = tables.objective_weights(multi_period=self._request.multi_period)[:, None]
        tables.write("Bus", "marginal_price", schedule.prices / np.where(weights == 0, np.nan, weights))
