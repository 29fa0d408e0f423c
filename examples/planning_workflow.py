"""A solve step in the manner of PyPSA-Eur's, made faster by one line.

python examples/planning_workflow.py results

It has what such scripts have: solver presets, a log file, own constraints, iterative expansion of lines,
statistics, and an export with the workflow's configuration as its meta.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_ward import demo_network, expand, ward_reduce

CONFIG = {
    "solver": {"name": "highs", "options": "highs-default"},
    "solver_options": {
        "highs-default": {"threads": 1, "solver": "ipm", "run_crossover": "on", "random_seed": 123}
    },
    "iterations": {"min_iterations": 2, "max_iterations": 2, "track_iterations": True},
    "self_sufficiency": 0.95,
}


def prepared_network(buses: int = 80, hours: int = 6) -> pypsa.Network:
    """Return what the earlier steps of a workflow would have written."""
    n = demo_network(buses=buses, hours=hours)
    n.generators[["committable", "p_min_pu"]] = False, 0.0
    n.buses["country"] = np.where(n.buses.x < n.buses.x.median(), "west", "east")
    n.loads_t.p_set *= 1.15
    noise = np.random.default_rng(0).uniform(0.9, 1.1, (hours, len(n.generators)))  # makes the optimum unique
    n.generators_t.marginal_cost = (n.get_switchable_as_dense("Generator", "marginal_cost") + 1) * noise
    weakest = n.lines.s_nom.nsmallest(6).index
    n.lines.loc[weakest, "s_nom_min"] = n.lines.s_nom
    n.lines.loc[weakest, ["s_nom_extendable", "capital_cost"]] = True, 4.0

    sites = n.loads.bus[n.loads_t.p_set.sum().nlargest(2).index].to_numpy()
    cells = [f"{site} battery" for site in sites]
    n.add("Carrier", ["battery", "battery charger", "battery discharger"])
    n.add("Bus", cells, carrier="battery", country=n.buses.country[sites].to_numpy())
    n.add(
        "Store", cells, bus=cells, carrier="battery", e_nom_extendable=True, e_cyclic=True, capital_cost=0.3
    )
    for kind, ends in {"charger": (sites, cells), "discharger": (cells, sites)}.items():
        link = {"efficiency": 0.98, "p_nom_extendable": True, "capital_cost": 0.2, "marginal_cost": 0.01}
        n.add("Link", cells, suffix=f" {kind}", bus0=ends[0], bus1=ends[1], carrier=f"battery {kind}", **link)
    return n


def extra_functionality(n: pypsa.Network, snapshots: pd.Index) -> None:
    size, output = n.model["Link-p_nom"], n.model["Generator-p"]
    for cell in n.stores.index:  # one inverter does both jobs
        discharger = n.links.efficiency[f"{cell} discharger"] * size.at[f"{cell} discharger"]
        n.model.add_constraints(size.at[f"{cell} charger"] - discharger == 0, name=f"inverter of {cell}")

    demand = n.loads_t.p_set.loc[snapshots].sum().groupby(n.loads.bus.map(n.buses.country)).sum()
    for country, units in n.generators.groupby(n.generators.bus.map(n.buses.country)).groups.items():
        least, name = n.config["self_sufficiency"] * demand[country], f"self-sufficiency {country}"
        n.model.add_constraints(output.sel(name=units).sum() >= least, name=f"GlobalConstraint-{name}")
        if name not in n.global_constraints.index:
            n.add("GlobalConstraint", name, constant=least, sense=">=", type="")


def solve_network(n: pypsa.Network, folder: Path) -> pd.DataFrame:
    """The script as it was. It knows nothing of pypsa-ward."""
    n.config = CONFIG
    status, condition = n.optimize.optimize_transmission_expansion_iteratively(
        solver_name=CONFIG["solver"]["name"],
        solver_options=CONFIG["solver_options"][CONFIG["solver"]["options"]],
        extra_functionality=extra_functionality,
        include_objective_constant=False,
        log_fn=folder / "solver.log",
        log_to_console=False,
        **CONFIG["iterations"],
    )
    if "infeasible" in condition:
        raise RuntimeError(n.model.format_infeasibilities())
    n.meta = dict(CONFIG, status=status)
    n.export_to_netcdf(folder / "solved.nc")
    return n.statistics()


def main(folder: Path, network: pypsa.Network) -> pd.DataFrame:
    folder.mkdir(parents=True, exist_ok=True)
    network = ward_reduce(network)  # the only new line
    statistics = solve_network(network, folder)
    expand(network).export_to_netcdf(folder / "solved-full-grid.nc")  # only if later steps need every bus
    return statistics


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where the log and the solved networks go")
    print(main(parser.parse_args().folder, prepared_network()))
