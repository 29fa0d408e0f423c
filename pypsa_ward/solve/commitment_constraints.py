"""`add_commitment_constraints`."""

import logging
import warnings
from typing import Any

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.linopy.rows import add_rows
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.model_names import TIGHTENING, are_known
from pypsa_ward.adapters.pypsa.study import read_study
from pypsa_ward.adapters.pypsa.validation import GapError
from pypsa_ward.errors import WardError
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.model.operating import add_operating_rows
from pypsa_ward.model.units.fleet import COMMITTABLE
from pypsa_ward.model.units.tighten import tightening_rows
from pypsa_ward.solve.deferred_model import built_model
from pypsa_ward.solve.whole_model import read_again, take_back, was_handed_out
from pypsa_ward.solvers.matrix_program import Rows
from pypsa_ward.solvers.unsupported import UnsupportedError

logger = logging.getLogger("pypsa_ward")


def add_commitment_constraints(network: Network, snapshots: Any = None) -> None:
    """Give PyPSA's own model the constraints that `optimize` uses, for a solve by stock PyPSA.

    Those are the constraints of the network's reserves, start-up tiers, soft limits, interfaces, planned
    outages and fixed statuses. Its committable units also get tighter constraints, which keep the optimum and
    help to prove it.

    Pass it as ``extra_functionality``, or call it last in your own, on a full or a reduced network. For an
    integer commitment it builds PyPSA's model once more, and adds the tighter constraints only if you have
    changed none of that model's constraints and bounds.

    `optimize` and the network that `ward_reduce` returns need no such callback, and lose no time if given it.

    Parameters
    ----------
    network : pypsa.Network
        With its model built.
    snapshots
        As PyPSA passes them. Those of the model count.

    Examples
    --------
    >>> reduced = ward_reduce(network, accelerate=False)
    >>> reduced.optimize(extra_functionality=add_commitment_constraints)
    """
    if not hasattr(network, "snapshots") or (model := built_model(network)) is None:
        raise WardError("add_commitment_constraints needs a built model; pass it as extra_functionality.")
    ours = take_back(network, model)[0] if was_handed_out(model) else None
    tightened = any(name.startswith(TIGHTENING) for name in model.constraints)
    tightened |= ours is not None and ours.study is not None  # our methods do that by themselves
    committed = any(f"{component}-status" in model.variables for component in COMMITTABLE)
    lossy = "Line-loss" in model.variables or "Transformer-loss" in model.variables  # radial caps assume none
    wanted = committed and not (tightened or lossy or compat.is_linearized(network))
    if wanted:
        wanted = _follows_from_the_data(network) if ours is None else not read_again(ours).is_edited
        if not wanted:
            logger.info("The units are not tightened, because the model is no longer what the tables say.")
    add_operating_rows(network)
    try:
        if wanted:
            _tighten(network)
    except (GapError, UnsupportedError) as why:
        logger.info("The units are not tightened, because of %s.", why)


def _follows_from_the_data(network: Network) -> bool:
    """Tell whether the model is what the tables say. If not, the tighter rows could undo a user's change."""
    model, fresh = network.model, compat.clone(network)
    with warnings.catch_warnings(), compat.without_cycles(fresh) as builder:
        warnings.simplefilter("ignore")  # the first build has said it all
        try:
            builder.optimize.create_model(
                network.snapshots[compat.modelled_rows(network, model)],
                multi_investment_periods=compat.is_multi_period(network),
                consistency_check=False,
                include_objective_constant="objective_constant" in model.variables,
                committable_big_m=compat.chosen_big_m(network),
            )
        except (ValueError, KeyError):  # the tables have changed
            return False
    return Matrices(model).contains(Matrices(fresh.model))


def _tighten(network: Network) -> None:
    model = network.model
    study = read_study(network, network.snapshots[compat.modelled_rows(network, model)], last_resort=False)
    matrices = Matrices(model)
    matrices.require_plain()
    names = np.array(list(model.constraints))
    own = [
        matrices.row_of[model.constraints[name].labels.to_numpy()]
        for name in names[~are_known(names, study.tables)]
    ]
    first_own = min((int(rows[rows >= 0].min()) for rows in own if (rows >= 0).any()), default=None)
    components = ComponentModel(study, matrices, first_own)
    if parts := tightening_rows(components):
        rows = Rows.stack(parts, matrices.program.n_columns)
        add_rows(model, rows, np.flatnonzero(matrices.column_of >= 0), TIGHTENING)
