"""Compare converted networks with pandapower on every grid that it ships, and on a SimBench grid.

Run ``python -m benchmarks.pandapower_agreement [GRID ...]``. The exit status is 1 if anything disagrees.
"""

import argparse
import copy
import inspect
import logging
import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
from pandapower.networks import power_system_test_cases

import pypsa_ward
from pypsa_ward.adapters.pandapower import from_pandapower, write_results

FLOW_TOLERANCE = 1e-6  # of the largest flow
COST_TOLERANCE = 1e-5
SOLVER = {"log_to_console": False, "solver_options": {"time_limit": 60}}
SIMBENCH_GRID = "1-EHV-mixed--0-sw"


def grids() -> dict[str, Callable[[], Any]]:
    """Return a function that builds each grid, by name."""
    found = {
        name: function
        for name, function in inspect.getmembers(power_system_test_cases, inspect.isfunction)
        if name.startswith(("case", "GB", "iceland"))
    }
    found |= {
        f"cigre_{v}": getattr(pandapower.networks, f"create_cigre_network_{v}") for v in ("hv", "mv", "lv")
    }
    found["cigre_mv_der"] = partial(pandapower.networks.create_cigre_network_mv, with_der="all")
    found["example_multivoltage"] = pandapower.networks.example_multivoltage
    if find_spec("simbench"):
        import simbench

        found["simbench_ehv"] = partial(simbench.get_simbench_net, SIMBENCH_GRID)
    return found


def flow_error(net: Any) -> float:
    """Return the largest difference between stock ``lpf`` and ``rundcpp``, over the largest flow."""
    network = from_pandapower(net, setpoints=True)
    network.lpf()
    found = pd.concat([network.lines_t.p0.iloc[0], network.transformers_t.p0.iloc[0]])
    pandapower.rundcpp(net)
    flows = {
        "line_{}": net.res_line.p_from_mw,
        "impedance_{}": net.res_impedance.p_from_mw,
        "trafo_{}": net.res_trafo.p_hv_mw,
        "trafo3w_{}_hv": net.res_trafo3w.p_hv_mw,
        "trafo3w_{}_mv": -net.res_trafo3w.p_mv_mw,
        "trafo3w_{}_lv": -net.res_trafo3w.p_lv_mw,
    }
    expected = pd.Series({name.format(i): p for name, column in flows.items() for i, p in column.items()})
    return float(abs(found.reindex(expected.index, fill_value=0.0) - expected).max() / abs(expected).max())


def rundcopp_cost(net: Any) -> float:
    """Return the cost from ``rundcopp``, or NaN if it does not converge."""
    net.ext_grid["controllable"] = False  # concerns only the voltage; SimBench's NaN crashes rundcopp
    try:
        pandapower.rundcopp(net)
    except pandapower.OPFNotConverged:
        return np.nan
    return net.res_cost


def stock_cost(net: Any) -> float:
    """Return the cost from stock PyPSA on the converted network."""
    network = from_pandapower(net)
    _, condition = network.optimize(include_objective_constant=False, **SOLVER)
    if condition == "optimal":
        write_results(net, network)
    return outcome(net, condition)


def ward_cost(net: Any) -> float:
    """Return the cost from ``pypsa_ward.optimize``."""
    return outcome(net, pypsa_ward.optimize(net, **SOLVER)[1])


def outcome(net: Any, condition: str) -> float:
    """Return the cost, NaN if there is no feasible dispatch, or infinity if the solver gave up."""
    if condition == "optimal":
        return net.res_cost
    return np.nan if condition == "infeasible" else np.inf


def main() -> int:
    """Print one row per grid."""
    known = grids()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", metavar="GRID", help=f"default: {' '.join(known)}")
    names = parser.parse_args().grids or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"unknown grids: {' '.join(sorted(unknown))}")
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")

    print(f"{'grid':22}{'buses':>6}{'flow error':>12}{'rundcopp':>16}{'stock PyPSA':>16}{'pypsa-ward':>16}")
    failures = 0
    for name in names:
        net = known[name]()
        error = flow_error(copy.deepcopy(net))
        theirs, stock, ours = (cost(copy.deepcopy(net)) for cost in (rundcopp_cost, stock_cost, ward_cost))
        reference = stock if np.isnan(theirs) else theirs
        same_cost = np.allclose([stock, ours], reference, rtol=COST_TOLERANCE, equal_nan=True)
        agrees = error <= FLOW_TOLERANCE and same_cost and not np.isinf(reference)
        failures += not agrees
        row = f"{name:22}{len(net.bus):6}{error:12.1e}{theirs:16.4f}{stock:16.4f}{ours:16.4f}"
        print(row, "" if agrees else "DISAGREES", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
