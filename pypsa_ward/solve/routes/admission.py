"""What our methods are known to handle. Anything that is not named here goes to stock PyPSA."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.linopy.compat import unknown_attributes
from pypsa_ward.adapters.pypsa.big_m import inferred_big_m
from pypsa_ward.adapters.pypsa.branches import Kept
from pypsa_ward.adapters.pypsa.compat import LIMITS_ANGLES, clone
from pypsa_ward.adapters.pypsa.coverage import not_understood
from pypsa_ward.adapters.pypsa.security import read_contingencies
from pypsa_ward.adapters.pypsa.study import Study, prepared_tables, study_of
from pypsa_ward.adapters.pypsa.tables import NOMINAL, PASSIVE, Tables
from pypsa_ward.adapters.pypsa.validation import GapError
from pypsa_ward.errors import WardWarning
from pypsa_ward.methods import options
from pypsa_ward.solve.request import Request
from pypsa_ward.solve.whole_model import pypsa_has_the_outages
from pypsa_ward.solvers.options import DIALECTS, of_the_whole_model
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

_MODEL_ARGUMENTS = """
    multi_investment_periods linearized_unit_commitment include_objective_constant consistency_check
    transmission_losses committable_big_m meshed_threshold meshed_thresholds piecewise_options
    cycle_basis_method force_dim_names solver_dir"""
_LINOPY_ARGUMENTS = """
    io_api explicit_coordinate_names set_names slice_size progress sanitize_zeros sanitize_infinities
    log_fn log_to_console env reformulate_sos compute_infeasibilities"""
_HARMLESS = (Kept.EXTENDABLE, Kept.FOREIGN_CARRIER)  # reasons to keep a bus in a reduced network


def admit(network: Network, request: Request, earlier: Study | None = None) -> Study:
    """Return the study for our methods, or raise `UnsupportedError`. An `earlier` one needs no copy."""
    admit_arguments(network, request)
    extendable = _admit_branches(Tables(network), request)
    # A user's rows may sum over all generators, and PyPSA needs some cost left to form an objective.
    pooled = request.reduce and request.extra_functionality is None and not (extendable or request.losses)
    pooled = pooled and not inferred_big_m(network)  # which counts the shedding generators
    if request.extra_functionality is not None:
        network = clone(network)  # the callback may write into the series
    try:
        tables = (
            Tables(network, request.snapshots) if earlier else prepared_tables(network, request.snapshots)
        )
        read = partial(
            study_of, tables, multi_period=request.multi_period, known=earlier.power_flow if earlier else None
        )
        study = read(last_resort=pooled)
        if len(study.shedding) and not study.grid.units.cost.any():
            study = read(last_resort=False)
    except GapError as gap:
        warnings.warn(f"{gap} Stock PyPSA solves the network as it is.", WardWarning, stacklevel=5)
        raise UnsupportedError(Reason.MISSING_NUMBERS, "data that do not determine a grid") from gap
    for why, buses in study.protected.items():
        if buses.any() and why not in _HARMLESS:
            unknown = why in (Kept.UNKNOWN_INPUT, Kept.UNKNOWN_BRANCH)
            raise UnsupportedError(Reason.UNKNOWN_INPUT if unknown else Reason.BRANCH, f"this: {why}")
    for component in ("Carrier", "GlobalConstraint"):  # they have no bus to protect
        if not_understood(study.tables, component).any():
            raise UnsupportedError(Reason.UNKNOWN_INPUT, f"an unknown attribute of a {component}")
    if LIMITS_ANGLES and (soft := study.soft & ~study.pinned).any():
        angled = np.concatenate(
            [np.isfinite(study.tables.dense(c, "v_ang_max")).any(axis=0) for c in PASSIVE]
        )
        if (soft & angled[study.in_grid]).any():
            raise UnsupportedError(Reason.BRANCH, "a branch with a soft rating and a hard angle limit")
    if request.formulation == "btheta" and study.in_service is not None:
        raise UnsupportedError(Reason.BRANCH, "planned outages, for which one Ward equivalent does not hold")
    _admit_outages(study, request)
    if request.losses and request.losses["mode"] == "secants":
        resistances = [study.tables.dense(c, "r_pu_eff")[study.tables.active(c)] for c in PASSIVE]
        if np.isinf(np.concatenate(resistances)).any():
            raise UnsupportedError(Reason.MISSING_NUMBERS, "secants on a line with an infinite resistance")
    return replace(study, losses=request.losses)


def _admit_outages(study: Study, request: Request) -> None:
    """Refuse outages in an island that is neither AC nor DC: PyPSA's flows follow r there, and its LODF x."""
    if pypsa_has_the_outages(study.tables, request) and study.foreign_branches.any():
        lost = read_contingencies(study.tables, study.branches, request.security.branch_outages).branches
        if study.foreign_branches[lost].any():
            raise UnsupportedError(Reason.BRANCH, "an outage in an island that is neither AC nor DC")


def admit_arguments(network: Network, request: Request) -> None:
    """Raise `UnsupportedError` for an argument that our methods cannot honour."""
    if request.for_the_model.get("transmission_losses"):
        if request.losses is None:
            raise UnsupportedError(Reason.LOSSES, "a form of transmission losses that is not known")
        if request.security.branch_outages is not None or not _can_be_whole(Tables(network), request):
            raise UnsupportedError(Reason.LOSSES, "transmission losses in a study that needs shift factors")
    for given, handled in (
        (request.for_the_model, _MODEL_ARGUMENTS),
        (request.for_linopy, _LINOPY_ARGUMENTS),
    ):
        for name, value in given.items():
            if name not in handled.split() and value is not None and value is not False:
                raise UnsupportedError(Reason.ARGUMENT, f"the option {name}")
    if request.settings.solver not in DIALECTS:
        raise UnsupportedError(Reason.SOLVER, f"the solver {request.settings.solver}")
    if unfit := of_the_whole_model(request.settings.solver, request.settings.options):
        raise UnsupportedError(Reason.ARGUMENT, f"the solver option {unfit[0]}")
    if request.extra_functionality is not None and (unknown := unknown_attributes()):
        raise UnsupportedError(Reason.UNFAMILIAR_MODEL, f"a callback and linopy's new {unknown[0]}")
    rows = network.snapshots.get_indexer(request.snapshots)
    if not len(rows) or (np.diff(rows) != 1).any():
        raise UnsupportedError(Reason.SNAPSHOTS, "snapshots that are not consecutive")
    if network.has_investment_periods != request.multi_period:
        raise UnsupportedError(Reason.SNAPSHOTS, "multi_investment_periods, which does not fit the snapshots")


def _admit_branches(tables: Tables, request: Request) -> int:
    """Return the number of extendable branches."""
    branches = sum(len(tables.names(component)) for component in PASSIVE)
    extendable = sum(int(tables.flag(component, "s_nom_extendable").sum()) for component in PASSIVE)
    if not branches and (request.linearized or not tables.flag("Generator", "committable").any()):
        raise UnsupportedError(Reason.NO_BRANCHES, "a network without lines, transformers or integer units")
    if not request.linearized and _is_long_with_few_units(tables, branches, len(request.snapshots)):
        raise UnsupportedError(Reason.MODEL_SIZE, "a few units on a small grid, with little to leave out")
    if extendable and request.security.branch_outages is not None:
        raise UnsupportedError(Reason.EXTENDABLE_BRANCHES, "extendable branches together with outages")
    if extendable > options.THRESHOLDS.extendable_share * branches and not _can_be_whole(tables, request):
        raise UnsupportedError(Reason.EXTENDABLE_BRANCHES, "extendable branches, too many for shift factors")
    return extendable


def _is_long_with_few_units(tables: Tables, n_branches: int, n_snapshots: int) -> bool:
    sizes, in_units = options.THRESHOLDS, 4 * int(tables.flag("Generator", "committable").sum())
    per_period = in_units + len(tables.names("Generator")) + n_branches  # about the columns
    is_long = per_period < sizes.narrow_columns and per_period * n_snapshots >= sizes.long_integer_columns
    return is_long and 0 < in_units < sizes.unit_columns_per_period


def _can_be_whole(tables: Tables, request: Request) -> bool:
    """Tell whether our methods for the whole grid apply, which solve linear programs in place of HiGHS."""
    switches = ["maintainable"] if request.linearized else ["maintainable", "committable"]
    integers = [tables.flag(c, switch) for c in ("Generator", "Link", "Process") for switch in switches]
    for component, nominal in NOMINAL.items():
        if len(tables.names(component)) and f"{nominal}_mod" in tables.static(component):
            is_modular = tables.static(component)[f"{nominal}_mod"].to_numpy(dtype=float) > 0
            integers.append(is_modular & tables.flag(component, f"{nominal}_extendable"))
    is_linear = not any(flags.any() for flags in integers)
    return is_linear and request.settings.solver == "highs" and request.formulation == "ptdf"
