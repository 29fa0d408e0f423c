"""Links and processes: the power at each port follows from the dispatch."""

import numpy as np

from pypsa_ward.grid import FloatArray
from pypsa_ward.results.verify.assets import Assets, hours, period_starts
from pypsa_ward.results.verify.curves import follows_curve, scaled
from pypsa_ward.results.verify.finding import Findings, apart
from pypsa_ward.results.verify.solve import Solve


def ports(solve: Solve) -> Findings:
    for component in ("Link", "Process"):
        every = Assets(solve.tables, component)
        for column in solve.tables.bus_columns(component) if every else ():
            if (component, column) != ("Link", "bus0") and (units := every.where(every.buses(column) >= 0)):
                yield from _port(units, column.removeprefix("bus"), solve)


def _port(units: Assets, port: str, solve: Solve) -> Findings:
    suffix = "" if (units.component, port) == ("Link", "1") else port
    rate = f"efficiency{suffix}" if units.component == "Link" else f"rate{suffix}"
    power, stored = units.power(), units.series(f"p{port}")
    expected = -scaled(units, rate, power, power * units.get(rate))
    if solve.linearized and (relaxed := follows_curve(units, rate) & units.flag("committable")).any():
        yield "piecewise efficiencies of linearised units"
        expected[..., relaxed] = np.nan
    delay, cyclic = units.number(f"delay{suffix}")[0, 0].astype(int), units.get(f"cyclic_delay{suffix}", 1.0)
    for lag, wraps in {pair for pair in zip(delay, cyclic[0, 0] > 0, strict=True) if pair[0] > 0}:
        group = (delay == lag) & ((cyclic[0, 0] > 0) == wraps)
        if solve.whole:
            expected[..., group] = _delayed(units, expected[..., group], lag, wraps)
        else:
            yield "delayed ports in earlier windows"
            expected[..., group] = np.nan
    yield units.finding("port", apart(stored, expected), [stored, stored, power])


def _delayed(units: Assets, sent: FloatArray, lag: int, wraps: bool) -> FloatArray:
    """What arrives in each snapshot. Nothing crosses from one investment period into the next."""
    weights = hours(units.tables, "generators")[:, 0]
    arrived = np.zeros(sent.shape)
    for rows in np.split(np.arange(len(weights)), np.flatnonzero(period_starts(units.tables))[1:]):
        clock = np.concatenate([[0.0], weights[rows][:-1].cumsum()])
        departure = (clock - lag) % weights[rows].sum() if wraps else clock - lag
        source = np.searchsorted(clock, departure, side="right") - 1
        arrived[:, rows[source >= 0]] = sent[:, rows[source[source >= 0]]]
    return arrived
