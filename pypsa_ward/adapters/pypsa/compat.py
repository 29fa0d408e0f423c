"""Every private name of PyPSA that we use, and everything that differs between its versions."""

import copy
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from typing import Any, cast

import pandas as pd
import pypsa
from pypsa import Network
from pypsa.network import graph
from pypsa.optimization import abstract, constraints, variables
from pypsa.optimization.optimize import OptimizationAccessor
from pypsa.statistics import StatisticsAccessor

SHIFTS_PHASE = hasattr(variables, "define_phase_shift_variables")  # in the optimiser, from PyPSA 1.3
CYCLES_HOLD_INACTIVE = not hasattr(graph, "bfs_refined_cycle_basis")  # branches, before PyPSA 1.4
LIMITS_ANGLES = hasattr(constraints, "define_voltage_angle_constraints")  # from PyPSA 1.4
OUTAGES_BY_PERIOD = hasattr(abstract, "_add_security_constraints")  # from PyPSA 1.4
# Before 1.4, PyPSA reads the state before a window, growth limits and overnight costs differently.
OLD_PYPSA = not hasattr(constraints, "_status_history")
HAS_CURVES = find_spec("pypsa.optimization.piecewise") is not None
PICKLES_SUB_NETWORKS = "__getstate__" in vars(pypsa.SubNetwork)
STOCK_OPTIMIZE = OptimizationAccessor.__call__  # a program may put ours in its place later
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_OF_A_SOLVE = ("_objective", "_objective_constant", "_multi_invest", "_linearized_uc", "_committable_big_m")
_OF_A_MODEL = ("_model", "_optimize_window")
_ATTACHABLE = ("optimize", "statistics", "pf", "lpf", "lpf_contingency", "copy", "equals")


def objective(network: Network) -> float | None:
    """`Network.objective` without its warning about an unsolved network."""
    return network._objective


def objective_constant(network: Network) -> float:
    return float(network._objective_constant or 0.0)


def set_objective(network: Network, value: float | None, constant: float | None) -> None:
    network._objective, network._objective_constant = value, constant


def mark_solved(network: Network, value: float, constant: float, *, linearized: bool) -> None:
    """After a solve without investment periods for which PyPSA built no model."""
    set_objective(network, value, constant)
    network._multi_invest, network._linearized_uc = 0, int(linearized)


def is_linearized(network: Network) -> bool:
    """Whether the last model relaxed the commitment."""
    return bool(getattr(network, "_linearized_uc", False))


def is_multi_period(network: Network) -> bool:
    """Whether the last model had investment periods."""
    return bool(network._multi_invest)


def model_of(network: Network) -> Any:
    return network._model


def set_model(network: Network, model: Any) -> None:
    network._model = model


def defer_model(network: Network, model: Any, snapshots: pd.Index) -> None:
    """Let a deferred `model` be the network's model of `snapshots`."""
    network._model = model
    if hasattr(network, "_optimize_window"):  # from PyPSA 1.4
        from pypsa.optimization.window import SnapshotWindow

        network._optimize_window = SnapshotWindow.build(
            network, snapshots, pypsa.options.optimization.model_snapshot_index
        )


def modelled_snapshots(model: Any) -> pd.Index:
    """A built model's snapshots. From PyPSA 1.4 it may label periods by plain tuples."""
    snapshots = model.parameters["snapshots"].to_index().copy()
    snapshots.name = "snapshot"  # also on a MultiIndex, as PyPSA has it
    return snapshots


def modelled_rows(network: Network, model: Any) -> Any:
    """The positions of a built model's snapshots."""
    return network.snapshots.get_indexer(modelled_snapshots(model))


def curves(network: Network, component: str) -> dict[str, pd.DataFrame]:
    """A component's piecewise curves by attribute. It is the network's own mapping."""
    return getattr(network.c[component], "piecewise", {})


def solve_state(network: Network) -> dict[str, Any]:
    """The objective and how it was obtained, as plain values."""
    return {
        attribute: getattr(network, attribute) for attribute in _OF_A_SOLVE if hasattr(network, attribute)
    }


def set_solve_state(network: Network, state: dict[str, Any]) -> None:
    vars(network).update(state)


def copy_solve_state(source: Network, target: Network, *, with_model: bool = False) -> None:
    """Hand over the objective, and how it was obtained."""
    for attribute in _OF_A_SOLVE + _OF_A_MODEL * with_model:
        if hasattr(source, attribute):
            setattr(target, attribute, getattr(source, attribute))
    if with_model and getattr(source, "_optimize_window", None) is not None:
        target._optimize_window = copy.copy(source._optimize_window)
        target._optimize_window._n = target


def clone(network: Network, *, share_series: bool = False) -> Network:
    """A plain PyPSA copy without the solver's model, which is large and cannot always be copied.

    With `share_series` the time series may hold the same memory: replace them, never write into them.
    The user's own attributes are shared if one of them cannot be copied.
    """
    memo: dict[int, Any] = {id(getattr(network, attribute, None)): None for attribute in _OF_A_MODEL}
    attached = attached_methods(network)
    memo |= {id(method): None for method in attached.values()}
    for note in network.meta.values():  # thousands of small lists, which nobody changes
        for key in ("binding_limits", "shadow_prices", "branch_outages") if isinstance(note, dict) else ():
            memo[id(note.get(key))] = note.get(key)
    deep = not ((share_series or _COPIES_ON_WRITE) and can_share_frames())
    for c in network.components:
        memo |= {id(frame): frame.copy(deep=deep) for frame in c.dynamic.values()}
    if "obj" in (subs := network.c.sub_networks.static) and len(subs):
        # pandas would share these objects, and PyPSA 1.3 would then point them at the copy.
        memo[id(subs)] = subs.assign(obj=[_belonging_to(network, sub) for sub in subs["obj"]])
    try:
        copied = copy.deepcopy(network, dict(memo))
    except Exception:  # an open file, a lock or any other object may refuse in its own way
        copied = copy.deepcopy(network, memo | {id(value): value for value in _attached(network)})
    # Copying loses the name of a MultiIndex, without which PyPSA 1.2 cannot build a multi-period model.
    copied._snapshots_data.index.name = "snapshot"
    for c in copied.components if copied.has_investment_periods else ():
        for attribute, frame in c.dynamic.items():
            frame.index = series_index(copied, c.name, attribute, frame.index, empty=frame.empty)
    claim_sub_networks(copied)
    restore_methods(copied, attached)
    return copied


def held_by(network: Any) -> Any:
    """Return what `hold` has put on the network's accessor, or None."""
    return getattr(getattr(network, "optimize", None), "_pypsa_ward", None)


def hold(accessor: Any, value: Any) -> None:
    """Keep `value` on an ``optimize`` accessor, so that it goes with each copy but into no file."""
    accessor._pypsa_ward = value


def attached_methods(network: Network) -> dict[str, Any]:
    """Return the accessors and methods that `ward_reduce` has set on this one network."""
    found = {name: vars(network).get(name) for name in _ATTACHABLE}
    return {name: method for name, method in found.items() if hasattr(method, "_pypsa_ward")}


def restore_methods(network: Network, names: Iterable[str]) -> None:
    """Give the network PyPSA's own accessors and methods of these names."""
    accessors = {"optimize": OptimizationAccessor, "statistics": StatisticsAccessor}
    for name in names:
        if name in accessors:
            vars(network)[name] = accessors[name](network)
        else:
            del vars(network)[name]


@contextmanager
def with_pypsas_methods(network: Network) -> Iterator[None]:
    """In here, PyPSA's calls to the network's accessor do not lead back to this package."""
    attached = attached_methods(network)
    restore_methods(network, attached)
    try:
        yield
    finally:
        vars(network).update(attached)


def exchange_tables(first: Network, second: Network, components: Iterable[str]) -> None:
    """Swap the tables of these components, and the description of their attributes."""
    for component in components:
        ours, theirs = vars(first.c[component]), vars(second.c[component])
        for part in ours.keys() & {"static", "dynamic", "piecewise", "ctype"}:
            ours[part], theirs[part] = theirs[part], ours[part]
    claim_sub_networks(first)
    claim_sub_networks(second)


def _attached(network: Network) -> list[Any]:
    """What a user has put on the network, as PyPSA-Eur does with its configuration."""
    own = vars(network).keys() - {*vars(pypsa.Network()), *_OF_A_SOLVE, *_OF_A_MODEL}
    return [*(vars(network)[name] for name in own), *network.meta.values()]


@cache
def can_share_frames() -> bool:
    """pandas 3.0.0 to 3.0.3 lose what is written into a shared frame with the columns in another order."""
    frame = pd.DataFrame([[0.0] * 3])
    twin = frame.copy(deep=False)
    frame.loc[[0], [0, 2, 1]] = [[1.0, 3.0, 2.0]]
    del twin
    return frame.loc[0].tolist() == [1.0, 2.0, 3.0]


def copies_on_write() -> bool:
    """Tell whether a shallow copy of a frame is safe from what is written into the original."""
    return _COPIES_ON_WRITE and can_share_frames()


def series_index(
    network: Network, component: str, attribute: str, index: pd.Index, *, empty: bool = False
) -> pd.Index:
    """PyPSA needs a name on the MultiIndex of an input, and cannot add to results that have one."""
    if index.nlevels == 1:
        return index
    status = network.c[component].defaults["status"].get(attribute, "")
    index = index.copy()
    index.name = "snapshot" if empty or str(status).startswith("Input") else None
    return index


def claim_sub_networks(network: Network) -> None:
    """Make the objects in the table of sub-networks refer to `network`."""
    static = network.c.sub_networks.static
    if "obj" in static and len(static):
        static["obj"] = [_belonging_to(network, sub) for sub in static["obj"]]


def make_picklable(network: Network) -> None:
    """Drop the objects of the sub-networks, as a file does. PyPSA 1.2 cannot pickle them."""
    network.c.sub_networks.static["obj"] = float("nan")


def _belonging_to(network: Network, sub: Any) -> Any:
    if not hasattr(sub, "find_bus_controls"):  # a file holds no objects
        return sub
    own = copy.copy(sub)
    own._n = weakref.ref(network)
    return own


def strict_checks() -> list[str]:
    """The consistency checks that `Network.optimize` treats as errors."""
    return ["unknown_buses", *(["maintenance", "phase_shift_bounds"] if SHIFTS_PHASE else [])]


@contextmanager
def without_cycles(network: Network) -> Iterator[Network]:
    """Give a view of the network whose ``optimize`` builds a model without the voltage law."""
    builder: Any = object.__new__(_builder_class(cast(type, type(network))))
    object.__setattr__(builder, "__dict__", vars(network))
    try:
        yield builder
    finally:
        if getattr(network, "_optimize_window", None) is not None:
            network._optimize_window._n = network


@cache
def _builder_class(base: type) -> type:
    class WithoutCycles(base):
        optimize = property(OptimizationAccessor)

        def cycle_matrix(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
            return pd.DataFrame()

    return WithoutCycles


def chosen_big_m(network: Network) -> float | None:
    """The ``committable_big_m`` of the last model."""
    return getattr(network, "_committable_big_m", None)


def big_m_scale(network: Network, component: str) -> float:
    return float(network.c[component]._infer_committable_big_m_scale())


def declare_attributes(network: Network, component: str, like: dict[str, str]) -> None:
    """Describe new attributes, each as the existing one that `like` gives for it."""
    c = network.c[component]
    added = c.defaults.loc[list(like.values())].set_axis(list(like))
    c.ctype = replace(c.ctype, defaults=pd.concat([c.defaults, added]))
    for attribute in added.index[added["varying"].astype(bool)]:
        c.dynamic[attribute] = c.dynamic[like[attribute]].iloc[:, :0].copy()
