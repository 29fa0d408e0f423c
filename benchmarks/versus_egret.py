"""Time to the answer beside Egret's lazy PTDF unit commitment, both with HiGHS, whole call to whole call.

Needs the ``egret`` extra. Each side starts from its own data structure in memory, and ends with its results
written there. Egret runs its default tight formulation with its default lazy settings. Its relaxation is
tighter than PyPSA's, so with ``--relaxed`` its objective can be higher; the integer problems are the same.
"""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from egret.data.model_data import ModelData
from egret.model_library.unit_commitment.uc_utils import SlackType
from egret.models.unit_commitment import create_tight_unit_commitment_model, solve_unit_commitment
from pyomo.contrib.appsi.base import TerminationCondition, legacy_termination_condition_map
from pyomo.contrib.appsi.solvers import Highs
from pyomo.opt import SolverResults
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from benchmarks.harness import Results, case_path, geometric_mean, parser, stopwatch
from pypsa_ward import optimize, read_case, verify

BASE_MVA = 100.0


class UnsolvedError(Exception):
    """A round ended without an optimum, which Egret's loop does not check. The message is the condition."""


class PersistentHighs(PersistentSolver):
    """Pyomo's persistent HiGHS interface, behind the older protocol that Egret's lazy loop expects.

    Egret only recognises subclasses of `PersistentSolver`, and Pyomo has none for HiGHS. The model is sent
    once, later changes go in batches, and HiGHS keeps its basis between rounds.
    """

    def __init__(self, gap: float | None, seconds: float) -> None:
        super().__init__(type="highs", name="highs")
        self._highs = Highs()
        self._highs.config.load_solution = False
        self._highs.config.mip_gap = gap
        # Egret announces each change, so Pyomo need not search the model for them before each round.
        for name in self._highs.update_config:
            if name.startswith(("check_for_", "update_")):
                self._highs.update_config[name] = False
        self._deadline = time.perf_counter() + seconds
        self._added: dict[int, Any] = {}
        self._removed: list[Any] = []
        self._changed: list[Any] = []
        self._integer = False
        self.rounds = 0
        self.bound: float | None = None

    def set_instance(self, model: Any, **_: Any) -> None:
        self._pyomo_model = model
        self._highs.set_instance(model)

    def add_constraint(self, constraint: Any) -> None:
        self._added[id(constraint)] = constraint

    def remove_constraint(self, constraint: Any) -> None:
        if self._added.pop(id(constraint), None) is None:
            self._removed.append(constraint)

    def update_var(self, variable: Any) -> None:
        self._integer |= variable.is_integer()
        self._changed.append(variable)

    def reset(self) -> None:
        self._highs._solver_model.clearSolver()

    def solve(self, model: Any, warmstart: bool = False, **_: Any) -> SolverResults:
        if self._removed:
            self._highs.remove_constraints(self._removed)
        self._highs.add_constraints(list(self._added.values()))
        self._highs.update_variables(self._known(self._changed))
        self._added, self._removed, self._changed = {}, [], []
        # A linear program restarts from its basis, which a starting point would discard.
        self._highs.config.warmstart = warmstart and self._integer
        # HiGHS holds a linear program's limit against the time of all runs so far.
        spent = 0.0 if self._integer else self._highs._solver_model.getRunTime()
        self._highs.config.time_limit = spent + max(self._deadline - time.perf_counter(), 0.0)
        outcome = self._highs.solve(model)
        if (condition := outcome.termination_condition) != TerminationCondition.optimal:
            raise UnsolvedError(
                "time_limit" if condition == TerminationCondition.maxTimeLimit else condition.name
            )
        self.rounds += 1
        self.bound = outcome.best_objective_bound
        results = SolverResults()
        results.solver.termination_condition = legacy_termination_condition_map[condition]
        return results

    def load_vars(self, vars_to_load: Iterable[Any] | None = None) -> None:
        self._highs.load_vars(None if vars_to_load is None else self._known(vars_to_load))

    def load_duals(self, cons_to_load: Iterable[Any] | None = None) -> None:
        self._pyomo_model.dual.update(self._highs.get_duals(cons_to_load))

    def _known(self, variables: Iterable[Any]) -> list[Any]:
        """Pyomo only passes on the variables that a row or the objective uses."""
        return [variable for variable in variables if id(variable) in self._highs._vars]


def to_egret(network: pypsa.Network) -> ModelData:
    """The same problem for Egret, from a network with no more features than the paper's instances."""
    generators = network.generators
    units, shedding = generators[generators.committable], generators[generators.carrier == "load"]
    varying = [table for name, table in network.generators_t.items() if name != "p_max_pu"]
    if (
        len(units) + len(shedding) < len(generators)
        or shedding.marginal_cost.nunique() != 1
        or any(not table.empty for table in [*varying, network.lines_t.s_max_pu])
        or network.generators_t.p_max_pu.columns.isin(units.index).any()
        or any(not table.empty for table in getattr(network.c["Generator"], "piecewise", {}).values())
        or len(network.links) + len(network.transformers) + len(network.storage_units) + len(network.stores)
    ):
        raise ValueError(
            "only lines, loads with shedding, and constant units with linear costs are converted"
        )
    demand = network.get_switchable_as_dense("Load", "p_set")
    system = {
        "time_keys": [str(snapshot) for snapshot in network.snapshots],
        "time_period_length_minutes": 60,
        "baseMVA": BASE_MVA,
        "reference_bus": network.buses.index[0],
        "reference_bus_angle": 0.0,
        "load_mismatch_cost": float(shedding.marginal_cost.iloc[0]),
    }
    elements = {
        "bus": {name: {"base_kv": 1.0} for name in network.buses.index},
        "load": {
            name: {
                "bus": bus,
                "in_service": True,
                "p_load": {"data_type": "time_series", "values": demand[name].tolist()},
            }
            for name, bus in network.loads.bus.items()
        },
        "branch": {line.Index: _branch(line) for line in network.lines.itertuples()},
        "generator": {unit.Index: _unit(unit) for unit in units.itertuples()},
    }
    return ModelData({"system": system, "elements": elements})


def _branch(line: Any) -> dict[str, Any]:
    limit = line.s_nom * line.s_max_pu if np.isfinite(line.s_nom) else None
    return {
        "from_bus": line.bus0,
        "to_bus": line.bus1,
        "in_service": True,
        "branch_type": "line",
        "reactance": line.x,
        "resistance": 0.0,
        "charging_susceptance": 0.0,
        "rating_long_term": limit,
        "rating_short_term": limit,
        "rating_emergency": limit,
    }


def _unit(unit: Any) -> dict[str, Any]:
    low, high = unit.p_nom * unit.p_min_pu, unit.p_nom * unit.p_max_pu

    def megawatts(per_unit: float) -> float:
        return unit.p_nom * (1.0 if np.isnan(per_unit) else per_unit)

    running = unit.up_time_before > 0
    points = [(power, unit.stand_by_cost + unit.marginal_cost * power) for power in sorted({low, high})]
    return {
        "generator_type": "thermal",
        "bus": unit.bus,
        "in_service": True,
        "p_min": low,
        "p_max": high,
        "p_cost": {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": points},
        "startup_cost": [(unit.min_down_time, unit.start_up_cost)],
        "shutdown_cost": unit.shut_down_cost,
        "ramp_up_60min": megawatts(unit.ramp_limit_up),
        "ramp_down_60min": megawatts(unit.ramp_limit_down),
        "startup_capacity": megawatts(unit.ramp_limit_start_up),
        "shutdown_capacity": megawatts(unit.ramp_limit_shut_down),
        "min_up_time": unit.min_up_time,
        "min_down_time": unit.min_down_time,
        "initial_status": unit.up_time_before if running else -unit.down_time_before,
        "initial_p_output": unit.p_init if running else 0.0,
    }


def _build(data: ModelData, relaxed: bool) -> Any:
    """Egret's default model with hard line limits and shedding at each bus, but no dumping of power."""
    model = create_tight_unit_commitment_model(data, relaxed=relaxed, slack_type=SlackType.BUS_BALANCE)
    model.OverGeneration.fix(0.0)
    return model


def _read(case: str, hours: int | None) -> pypsa.Network:
    network = read_case(case_path(case))
    if hours is not None:
        network.set_snapshots(network.snapshots[:hours])
    return network


def egret(case: str, gap: float | None, cap: float, hours: int | None) -> dict[str, Any]:
    """`gap` is None for the relaxation."""
    data = to_egret(_read(case, hours))
    row: dict[str, Any] = {}
    with stopwatch(row):
        solver = PersistentHighs(gap, cap)
        try:
            solved = solve_unit_commitment(
                data, solver, mipgap=gap, solver_tee=False, uc_model_generator=_build, relaxed=gap is None
            )
        except UnsolvedError as error:
            row["condition"] = str(error)
    row["rounds"] = solver.rounds
    if "condition" in row:
        return row
    overloads = [
        np.abs(branch["pf"]["values"]).max() - branch["rating_long_term"]
        for _, branch in solved.elements("branch")
        if branch["rating_long_term"] is not None
    ]
    return row | {
        "condition": "optimal",
        "objective": solved.data["system"]["total_cost"],
        "bound": solver.bound,
        "overload_mw": float(max([0.0, *overloads])),
    }


def ward(case: str, gap: float | None, cap: float, hours: int | None) -> dict[str, Any]:
    """`gap` is None for the relaxation."""
    network = _read(case, hours)
    options = {"time_limit": cap} | ({} if gap is None else {"mip_rel_gap": gap})
    row: dict[str, Any] = {}
    with stopwatch(row):
        status, row["condition"] = optimize(
            network, solver_name="highs", solver_options=options, linearized_unit_commitment=gap is None
        )
    row["verified"] = status == "ok" and verify(network).ok
    if row["verified"]:
        row |= {"objective": network.objective, "bound": network.meta["pypsa_ward_solution"].get("bound")}
    return row


def _verdict(runs: pd.DataFrame) -> str:
    """The geometric mean of Egret's time over ours, for runs indexed by case and side."""
    seconds, condition = runs["seconds"].unstack(), runs["condition"].unstack()
    if not condition.isin(["optimal", "time_limit"]).all(axis=None):
        return "no ratio, a run failed"
    capped = (condition == "time_limit").any()
    if capped.all():
        return "no ratio, both hit the cap"
    bound = "at least " if capped["egret"] else "at most " if capped["ward"] else ""
    return f"{bound}{geometric_mean(seconds['egret'] / seconds['ward']):.2f}x faster than Egret"


def main() -> None:
    arguments = parser(__doc__, ["2736sp", "3120sp"])
    arguments.add_argument("--gap", type=float, default=1e-3, help="the integer problem's relative gap")
    arguments.add_argument("--relaxed", action="store_true", help="solve the linear relaxation instead")
    arguments.add_argument("--cap", type=float, default=900, help="the time limit per call, in seconds")
    arguments.add_argument("--hours", type=int, help="keep only the first hours, for a quick check")
    chosen = arguments.parse_args()
    results = Results(chosen, "versus_egret")
    inputs = (None if chosen.relaxed else chosen.gap, chosen.cap, chosen.hours)
    rows = {
        (case, side.__name__): {"seconds": np.nan, "condition": "failed"}
        | results.measure(side, case, *inputs, timeout=3 * chosen.cap + 600)
        for case in chosen.cases
        for side in (egret, ward)
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.to_string(float_format="{:.10g}".format, na_rep=""))
    for case in chosen.cases:
        print(f"{case}: {_verdict(table.loc[[case]])}")
    print(f"geometric mean: {_verdict(table)}")


if __name__ == "__main__":
    main()
