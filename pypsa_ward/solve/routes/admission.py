"""What the fast route is known to handle. Anything that is not named here goes to stock PyPSA."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from pypsa_ward.adapters.linopy.compat import unknown_attributes
from pypsa_ward.adapters.pypsa.branches import Kept
from pypsa_ward.adapters.pypsa.compat import LIMITS_ANGLES, clone
from pypsa_ward.adapters.pypsa.coverage import not_understood
from pypsa_ward.adapters.pypsa.security import outage_positions
from pypsa_ward.adapters.pypsa.study import Study, read_study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.adapters.pypsa.validation import GapError
from pypsa_ward.errors import WardWarning
from pypsa_ward.solve.request import Request
from pypsa_ward.solvers.options import DIALECTS, of_the_whole_model
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError

if TYPE_CHECKING:
    from pypsa import Network

_MODEL_ARGUMENTS = """
    multi_investment_periods linearized_unit_commitment include_objective_constant consistency_check
    committable_big_m meshed_threshold meshed_thresholds piecewise_options cycle_basis_method
    force_dim_names solver_dir"""
_LINOPY_ARGUMENTS = """
    io_api explicit_coordinate_names set_names slice_size progress sanitize_zeros sanitize_infinities
    log_fn log_to_console env reformulate_sos compute_infeasibilities"""
_HARMLESS = (Kept.EXTENDABLE, Kept.FOREIGN_CARRIER)  # reasons to keep a bus in a reduced network
_MOSTLY_EXTENDABLE = 0.25  # of the branches; their flows all need rows, so there is little to gain


def admit(network: Network, request: Request) -> Study:
    """The study for the fast route, or `UnsupportedError`."""
    admit_arguments(network, request)
    extendable = _admit_branches(Tables(network), request)
    # A user's rows may sum over all generators, and PyPSA needs some cost left to form an objective.
    pooled = request.reduce and request.extra_functionality is None and not extendable
    if request.extra_functionality is not None:
        network = clone(network)  # the callback may write into the series
    try:
        study = read_study(network, request.snapshots, last_resort=pooled, multi_period=request.multi_period)
        if len(study.shedding) and not study.grid.units.cost.any():
            study = read_study(
                network, request.snapshots, last_resort=False, multi_period=request.multi_period
            )
    except GapError as gap:
        warnings.warn(f"{gap} Stock PyPSA solves the network as it is.", WardWarning, stacklevel=4)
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
    _admit_outages(study, request)
    return study


def _admit_outages(study: Study, request: Request) -> None:
    """In an island that is neither AC nor DC, PyPSA's flows follow r and its outage factors follow x."""
    if request.security.emergency_ratings is None and study.foreign_branches.any():
        lost = outage_positions(study.tables, study.branches, request.security.branch_outages)
        if study.foreign_branches[lost].any():
            raise UnsupportedError(Reason.BRANCH, "an outage in an island that is neither AC nor DC")


def admit_arguments(network: Network, request: Request) -> None:
    """Raise `UnsupportedError` for an argument that the fast route cannot honour."""
    if request.for_the_model.get("transmission_losses"):
        raise UnsupportedError(Reason.LOSSES, "transmission losses, which a lossless equivalent cannot give")
    for given, handled in (
        (request.for_the_model, _MODEL_ARGUMENTS),
        (request.for_linopy, _LINOPY_ARGUMENTS),
    ):
        for name, value in given.items():
            if name not in handled.split() and value is not None and value is not False:
                raise UnsupportedError(Reason.ARGUMENT, f"the option {name}")
    if request.settings.solver not in DIALECTS:
        raise UnsupportedError(Reason.SOLVER, f"the solver {request.settings.solver}")
    if options := of_the_whole_model(request.settings.solver, request.settings.options):
        raise UnsupportedError(Reason.ARGUMENT, f"the solver option {options[0]}")
    if request.extra_functionality is not None and (unknown := unknown_attributes()):
        raise UnsupportedError(Reason.UNFAMILIAR_MODEL, f"a callback and linopy's new {unknown[0]}")
    rows = network.snapshots.get_indexer(request.snapshots)
    if not len(rows) or (np.diff(rows) != 1).any():
        raise UnsupportedError(Reason.SNAPSHOTS, "snapshots that are not consecutive")
    if network.has_investment_periods != request.multi_period:
        raise UnsupportedError(Reason.SNAPSHOTS, "multi_investment_periods, which does not fit the snapshots")


def _admit_branches(tables: Tables, request: Request) -> int:
    """The number of extendable ones."""
    branches = sum(len(tables.names(component)) for component in PASSIVE)
    extendable = sum(int(tables.flag(component, "s_nom_extendable").sum()) for component in PASSIVE)
    if not branches and (request.linearized or not tables.flag("Generator", "committable").any()):
        raise UnsupportedError(Reason.NO_BRANCHES, "a network without lines, transformers or integer units")
    secured = request.security.branch_outages is not None
    if extendable > _MOSTLY_EXTENDABLE * branches or (extendable and secured):
        raise UnsupportedError(Reason.EXTENDABLE_BRANCHES, "extendable branches")
    return extendable
