"""The stock route: linopy solves PyPSA's whole model."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import chain

import linopy
import numpy as np
from pypsa import Network

from pypsa_ward.adapters.linopy.compat import has_discrete_sets, solution
from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.linopy.run import run
from pypsa_ward.adapters.pypsa import shadow_prices
from pypsa_ward.adapters.pypsa.branches import read_branches
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.operating.planned_outages import has_planned_outages
from pypsa_ward.adapters.pypsa.solution import branch_losses, run_power_flow
from pypsa_ward.adapters.pypsa.study import prepared_tables, read_study
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError, WardWarning, option
from pypsa_ward.methods import options
from pypsa_ward.methods.choose import with_the_better_method
from pypsa_ward.model.outages import NO_OUTAGES, list_outages, outages_of
from pypsa_ward.results.verify import check_network
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.whole_model import WholeModel, assign_results, build, pypsa_has_the_outages
from pypsa_ward.solve.write_back import Ending, leave_note, priced, void_duals
from pypsa_ward.solvers import Goal, Settings
from pypsa_ward.solvers.certificates import duals_prove, is_feasible
from pypsa_ward.solvers.sessions import open_session
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

logger = logging.getLogger("pypsa_ward")

_TRUE_DUALS = ("highs", "gurobi")
_COUPLING = ("-state_of_charge", "-e", "_nom", "-status")  # the variables that tie snapshots together
_NO_PRICES = (
    "The prices are NaN, since the dispatch could not be solved again with the integer decisions fixed. "
    "That needs time within the limit, and a minimisation without semi-continuous variables or scaling."
)


def solve_with_pypsa(network: Network, request: Request, why: UnsupportedError) -> Ending:
    """Build and solve, on a private copy unless a callback may hold on to `network`."""
    own = clone(network) if request.extra_functionality is None else network
    whole = build_for_pypsa(own, request, why)
    ending = solve_whole_model(whole, request, why)
    return (
        ending if own is network or ending.solved is not None else replace(ending, model=lambda: whole.model)
    )


def build_for_pypsa(
    network: Network,
    request: Request,
    why: UnsupportedError,
    loosen: Callable[[linopy.Model], None] | None = None,
) -> WholeModel:
    """Build the model with every limit after every outage, also of the kinds that PyPSA lacks."""
    prepared_tables(network)  # for its clear errors
    if pypsa_has_the_outages(Tables(network, request.snapshots), request):
        listed = list_outages(network, request.snapshots, request.security.branch_outages)
        listed.report()
        return build(network, request, listed, loosen=loosen)
    study = None
    if not request.for_the_model.get("transmission_losses") and why.reason != Reason.MISSING_NUMBERS:
        study = read_study(clone(network), request.snapshots, last_resort=False)
    if study is None or any(which.any() for which in study.branches.reasons.values()):
        what = option("emergency_ratings")
        if request.security.emergency_ratings is None:
            what = option("branch_outages") + (
                " of groups" if request.security.groups else " beside in_service"
            )
        raise WardError(what + f" cannot be combined with {why}; leave one of them out.")
    outages, listed = outages_of(study, request.security)
    assert outages is not None
    listed.report()
    whole = build(network, request, NO_OUTAGES, loosen=loosen)
    return replace(whole, outages=listed).with_outage_rows(study, outages, request)


def solve_whole_model(whole: WholeModel, request: Request, why: UnsupportedError) -> Ending:
    logger.info("Handing the model to stock PyPSA because of %s.", why)
    network, model = whole.network, whole.model
    integer = "MI" in model.type and not request.settings.relaxes
    settings = request.settings
    if model.type == "LP" and any(name.endswith(_COUPLING) for name in model.variables):
        settings = with_the_better_method(settings, model.nvars, len(request.snapshots), options.THRESHOLDS)
    ran = run(model, settings, replace(request, settings=settings).for_a_stock_solve(integer=integer))
    mocked = bool(request.for_linopy.get("mock_solve"))
    # At a limit, linopy says "ok" even for a solve that has found nothing feasible.
    if ran.status != "ok" or not (
        ran.condition == "optimal" or mocked or has_feasible_solution(model, request)
    ):
        return Ending(ran.condition)
    model.solver_model = None  # PyPSA refuses to copy a network that holds one
    discrete = (integer or has_discrete_sets(model)) and not mocked
    is_priced = discrete and _price_the_commitment(model, request.settings, ran.condition)
    assign_results(network, request, angles=True)
    tables, prices = Tables(network, request.snapshots), {}
    if has_planned_outages(tables):
        _write_angles_by_topology(tables)
    if discrete and not is_priced:
        void_duals(network, request, _NO_PRICES)
    elif not (discrete or mocked or request.settings.solver in _TRUE_DUALS or _has_true_duals(model)):
        void_duals(network, request)
    elif not mocked and shadow_prices.has_duals(model):
        after_outages = whole.outage_duals(model) if whole.outage_duals else ()
        prices = priced(tables, request, chain(shadow_prices.of_model(model, tables), after_outages))
    leave_note(
        network,
        request,
        route="pypsa",
        method="pypsa",
        reason=why.reason.value,
        bound=float(ran.bound),
        skipped_outages=whole.outages.skipped,
        **whole.additions,
        **prices,
    )
    return Ending(ran.condition, network) if mocked or passes_check(whole, request) else Ending("other")


def _write_angles_by_topology(tables: Tables) -> None:
    """PyPSA's are those of the grid with all branches in service."""
    own = prepared_tables(tables.network, tables.snapshots)
    tables.write(
        "Bus", "v_ang", run_power_flow(own, read_branches(own, solved=True), branch_losses(own)).angles
    )


def passes_check(whole: WholeModel, request: Request) -> bool:
    """Run `verify`. Where it disagrees with the model that PyPSA built, the model is the user's question."""
    if whole.is_edited:
        return has_feasible_solution(whole.model, request)
    secured = whole.outages.as_an_option
    report = check_network(whole.network, request.snapshots, secured, request.security.emergency_ratings)
    if report.ok:
        return True
    if not has_feasible_solution(whole.model, request):
        logger.warning("The solver's schedule is not accurate enough; tighten its tolerances. %s", report)
        return False
    if request.extra_functionality is None:
        warnings.warn(
            f"The schedule keeps PyPSA's model, but not the network. {report}", WardWarning, stacklevel=6
        )
    else:
        logger.warning(
            "The schedule keeps the model, but not the network as the callback left it. %s", report
        )
    return True


def has_feasible_solution(model: linopy.Model, request: Request) -> bool:
    program = Matrices(model).program
    return is_feasible(program.relaxed() if request.settings.relaxes else program, solution(model))


def _has_true_duals(model: linopy.Model) -> bool:
    """Tell whether the duals prove the optimum, or there are none, or the model is too odd to tell."""
    matrices = Matrices(model)
    if not matrices.is_plain or not shadow_prices.has_duals(model):
        return True
    solved = model.matrices
    return duals_prove(matrices.program, solved.sol, np.nan_to_num(solved.dual))


def _price_the_commitment(model: linopy.Model, settings: Settings, condition: str) -> bool:
    """Solve the dispatch again with the discrete choices fixed, and leave it in the model with its duals."""
    matrices = Matrices(model)
    try:
        fixed = matrices.with_decisions_of(solution(model))
        outcome = open_session(fixed, settings).solve(Goal(settings.remaining))
    except UnsupportedError:
        return False
    if outcome.condition != "optimal" or outcome.x is None or np.isnan(outcome.duals).any():
        return False
    matrices.assign(outcome.x, outcome.duals, outcome.objective, condition)
    return True
