"""Start-up tiers: a start pays a tier's surcharge unless the unit has shut down within that tier's delay."""

import linopy
import numpy as np

from pypsa_ward.adapters.linopy.sheet import Sheet, Term, earlier
from pypsa_ward.adapters.pypsa.operating.tiers import read_tiers, time_off_before
from pypsa_ward.adapters.pypsa.tables import Tables

EXACT_SWITCHES = ("ward_tier_start_up", "ward_tier_shut_down", "ward_tier_logic")


def add_tiers(model: linopy.Model, tables: Tables) -> None:
    tiers = read_tiers(tables)
    chosen = np.any([tier.surcharge.any(axis=0) for tier in tiers], axis=0)
    sheet = Sheet(model, tables.names("Generator")[chosen])
    _make_switches_exact(sheet)
    up, down = sheet.labels("Generator-start_up"), sheet.labels("Generator-shut_down")
    longest_off = time_off_before(tables)[chosen] + np.arange(tables.n_periods)[:, None]
    min_down = tables.dense("Generator", "min_down_time")[0, chosen]
    for tier in tiers:
        delay, surcharge = tier.delay[chosen], tier.surcharge[:, chosen]
        possible = (surcharge > 0) & (longest_off >= delay)
        cold = sheet.add_variable(
            f"Generator-{tier.attribute}", np.ones_like(possible), surcharge, 1.0 * possible
        )
        # No start follows a shut-down sooner than the minimum down time, so those lags would only loosen it.
        recent: list[Term] = [
            (1, np.where((min_down <= lag) & (lag < delay), earlier(down, lag), -1))
            for lag in range(1, min(int(delay.max()), tables.n_periods))
        ]
        sheet.add_rows(f"ward_tier_{tier.number}", [(1, cold), (-1, up), *recent], ">=", 0.0, possible)


def _make_switches_exact(sheet: Sheet) -> None:
    """PyPSA only bounds them from below, and a made-up shut-down would keep an idle unit hot."""
    on, up, down = (sheet.labels(f"Generator-{name}") for name in ("status", "start_up", "shut_down"))
    # The status before the first snapshot is read off PyPSA's row, since its versions differ on it.
    first = sheet.model.constraints["Generator-com-transition-start-up"].rhs
    before = first.sel(name=sheet.names).transpose("snapshot", "name").to_numpy()
    start_up, shut_down, logic = EXACT_SWITCHES
    sheet.add_rows(start_up, [(1, up), (-1, on)], "<=", 0.0)
    sheet.add_rows(shut_down, [(1, down), (1, on)], "<=", 1.0)
    sheet.add_rows(logic, [(1, up), (-1, down), (-1, on), (1, earlier(on, 1))], "=", before)
