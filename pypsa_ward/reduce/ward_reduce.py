"""`ward_reduce`."""

import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from pypsa import Network

from pypsa_ward.adapters.inputs import as_network, as_solved_network, own_names, own_outages
from pypsa_ward.adapters.pypsa.big_m import UNCAPPED, has_same_big_m
from pypsa_ward.adapters.pypsa.injections import can_be_linearised
from pypsa_ward.adapters.pypsa.known_faults import warn_of_known_faults
from pypsa_ward.adapters.pypsa.security import BranchOutages, outage_positions
from pypsa_ward.adapters.pypsa.study import read_study
from pypsa_ward.adapters.pypsa.validation import GapError
from pypsa_ward.errors import OPTIMIZE, WardError, WardWarning, option
from pypsa_ward.full_grid import FullGrid, full_network, lacks_its_grid
from pypsa_ward.reduce.attach import attach, without_reduction
from pypsa_ward.reduce.build import build, unreduced
from pypsa_ward.reduce.layout import can_carry_outages, carried_outages, decide, kept_on_request, screen
from pypsa_ward.reduce.options import Options
from pypsa_ward.reduce.payoff import why_it_does_not_pay
from pypsa_ward.reduce.schedule_screening import screen_with_schedule
from pypsa_ward.reduce.shedding_trial import shedding_in_a_relaxation
from pypsa_ward.screening import Screener
from pypsa_ward.screening.merit_order import needed_shedding


def ward_reduce(
    network: Any,
    *,
    keep: str | Iterable[Any] = (),
    screening: str | Screener | None = None,
    active: Iterable[Any] | None = None,
    schedule: Network | None = None,
    preset: str = "fast",
    shape: str | None = None,
    max_degree: int | None = None,
    max_fill: int | None = None,
    shedding: str = "last-resort",
    branch_outages: BranchOutages = None,
    time_series: Any = None,
    accelerate: bool = True,
) -> Network:
    """Return a smaller network of stock PyPSA components whose ``optimize`` finds the same optimum faster.

    The network keeps hold of its full grid. Each solve runs on that grid, with the edits that were made
    since, by the methods of `optimize`, and is checked there. `expand` returns the full network with the
    results. With the default options, a grid from which little could be removed keeps all its buses, and is
    solved just as fast.

    Parameters
    ----------
    network : pypsa.Network or pandapowerNet
        It is not changed.
    keep : list
        Buses and branches that stay as they are, by name or as ``(component, name)``. Name each branch
        that your own constraints refer to. A bus that is named also keeps its load shedding.
    screening : {"lp", "box", "cost", "solve"} or Screener, optional
        How to tell which limits can bind. ``"lp"``, the default, and ``"box"`` keep every feasible
        schedule. ``"cost"`` keeps the optimum of the network's present objective only. ``"solve"`` keeps
        the optimum of the linear problem, and is a guess for the integer problem that `expand` checks.
    active : list, optional
        The branches to treat as possibly active, in place of screening.
    schedule : pypsa.Network, optional
        A solved copy of `network` for ``"cost"`` or ``"solve"``. Without one, `optimize` finds one.
    preset : {"fast", "paper", "degree-one"}
        ``"fast"`` aims at the shortest solve, ``"paper"`` runs the five steps of Colonetti and Finardi,
        and ``"degree-one"`` removes radial buses only.
    shape : {"auto", "mesh", "flat"}, optional
        A meshed equivalent, or one balance bus per island with a link port for each possibly active
        limit. An island with anything to keep stays meshed.
    max_degree, max_fill : int, optional
        A meshed bus goes only if it has at most `max_degree` neighbours (20), and if that adds at most
        `max_fill` branches net (1).
    shedding : {"last-resort", "ordinary", "drop"}
        Whether load-shedding generators are left out at removed buses that do not seem to need them, are
        treated like any other generator, or are left out at all removed buses, as in the paper.
    branch_outages : "all", "case" or list, optional
        Make the reduction exact under the loss of any one of these branches. Solve the result with
        ``optimize.optimize_security_constrained(branch_outages=summary(reduced).branch_outages)``.
    time_series : mapping of DataFrames, optional
        For a pandapower net, as for `from_pandapower`.
    accelerate : bool
        If false, the network keeps PyPSA's own accessor, which solves the reduced model as the paper does.
        That model is valid for the data that it was reduced with, under lossless DC flows, and only
        `expand` checks its result. The same holds for any reduced network that is read from a file.

    Returns
    -------
    pypsa.Network
        The reduced network. `summary` describes it.

    Examples
    --------
    >>> network = ward_reduce(network)
    >>> network.optimize()
    >>> full = expand(network)
    """
    started = time.perf_counter()
    keep, active = own_names(network, keep, "keep"), own_names(network, active, "active")
    given, network = network, without_reduction(as_network(network, time_series))
    branch_outages = own_outages(given, carried_outages(network, branch_outages))
    warn_of_known_faults(network, branch_outages)
    keep = [keep] if isinstance(keep, str) else list(keep)
    options = Options(keep, screening, active, preset, shape, max_degree, max_fill, shedding, branch_outages)
    if schedule is not None and not options.needs_schedule:
        raise WardError(
            "schedule= is only used by screening='cost' and screening='solve'; choose one of those."
        )
    if accelerate and (lack := lacks_its_grid(network)):
        warnings.warn(f"{lack} It is taken for the full grid.", WardWarning, stacklevel=2)
    reduced = _reduce(network, options, schedule, started, accelerate=accelerate)
    return attach(reduced, FullGrid(reduced, network, accelerated=accelerate))


def _reduce(
    network: Network, options: Options, schedule: Network | None, started: float, *, accelerate: bool
) -> Network:
    screening, shedding, branch_outages = options.screening, options.shedding, options.branch_outages
    try:
        study = read_study(network, last_resort=options.sets_shedding_apart)
    except GapError as gap:
        warnings.warn(f"{gap} The network is left unreduced.", WardWarning, stacklevel=3)
        return unreduced(network, options, "its data do not determine a grid", started)
    outage_positions(study.tables, study.branches, branch_outages)  # for its clear errors
    why = why_it_does_not_pay(study.grid) if options.are_default else None
    if why := why or ("planned outages change its grid between snapshots" * (study.in_service is not None)):
        kept_on_request(study, options)  # a wrong name is an error all the same
        return unreduced(network, options, why, started)
    if branch_outages and not can_carry_outages(study):
        why = "outages cannot be reduced beside angle limits or branches that have to stay as they are"
        return unreduced(network, options, why, started)

    if screening == "solve" and schedule is None and not can_be_linearised(study.tables):
        options = replace(options, screening="lp")

    needed = kept_on_request(study, options).buses[study.shedding.bus]
    if shedding == "last-resort":
        needed |= needed_shedding(study.firm_grid, study.shedding)
        if branch_outages is not None and not needed.all():  # that forecast knows only the intact grid
            needed |= shedding_in_a_relaxation(network, study, branch_outages)
    if options.needs_schedule:
        if study.soft.any():
            cure = "use " + option("screening", "lp", "'lp'") + ", or " + OPTIMIZE + "."
            raise WardError(option("screening", screening) + " leans on soft limits; " + cure)
        schedule = None if schedule is None else full_network(as_solved_network(schedule))
        grid, limits, notes = screen_with_schedule(network, study, needed, options, schedule)
    else:
        grid = study.grid.with_units(study.grid.units + study.shedding[needed])
        limits, notes = screen(study, grid, options), {}
    layout = decide(study, grid, grid, limits, options)
    layout.notes.update(notes)
    reduced = build(network, study, grid, layout, started, accelerate=accelerate)
    return reduced if has_same_big_m(network, reduced) else unreduced(network, options, UNCAPPED, started)
