"""Read the hubs of a reduced network back from its links."""

from collections import defaultdict
from functools import cache

import pandas as pd

from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.reduce.helper_components import MARGIN


def saturated_hubs(tables: Tables, prefix: str) -> list[str]:
    """Hubs whose link ran into a bound that was out of reach when the network was reduced."""
    links = tables.static("Link")
    power = tables.dense("Link", "p0", 0.0)
    least, most = (links[side].mul(links["p_nom"]).to_numpy(dtype=float) for side in ("p_min_pu", "p_max_pu"))
    reached = ((power > most - MARGIN / 2) | (power < least + MARGIN / 2)).any(axis=0)
    return [bus for name, bus in links["bus0"][reached].items() if str(name).startswith(prefix)]


def split_factors(tables: Tables, prefix: str) -> pd.DataFrame:
    """K, read off the links: the share of each hub's power (rows) that reaches each kept bus (columns)."""
    links = tables.static("Link")
    rows: dict[str, dict[str, float]] = {}
    for name, link in links.to_dict("index").items():
        if str(name).startswith(prefix):
            shares = {
                port: link["efficiency" + port[3:] * (port != "bus1")]
                for port in tables.bus_columns("Link")[1:]
            }
            rows[link["bus0"]] = {link[port]: share for port, share in shares.items() if link[port] and share}

    @cache
    def follow(bus: str) -> dict[str, float]:
        if bus not in rows:
            return {bus: 1.0}
        total: dict[str, float] = defaultdict(float)
        for target, share in rows[bus].items():
            for end, part in follow(target).items():
                total[end] += share * part
        return total

    hubs = [bus for bus in rows if not bus.startswith(prefix)]
    kept = [bus for bus in tables.buses if bus not in rows and not bus.startswith(prefix)]
    frame = pd.DataFrame([follow(hub) for hub in hubs], index=hubs, columns=kept, dtype=float)
    return frame.fillna(0.0).rename_axis(index="hub", columns="bus")
