"""Every use of a private name of pandapower, and the test of its version.

The functions that take a net need one that `convert` has run on, which leaves the look-up tables in it.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Net = Any  # a pandapower.pandapowerNet, which cannot be named where pandapower is missing

OLDEST_VERSION = (3, 5)


def outdated_version() -> str | None:
    """The installed version, if it is too old."""
    from pandapower import __version__

    return __version__ if tuple(map(int, __version__.split(".")[:2])) < OLDEST_VERSION else None


def convert(net: Net, switch_rx_ratio: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """Run the conversion behind ``rundcpp`` on a shallow copy: all matrices, and their energised part."""
    from pandapower.auxiliary import _add_dcline_gens, _init_rundcopp_options
    from pandapower.pd2ppc import _pd2ppc

    if "_pd2ppc_lookups" in net:  # still shared with the user's net
        net["_pd2ppc_lookups"] = net["_pd2ppc_lookups"].copy()
    _init_rundcopp_options(net, True, switch_rx_ratio, delta=0, trafo3w_losses="hv")
    # The topology is the same in both modes, but "opf" also builds costs, and trips over gaps in indices.
    net._options.update(mode="dc", enforce_p_lims=False, enforce_q_lims=False)
    gens = net.gen.copy()
    _add_dcline_gens(net)
    ppc, energised = _pd2ppc(net)
    net["_gen_with_dcline_ends"], net["gen"] = net.gen, gens
    return ppc, energised


def is_live(net: Net, table: str) -> NDArray[np.bool_]:
    """Which elements are in service at an energised bus. The ends of DC lines follow the gens."""
    return net._is_elements[table]


def dc_line_ends(net: Net) -> pd.DataFrame:
    """The two gens that stand for each DC line."""
    return net._gen_with_dcline_ends[len(net.gen) :]


def bus_rows(net: Net) -> NDArray[np.intp]:
    """The row of the bus matrix for each bus index."""
    return net._pd2ppc_lookups["bus"]


def star_points(net: Net) -> NDArray[np.intp]:
    """The bus index of each three-winding transformer's star point."""
    return net._pd2ppc_lookups["aux"].get("trafo3w", np.array([], dtype=np.intp))


def branch_rows(net: Net) -> dict[str, tuple[int, int]]:
    """Where each table starts and stops in the branch matrix."""
    return net._pd2ppc_lookups["branch"]


def generator_rows(net: Net, table: str) -> slice:
    return slice(*net._gen_order.get(table, (0, 0)))


def switches_with_impedance(net: Net) -> pd.Index:
    return net.switch.index[net._impedance_bb_switches]


def result_tables(net: Net, ppc: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """What pandapower derives from solved matrices."""
    from pandapower.results import _extract_results, get_relevant_elements, init_results

    gens, net["gen"] = net.gen, net._gen_with_dcline_ends
    init_results(net)
    _extract_results(net, ppc)
    net["gen"], net["res_gen"] = gens, net.res_gen.loc[gens.index]
    return {f"res_{table}": net[f"res_{table}"] for table in get_relevant_elements()}
