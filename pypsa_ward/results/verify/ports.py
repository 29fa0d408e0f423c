"""Links and processes: the power at each port follows from the dispatch."""

import numpy as np

from pypsa_ward.adapters.pypsa.delays import arrivals, port_attributes
from pypsa_ward.results.verify.assets import Assets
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
    rate, delay_name, cyclic_name = port_attributes(units.component, port)
    power, stored = units.power(), units.series(f"p{port}")
    expected = -scaled(units, rate, power, power * units.get(rate))
    if solve.linearized and (relaxed := follows_curve(units, rate) & units.flag("committable")).any():
        yield "piecewise efficiencies of linearised units"
        expected[..., relaxed] = np.nan
    delay, cyclic = units.number(delay_name)[0, 0].astype(int), units.get(cyclic_name, 1.0)
    for lag, wraps in {pair for pair in zip(delay, cyclic[0, 0] > 0, strict=True) if pair[0] > 0}:
        group = (delay == lag) & ((cyclic[0, 0] > 0) == wraps)
        if solve.whole:
            expected[..., group] = arrivals(units.tables, expected[..., group], lag, wraps=wraps)
        else:
            yield "delayed ports in earlier windows"
            expected[..., group] = np.nan
    yield units.finding("port", apart(stored, expected), [stored, stored, power])
