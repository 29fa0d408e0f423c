"""Load shedding that was left out of the solve, and would have been worth using."""

import numpy as np

from pypsa_ward.adapters.pypsa.injections import generator_units
from pypsa_ward.adapters.pypsa.shedding import find_shedding
from pypsa_ward.results.verify.finding import Finding, Findings
from pypsa_ward.results.verify.solve import Solve


def shedding(solve: Solve) -> Findings:
    """No price is above the penalty of shedding that is idle."""
    if not solve.note.get("shedding_left_out"):
        return
    tables = solve.tables
    if buses := solve.note.get("shedding_in_doubt"):  # `expand` has found a cheaper schedule
        saving = np.full((1, len(buses)), solve.note["shedding_saves"])
        yield Finding("cheaper", "Bus", buses, saving, lambda: 0.0, timed=False)
    elif buses is not None:
        yield "whether shedding at a removed bus would lower the cost"
    units = generator_units(tables, multi_period=False)
    idle = np.flatnonzero(find_shedding(tables, units) & ~tables.flag("Generator", "p"))
    penalty = tables.dense("Generator", "marginal_cost")[:, idle] / tables.dense("Generator", "sign")[:, idle]
    penalty *= tables.scenario_weights()[:, None]
    prices = np.nan_to_num(tables.dense("Bus", "marginal_price", 0.0)[:, units.bus[idle]])
    excess = np.where(units.upper[:, idle] > 0, prices - penalty, 0.0)
    yield Finding("shedding", "Bus", tables.buses[units.bus[idle]], excess, lambda: 1e-6 * abs(penalty))
