"""RTS-GMLC with heat-rate curves and reserves, beside NREL's PLEXOS solution for 5 to 18 July 2020.

python -m benchmarks.plexos

The settings follow NREL's conversion of the source data for PLEXOS (GridMod/RTS-GMLC): every start is a cold
one, a shut-down costs as much fuel as a start, a missing MW of reserve costs $4,000, and the battery and the
solar-thermal plant are out of service.
"""

import sys
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from benchmarks.harness import SHARED, Results, parser, stopwatch
from pypsa_ward import add_reserve, optimize_with_rolling_horizon, verify
from pypsa_ward.files.cost_curves import CostCurve, add_kinks

FOLDER = SHARED / "rts-gmlc"
FIRST_DAY, DAYS = "2020-07-05", 14
SHORTFALL_PENALTY = 4000.0
sys.path.append(str(SHARED / "studies"))


def source(name: str) -> pd.DataFrame:
    return pd.read_csv(FOLDER / "SourceData" / f"{name}.csv", index_col=0)


def published(name: str) -> pd.DataFrame:
    return pd.read_csv(FOLDER / "plexos" / f"{name}.csv.gz", index_col=0, parse_dates=True)


def full_model(first_day: str, days: int) -> Network:
    network = import_module("rts_gmlc").network(first_day, days)
    units = source("gen").loc[network.generators.index[network.generators["committable"]]]
    curves = {name: _curve(unit) for name, unit in units.iterrows()}
    for attribute, part in (("marginal_cost", "marginal_cost"), ("stand_by_cost", "intercept")):
        network.generators.loc[units.index, attribute] = [
            getattr(curve, part)[0] for curve in curves.values()
        ]
    add_kinks(network, "Generator", curves)
    network.generators.loc[units.index, "shut_down_cost"] = (
        units["Start Heat Cold MBTU"] * units["Fuel Price $/MMBTU"]
    )

    area = network.generators["bus"].map(network.buses["area"])
    for name, reserve in source("reserves").iterrows():
        areas, kinds = (
            reserve[key].strip("()").split(",")
            for key in ("Eligible Regions", "Eligible Device SubCategories")
        )
        add_reserve(
            network,
            name,
            _requirement(name).loc[network.snapshots],
            direction=reserve["Direction"].lower(),
            generators=network.generators.index[area.isin(areas) & network.generators["carrier"].isin(kinds)],
            shortfall_penalty=SHORTFALL_PENALTY,
        )
    return network


def _curve(unit: pd.Series) -> CostCurve:
    power = unit["PMax MW"] * unit[[f"Output_pct_{k}" for k in range(4)]].to_numpy(dtype=float)
    rates = (
        unit[["HR_avg_0", "HR_incr_1", "HR_incr_2", "HR_incr_3"]].to_numpy(dtype=float) / 1000
    )  # MMBtu/MWh
    cost = np.cumsum(np.diff(power, prepend=0.0) * (rates * unit["Fuel Price $/MMBTU"] + unit["VOM"]))
    return CostCurve(power[None], cost[None])


def _requirement(name: str) -> pd.Series:
    """Some files have a row for each hour, and others one for each day."""
    table = pd.read_csv(FOLDER / "timeseries_data_files" / "Reserves" / f"DAY_AHEAD_regional_{name}.csv")
    values = table.drop(columns=["Year", "Month", "Day", "Period"], errors="ignore").to_numpy().ravel()
    return pd.Series(values, pd.date_range("2020-01-01", periods=len(values), freq="h"))


def figures(output: pd.DataFrame, on: pd.DataFrame, price: pd.DataFrame) -> dict[str, float]:
    """Return what is compared. Both schedules are priced by the same curves, from their first statuses."""
    units = source("gen")
    thermal = units[units["Unit Type"].isin(["CT", "CC", "STEAM", "NUCLEAR"])]
    on, curves = on[thermal.index].round(), {name: _curve(unit) for name, unit in thermal.iterrows()}
    fuel = sum(
        on[name] @ np.interp(output[name], curve.power[0], curve.cost[0]) for name, curve in curves.items()
    )
    starts, stops = (on.diff() > 0).sum(), (on.diff() < 0).sum()
    each = thermal["Start Heat Cold MBTU"] * thermal["Fuel Price $/MMBTU"]
    energy = output.sum().groupby(units["Fuel"]).sum() / 1000
    by_area = price.mean().groupby(source("bus").rename(index=str)["Area"]).mean()
    found = {
        "fuel, $": fuel,
        "starts, $": starts @ each,
        "shut-downs, $": stops @ each,
        "starts": starts.sum(),
    }
    found |= {f"{name}, GWh": value for name, value in energy.items() if value}
    return found | {f"mean price in area {name}, $/MWh": value for name, value in by_area.items()}


def solve(gap: float, time_limit: float) -> dict[str, Any]:
    network, row = full_model(FIRST_DAY, DAYS + 1), dict[str, Any]()  # the last window looks one day ahead
    with stopwatch(row):
        options = {"mip_rel_gap": gap, "time_limit": time_limit}
        optimize_with_rolling_horizon(
            network, horizon=48, overlap=24, solver_options=options, log_to_console=False
        )
    windows, hours = pd.DataFrame(network.meta["pypsa_ward_solution"]["windows"])[:DAYS], slice(24 * DAYS)
    row |= {
        "verified": verify(network).ok,
        "largest gap": windows["gap"].max(),
        "cost, $": windows["cost"].sum(),
    }
    results = network.generators_t
    return row | figures(results.p[hours], results.status[hours], network.buses_t.marginal_price[hours])


def main() -> None:
    command = parser(__doc__, [])
    command.add_argument("--gap", type=float, default=5e-3)
    command.add_argument("--time-limit", type=float, default=60, help="seconds for each window")
    arguments = command.parse_args()
    ours = Results(arguments, "plexos").measure(solve, arguments.gap, arguments.time_limit)
    theirs = {"cost, $": published("cost").sum().sum()} | figures(
        *map(published, ("generation", "commitment", "price"))
    )
    table = pd.DataFrame({"ours": pd.Series(ours, dtype=float), "PLEXOS": theirs})
    table["difference, %"] = 100 * (table["ours"] / table["PLEXOS"] - 1)
    print(table.to_string(float_format="{:,.4f}".format))


if __name__ == "__main__":
    main()
