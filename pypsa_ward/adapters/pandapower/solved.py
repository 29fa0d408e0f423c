"""The solved network behind the result tables of a net, for as long as the two agree.

The tables alone lack what a check needs: the series given as an argument, the output of each cost
segment, and whether the solve was linearised.
"""

import copy
import hashlib
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pypsa

from pypsa_ward.adapters.pandapower.controllers import controller_series
from pypsa_ward.adapters.pandapower.naming import listed
from pypsa_ward.adapters.pandapower.optional import Net
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.errors import WardError

# pandapower leaves a key with an underscore out of JSON, of Excel and of `nets_equal`.
KEY = "_pypsa_ward_solved"

# Neither changes the problem. Controllers count by the series that they write.
_OTHER_TABLES = ("controller", "output_writer", "group", "measurement")
_LABELS = ("name", "zone", "geo", "coords", "geometry")


def remember(net: Net, solved: pypsa.Network) -> None:
    """Leave `solved` on the net as plain data, so that a pickled net loads without PyPSA."""
    components = [c for c in solved.components if c.name != "SubNetwork" and not c.static.empty]
    net[KEY] = {
        "digests": _digests(net),
        "weightings": solved.snapshot_weightings.copy(),
        "static": {c.name: c.static.copy() for c in components},
        "dynamic": {
            c.name: {name: frame.copy() for name, frame in c.dynamic.items() if not frame.empty}
            for c in components
        },
        "meta": copy.deepcopy(solved.meta),
        "scalars": compat.solve_state(solved),
    }


def recall(net: Net) -> pypsa.Network:
    """Return the network that `remember` left, if the net still holds its data and its results."""
    if KEY not in net:
        raise WardError(
            "This pandapower net has no results of pypsa_ward.optimize; call optimize(net) first. "
            "Those of rundcopp, or read from a JSON file, cannot be used."
        )
    kept = net[KEY]
    then, now = kept["digests"], _digests(net)
    if changed := [label for label in then | now if then.get(label) != now.get(label)]:
        raise WardError(
            f"The net has changed since optimize solved it, in {listed(changed)}, so its result tables "
            "are no longer the solution of its data; call optimize(net) again."
        )
    network = pypsa.Network(name=str(net.name or ""))
    network.set_snapshots(kept["weightings"].index)
    network.snapshot_weightings = kept["weightings"].copy()
    for component, static in kept["static"].items():
        network.components[component].static = static.copy()
        network.components[component].dynamic.update(copy.deepcopy(kept["dynamic"][component]))
    network.meta = copy.deepcopy(kept["meta"])
    compat.set_solve_state(network, kept["scalars"])
    return network


def _digests(net: Net) -> dict[str, str]:
    return {label: _digest(values) for label, values in _contents(net)}


def _contents(net: Net) -> Iterator[tuple[str, Any]]:
    """Yield all data and all results, each with a label such as ``load.p_mw``."""
    for key, table in net.items():
        if isinstance(table, pd.DataFrame) and len(table) and key[0] != "_" and key not in _OTHER_TABLES:
            yield f"{key}.index", table.index
            yield from ((f"{key}.{name}", column) for name, column in table.items() if name not in _LABELS)
    for key in ("sn_mva", "res_cost"):
        yield key, pd.Series([net.get(key)])
    frames = {f"res_time_series[{key!r}]": frame for key, frame in net.get("res_time_series", {}).items()}
    frames |= {f"the controllers of {table}.{column}": f for table, column, f in controller_series(net)}
    for label, frame in frames.items():
        yield label, frame
        yield f"the rows of {label}", frame.index
        yield f"the columns of {label}", frame.columns


def _digest(values: Any) -> str:
    array = values.to_numpy()
    content = array.astype(float).tobytes() if array.dtype.kind in "biuf" else repr(array.tolist()).encode()
    return hashlib.sha256(content).hexdigest()
