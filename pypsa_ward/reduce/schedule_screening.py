"""The screening methods that start from a solved schedule: by its cost, and by the limits that it binds."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.injections import dispatch_range
from pypsa_ward.adapters.pypsa.operating.inventory import differences
from pypsa_ward.adapters.pypsa.record import fingerprint, grid_difference
from pypsa_ward.adapters.pypsa.solution import MULTI_PORTS, ONE_PORTS, run_power_flow
from pypsa_ward.adapters.pypsa.study import Study, read_study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import Message, WardError, option
from pypsa_ward.grid import ActiveLimits, BoolArray, Grid
from pypsa_ward.reduce.options import Options
from pypsa_ward.reduce.trial_solve import solve_for_a_trial
from pypsa_ward.results.verify import verify
from pypsa_ward.screening import CostScreener, LPScreener

_NEARLY_BINDING = 0.05  # of the limit
_SCHEDULE = Message("schedule=", "the trial schedule")
_USE_LP = "use " + option("screening", "lp") + "."
_OTHER_COSTS = (
    "marginal_cost_quadratic marginal_cost_storage spill_cost stand_by_cost start_up_cost shut_down_cost "
    "capital_cost overnight_cost fom_cost"
)


class Screened(NamedTuple):
    grid: Grid  # with the shedding that it needs
    limits: ActiveLimits
    notes: dict[str, Any]  # for the record


def screen_with_schedule(
    network: Network, study: Study, needed: BoolArray, options: Options, schedule: Network | None
) -> Screened:
    by_cost = options.screening == "cost"
    if by_cost:
        _require_cost_floor(study.tables)
    if schedule is None:
        schedule = _find_schedule(network, options, integer=by_cost)
    solved = _read_schedule(study, schedule, options)
    needed = needed | solved.tables.flag("Generator", "p")[study.sheds]
    grid = study.grid.with_units(study.grid.units + study.shedding[needed])
    if not by_cost:
        return Screened(grid, _nearly_binding(solved), {})
    cost = float(schedule.objective + compat.objective_constant(schedule))
    effort = options.screener.effort if isinstance(options.screener, LPScreener) else 1.0
    notes = {"cost_cap": cost, "cost_cap_is_relaxed": compat.is_linearized(schedule)}
    return Screened(grid, CostScreener(cost, effort).screen(grid), notes)


def _find_schedule(network: Network, options: Options, *, integer: bool) -> Network:
    schedule = clone(network)
    status, condition = solve_for_a_trial(schedule, options.branch_outages, integer=integer)
    if status != "ok":
        asked, lp = option("screening", options.screening), option("screening", "lp", "'lp'")
        raise WardError(asked + f" needs a schedule, but the network is {condition}; use " + lp + ".")
    return schedule


def _read_schedule(study: Study, schedule: Network, options: Options) -> Study:
    report = verify(schedule, branch_outages=options.branch_outages)
    if not report.ok or report.checked_snapshots < report.total_snapshots:
        raise WardError(_SCHEDULE + f" must be feasible in every snapshot. {report}")
    solved = read_study(schedule, last_resort=options.sets_shedding_apart)
    cause = grid_difference(
        fingerprint(study.tables, study.branches), fingerprint(solved.tables, solved.branches)
    )
    if different := differences(solved.tables, study.tables):
        cause = cause or f"it differs in the {different[0]}"
    ours, theirs = (
        (
            s.grid.fixed,
            s.grid.upper,
            s.grid.units.lower,
            s.grid.units.upper,
            s.grid.units.cost,
            s.shedding.cost,
        )
        for s in (study, solved)
    )
    if cause or not all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-9) for a, b in zip(ours, theirs, strict=True)
    ):
        cause = cause or "its loads, limits, capacities or costs differ"
        raise WardError(_SCHEDULE + f" is not a solved copy of this network: {cause}; solve this one.")
    return solved


def _require_cost_floor(tables: Tables) -> None:
    """The generators' linear costs are a floor on the objective only if nothing else can earn money."""
    for component in (*ONE_PORTS, *MULTI_PORTS, *PASSIVE):
        earns = tables.piecewise(component)
        for attribute in _OTHER_COSTS.split():
            earns |= (tables.dense(component, attribute, 0.0) < 0).any(axis=0)
        if component != "Generator":
            cost = tables.dense(component, "marginal_cost", 0.0)
            reverses = (
                dispatch_range(tables, component)[0] < 0 if component in MULTI_PORTS else component == "Store"
            )
            earns |= ((cost < 0) | ((cost > 0) & reverses)).any(axis=0)
        if earns.any():
            raise WardError(
                f"{component} {tables.names(component)[earns.argmax()]!r}: its cost is piecewise or can be "
                "negative, which cost-driven screening cannot bound; " + _USE_LP
            )
    if tables.network.has_risk_preference:
        raise WardError("Cost-driven screening cannot bound a risk-averse objective; " + _USE_LP)


def _nearly_binding(solved: Study) -> ActiveLimits:
    """The limits near the schedule's flows, and those that another way to break its ties could reach."""
    grid, tables = solved.grid, solved.tables
    result = run_power_flow(tables, solved.branches)
    flows = result.flows[:, solved.in_grid]
    near = _NEARLY_BINDING * np.where(np.isfinite(grid.upper), grid.upper - grid.lower, 0.0) / 2 + 1e-4
    active = ActiveLimits(flows <= grid.lower + near, flows >= grid.upper - near)
    # In the integer problem a congested branch tends to bind in other periods too.
    active = ActiveLimits.all_of(grid).only(active.branches)

    ordinary = ~solved.sheds
    units = grid.units[np.arange(ordinary.sum())]
    cost = (tables.dense("Generator", "marginal_cost") * tables.scenario_weights()[:, None])[:, ordinary]
    _, kind, count = np.unique(cost.mean(axis=0), return_inverse=True, return_counts=True)
    tied = np.isclose(cost, tables.dense("Bus", "marginal_price")[:, units.bus], atol=1e-6) & (
        count[kind] > 1
    )
    if tied.any() and not solved.branches.steerable.any():
        power = (tables.dense("Generator", "p") * tables.dense("Generator", "sign"))[:, ordinary]
        lower, upper = (np.where(tied, end - power, 0.0) for end in (units.lower, units.upper))
        shifts = replace(units, lower=lower, upper=upper)[np.flatnonzero(tied.any(axis=0))]
        active |= LPScreener().screen(replace(grid, fixed=result.injection, units=shifts))
    return active
