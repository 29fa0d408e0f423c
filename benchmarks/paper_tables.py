"""Tables I, II, V, VI and VII of Colonetti and Finardi, regenerated beside the published figures."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import HERE, SHARED, Results, case_path, instances, parser
from pypsa_ward import LPScreener, optimize, read_case, summary, ward_reduce
from pypsa_ward.adapters.pypsa.study import Study, read_study
from pypsa_ward.grid import blocks

PUBLISHED = {
    "I": "table1_systems",
    "II": "table2_full_model_sizes",
    "V": "table5_degree_one_only",
    "VI": "table6_reduced_networks",
    "VII": "table7_reduced_model_sizes_pct",
}
SMALLEST_FACTOR = 1e-4  # the paper leaves smaller PTDF terms out


def paper_preset(case: str) -> dict[str, Any]:
    network = read_case(case_path(case))
    reduced = ward_reduce(network, preset="paper", accelerate=False)
    report, study = summary(reduced), read_study(network)
    after, split = report.to_frame()["after"], report.split_factors
    units = network.generators[network.generators.committable]
    load = -study.grid.fixed
    ends = np.sort([study.grid.bus0, study.grid.bus1], axis=0)
    active = study.branches.labels.get_indexer(report.active_branches)
    fed = {*split.columns[split.any()], *split.columns.intersection(units.bus)}
    row = {
        "I nodes": len(network.buses),
        "I branches": np.unique(ends, axis=1).shape[1],
        "I units": len(units),
        "I capacity_mw": round(units.p_nom.sum()),
        "I peak_load_mw": round(load.sum(axis=1).max()),
        "I load_nodes": int((load > 0).any(axis=0).sum()),
        "I gen_nodes": units.bus.nunique(),
        "I possibly_active_branches": np.unique(ends[:, active], axis=1).shape[1],
        "VI nodes": after["buses"],
        "VI branches": after["branches"],
        "VI possibly_active_branches": after["limited branches"],
        "VI gen_nodes": len(fed),
        "VI load_nodes": len(split.columns.intersection(reduced.loads.bus)),
        "VI reduction_s": round(report.seconds, 1),
        "VI hubs": after["hubs"],
        "VI helper_buses": after["helper buses"],
    }
    ports = (split != 0).sum(axis=1).reindex(units.bus, fill_value=1).sum()
    shedding = study.tables.buses[study.shedding.bus]
    kept_shedding = shedding.intersection(split.columns)
    full = model_sizes(study, units, active, (len(network.buses), row["I branches"], len(units)), shedding)
    small = model_sizes(study, units, active, (after["buses"], after["branches"], ports), kept_shedding)
    row |= {f"II {name}": size for name, size in full.items()}
    return row | {f"VII {name}": round(100 * small[name] / full[name]) for name in full if name != "binaries"}


def model_sizes(
    study: Study, units: pd.DataFrame, active: np.ndarray, graph: tuple[int, int, int], shedding: pd.Index
) -> dict[str, int]:
    """Model (12) counted as the paper writes it, with a row per period for each possibly active branch."""
    buses, branches, unit_terms = graph
    columns = study.tables.buses.get_indexer([*units.bus, *shedding])
    factors = sum(
        int((abs(study.power_flow.ptdf_rows(block)[:, columns]) >= SMALLEST_FACTOR).sum())
        for block in blocks(active, study.grid.n_buses)
    )
    own_columns, own_rows = 2 * len(units) + len(shedding), 7 * len(units)
    own_terms = 17 * len(units) + int(units.min_up_time.sum() + units.min_down_time.sum())
    per_period = {
        "binaries": 3 * len(units),
        "btheta_continuous": own_columns + buses + branches,
        "btheta_constraints": own_rows + buses + branches,
        "btheta_nonzeros": own_terms + 5 * branches + unit_terms + len(shedding),
        "ptdf_continuous": own_columns,
        "ptdf_constraints": own_rows + 1 + len(active),
        "ptdf_nonzeros": own_terms + len(columns) + factors,
    }
    return {name: int(size) * study.grid.n_periods for name, size in per_period.items()}


def degree_one(case: str) -> dict[str, Any]:
    after = summary(ward_reduce(read_case(case_path(case)), preset="degree-one")).to_frame()["after"]
    return {"V nodes": after["buses"], "V branches": after["branches"]}


def other_screening(case: str, method: str, schedules: str) -> dict[str, Any]:
    """The paper's rules after the default LP screening, or after cost-driven screening."""
    network = read_case(case_path(case))
    if method == "lp":
        reduced = ward_reduce(network, preset="paper", screening=LPScreener(), accelerate=False)
    else:
        stored = Path(schedules) / f"{case}.nc"
        schedule = read_case(stored if stored.exists() else case_path(case))
        if not stored.exists():
            optimize(schedule, solver_options={"mip_rel_gap": 1e-3, "time_limit": 900})
        reduced = ward_reduce(network, preset="paper", screening="cost", schedule=schedule, accelerate=False)
    after = summary(reduced).to_frame()["after"]
    return {f"VI nodes_{method}": after["buses"], f"VI helper_buses_{method}": after["helper buses"]}


def main() -> None:
    arguments = parser(__doc__, instances())
    arguments.add_argument("--also", nargs="*", choices=["lp", "cost"], default=[], help="other screening")
    chosen = arguments.parse_args()
    results, schedules = Results(chosen, "paper_tables"), str(HERE / "results" / "schedules")
    rows = {}
    for case in chosen.cases:
        rows[case] = results.measure(paper_preset, case) | results.measure(degree_one, case)
        for method in chosen.also:
            rows[case] |= results.measure(other_screening, case, method, schedules)
    ours, tables = pd.DataFrame.from_dict(rows, orient="index"), {}
    for number, name in PUBLISHED.items():
        published = pd.read_csv(SHARED / "paper" / f"{name}.csv", index_col="case").reindex(ours.index)
        table = tables[number] = pd.DataFrame(index=ours.index)
        for column in (column.split()[1] for column in ours if column.startswith(f"{number} ")):
            table[column] = ours[f"{number} {column}"]
            if column in published:
                table[f"{column} (paper)"] = published[column]
        table.to_csv(chosen.results / f"{name}.csv", index_label="case")
        print(f"\nTable {number}\n{table.to_string(float_format='{:.10g}'.format)}")
    for column in tables["VI"].filter(regex="^(nodes|branches)"):
        whole = tables["I"]["nodes" if column.startswith("nodes") else "branches"]
        print(f"Mean share of {column} kept: {(tables['VI'][column] / whole).mean():.1%}")


if __name__ == "__main__":
    main()
