"""PyPSA's whole model, built by PyPSA's own entry points, with the user's callback run on it once."""

import copy
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn
from weakref import WeakKeyDictionary

import linopy
import numpy as np
from pypsa import Network

from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.linopy.proxy import ModelProxy
from pypsa_ward.adapters.pypsa import compat, voltage_law
from pypsa_ward.adapters.pypsa.operating.planned_outages import has_planned_outages
from pypsa_ward.adapters.pypsa.shadow_prices import Duals
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid.outages import Outages
from pypsa_ward.model.operating import add_operating_rows
from pypsa_ward.model.outage_rows import add_outage_rows
from pypsa_ward.model.outages import OutageList, case_labels
from pypsa_ward.solve.request import Request
from pypsa_ward.solvers.unsupported import UnsupportedError

_MOST_OUTAGE_ROWS = 200_000  # that are worth building only for a callback or a later solve to see
_NAMED_IN_OPTIMIZE = """
    multi_investment_periods transmission_losses linearized_unit_commitment include_objective_constant
    committable_big_m meshed_thresholds piecewise_options cycle_basis_method"""


@dataclass(frozen=True)
class WholeModel:
    network: Network
    model: linopy.Model
    snapshots: Any  # as PyPSA passes them to a callback
    outages: OutageList
    has_outage_rows: bool
    study: Study | None = None  # unless the model is for stock PyPSA to solve
    why_not_ours: UnsupportedError | None = None  # why there is no study, if that is known
    stock: Matrices | None = None  # before the user had the model, if that is known
    final: Matrices | None = None  # after the user had it
    outage_duals: Callable[[linopy.Model], Iterable[Duals]] | None = None  # if the rows for outages are ours

    def with_outage_rows(self, study: Study, outages: Outages, request: Request) -> "WholeModel":
        """Add every limit after every outage to the model."""
        rows, labels = add_outage_rows(self.model, study, outages), case_labels(study, request.security)
        return replace(self, has_outage_rows=True, outage_duals=partial(rows.duals, labels=labels))

    @property
    def is_edited(self) -> bool:
        """Whether the user may have changed or removed anything that PyPSA built, costs aside."""
        return self.final is not None and (self.stock is None or not self.final.extends(self.stock))

    @property
    def additions(self) -> dict[str, bool]:
        """What `verify` cannot know of, for the record of the solution."""
        if self.final is None:
            return {"own_rows": False, "own_costs": False}
        if self.stock is None or self.is_edited:
            return {"own_rows": True, "own_costs": True}
        now, then = self.final.program, self.stock.program
        grown = len(now.rows) > len(then.rows) or now.n_columns > then.n_columns
        return {
            "own_rows": grown or not self.final.is_plain,
            "own_costs": not self.final.same_costs(self.stock),
        }


# How each model that a user may extend was built. An entry must not refer to its model, or neither is freed.
_BUILDS: WeakKeyDictionary[linopy.Model, tuple[WholeModel, Request]] = WeakKeyDictionary()


class _BuiltError(Exception):
    """Stops PyPSA between building a model and solving it."""


class _WithoutOutageRows(linopy.Model):
    """A model whose limits after outages were checked on the flows, and never built."""

    __slots__ = ()

    def solve(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise WardError(
            "This model lacks the limits after outages, so it would give another optimum; "
            "call pypsa_ward.optimize again, with your additions as extra_functionality."
        )

    def compute_infeasibilities(self) -> NoReturn:
        raise WardError(
            "This model lacks the limits after outages, so it cannot name the conflict; "
            "call pypsa_ward.diagnose with the same branch_outages."
        )


class _Guarded(ModelProxy, _WithoutOutageRows):
    """A model that was built by PyPSA, with the refusals of one that lacks the limits after outages."""

    __slots__ = ()
    own = ("solve", "compute_infeasibilities", "format_infeasibilities", "print_infeasibilities")

    def __init__(self, model: linopy.Model) -> None:
        super().__init__(lambda: model)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _Guarded, (self.target(),)

    def __deepcopy__(self, memo: dict[int, Any]) -> linopy.Model:
        return _Guarded(copy.deepcopy(self.target(), memo))

    def __copy__(self) -> linopy.Model:
        return _Guarded(super().__copy__())


def pypsa_has_the_outages(tables: Tables, request: Request) -> bool:
    """PyPSA knows outages of one branch, at the normal ratings and with all branches in service."""
    security = request.security
    if security.branch_outages is None:
        return True
    return security.emergency_ratings is None and not security.groups and not has_planned_outages(tables)


def can_build_outage_rows(study: Study, request: Request, outages: OutageList) -> bool:
    rows = len(outages.secured) * study.grid.n_branches * study.grid.n_periods
    odd = study.branches.shorted.any() or not study.branches.active.all()  # PyPSA's factors are NaN
    return pypsa_has_the_outages(study.tables, request) and rows <= _MOST_OUTAGE_ROWS and not odd


def build(
    network: Network,
    request: Request,
    outages: OutageList,
    study: Study | None = None,
    loosen: Callable[[linopy.Model], None] | None = None,
    *,
    in_two_steps: bool = False,
) -> WholeModel:
    """Build on `network` itself. Given its `study`, leave out or build leanly what would be too large.

    `loosen` edits PyPSA's rows before reserves state them again. `in_two_steps` builds as
    ``create_model`` does, whose check of the network is less strict and can be turned off.
    """
    secured = bool(len(outages.secured)) and (study is None or can_build_outage_rows(study, request, outages))
    lean = study is not None and not secured and voltage_law.is_too_large_for_pypsa(study)
    built: list[WholeModel] = []

    def stop(builder: Network, snapshots: Any) -> NoReturn:
        model = network.model
        if lean and study is not None:
            voltage_law.add_voltage_law(network, study)
        if loosen is not None:
            loosen(model)
        add_operating_rows(network)
        built.append(WholeModel(network, model, snapshots, outages, secured, study))
        raise _BuiltError

    arguments = dict(request.for_the_model)
    with suppress(_BuiltError), compat.without_cycles(network) if lean else nullcontext(network) as builder:
        if secured:
            multi_period = arguments.pop("multi_investment_periods", False)
            network.optimize.optimize_security_constrained(
                request.snapshots, outages.secured, multi_period, arguments, extra_functionality=stop
            )
        elif in_two_steps:
            model = builder.optimize.create_model(request.snapshots, **arguments)
            stop(builder, compat.modelled_snapshots(model))
        else:
            arguments.pop("consistency_check", None)
            named = {name: arguments.pop(name) for name in _NAMED_IN_OPTIMIZE.split() if name in arguments}
            compat.STOCK_OPTIMIZE(
                builder.optimize, request.snapshots, model_kwargs=arguments, extra_functionality=stop, **named
            )
    return (
        built[0]
        if request.extra_functionality is None
        else after_callback(hand_out(built[0], request), request)
    )


def hand_out(whole: WholeModel, request: Request) -> WholeModel:
    """Record the model as PyPSA built it, before a user gets to change it."""
    stock = Matrices(whole.model)
    detached = replace(whole, network=None, model=None, stock=stock.of(None))
    _BUILDS[whole.model] = detached, replace(request, extra_functionality=None, executor=None)
    return replace(whole, stock=stock)


def was_handed_out(model: Any) -> bool:
    return model in _BUILDS


def take_back(network: Network, model: linopy.Model) -> tuple[WholeModel, Request]:
    """Return a model that `hand_out` recorded, with the request that it was built for."""
    whole, request = _BUILDS[model]
    assert whole.stock is not None
    return replace(whole, network=network, model=model, stock=whole.stock.of(model)), request


def after_callback(whole: WholeModel, request: Request) -> WholeModel:
    """Run the callback, if there is one, and read the model as it then stands."""
    if request.extra_functionality is not None:
        request.extra_functionality(whole.network, whole.snapshots)
    return read_again(whole)


def read_again(whole: WholeModel) -> WholeModel:
    return replace(whole, final=Matrices(whole.model))


def guarded(whole: WholeModel) -> linopy.Model:
    """Return the model for the user to hold. If it is not the whole problem, it refuses to be solved."""
    return _Guarded(whole.model) if whole.outages and not whole.has_outage_rows else whole.model


def unguarded(model: Any) -> Any:
    return model.target() if isinstance(model, _Guarded) else model


def assign_results(network: Network, request: Request, *, angles: bool) -> None:
    """Let PyPSA fill the tables from its solved model. Its way to the `angles` is a dense inverse."""
    network.optimize.assign_solution()
    network.optimize.assign_duals(request.assign_all_duals)
    subs = network.c.sub_networks
    with_objects = subs.static
    impedances = [(network.c[c].static, column) for c in PASSIVE for column in ("x_pu_eff", "r_pu_eff")]
    given = [static[column].copy() for static, column in impedances]
    try:
        if not angles and len(with_objects):
            subs.static = with_objects.drop(columns="obj")
        # Without any impedance the inverse is NaN at best. At worst LAPACK never returns.
        least = min((abs(values[values != 0]).min() for values in given if values.any()), default=1.0)
        for static, column in impedances:
            static[column] = static[column].replace(0.0, 1e-4 * least if np.isfinite(least) else 1.0)
        network.optimize.post_processing()
    finally:
        if len(with_objects):
            subs.static = with_objects
        for (static, column), values in zip(impedances, given, strict=True):
            static[column] = values
