"""Start-up tiers: each start is charged for the time that the unit has been off."""

import numpy as np

from pypsa_ward.adapters.pypsa.operating.tiers import read_tiers, time_off_before
from pypsa_ward.results.verify.finding import Finding, Findings, outside
from pypsa_ward.results.verify.solve import Solve


def start_up_tiers(solve: Solve) -> Findings:
    tables = solve.tables
    if not (tiers := read_tiers(tables)) or tables.scenarios:
        return
    if not solve.whole and (solve.linearized or (np.diff(tables.rows) != 1).any()):
        yield "start-up tiers in earlier windows"
        return
    on, up, down = (tables.dense("Generator", name, 1.0) for name in ("status", "start_up", "shut_down"))
    off = np.empty(on.shape)  # for how long, as each snapshot begins
    off[0] = time_off_before(tables)
    for period in range(1, len(on)):
        off[period] = (off[period - 1] + 1) * (solve.linearized or on[period - 1] < 0.5)
    min_down = tables.dense("Generator", "min_down_time")[0]
    for tier in tiers:
        owed = (up if solve.linearized else on) * (off >= tier.delay)
        if solve.linearized:  # a part of the unit is as warm as the parts that have stopped lately
            for lag in range(1, min(int(tier.delay.max()), len(on))):
                owed[lag:] -= down[:-lag] * ((min_down <= lag) & (lag < tier.delay))
        paid = np.nan_to_num(tables.dense("Generator", tier.attribute, 0.0))
        excess = np.where(tier.surcharge > 0, outside(paid, owed.clip(min=0)), 0.0)
        yield Finding("start-up tier", "Generator", tables.names("Generator"), excess)
