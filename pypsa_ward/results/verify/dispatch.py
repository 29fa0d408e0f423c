"""The range of each unit's power, its set points, and its energy over the horizon."""

import numpy as np

from pypsa_ward.adapters.pypsa.tables import times
from pypsa_ward.results.verify.assets import UNITS, Assets, hours
from pypsa_ward.results.verify.finding import Findings, apart, outside
from pypsa_ward.results.verify.solve import Solve

EXACTLY = 1e-9  # of a status that multiplies PyPSA's big M, whose value is not stored
_SET_POINTS = dict.fromkeys(UNITS, ("p",)) | {
    "StorageUnit": ("p", "p_dispatch", "p_store", "state_of_charge"),
    "Store": ("p", "e"),
}


def ranges(solve: Solve) -> Findings:
    for component in UNITS:
        units = Assets(solve.tables, component)
        if free := units.where(~units.flag("committable")):
            power = free.power()
            yield free.finding("capacity", outside(power, *free_bounds(free, solve)), [power, power])
        if committed := units.having("committable"):
            yield from _committed_ranges(committed, solve)


def set_points(solve: Solve) -> Findings:
    for component, attributes in _SET_POINTS.items():
        assets = Assets(solve.tables, component)
        for attribute in attributes if assets else ():
            if fixed := assets.where(~np.isnan(assets.get(f"{attribute}_set"))):
                value = fixed.power() if attribute == "p" else fixed.series(attribute)
                yield fixed.finding("set point", apart(value, fixed.get(f"{attribute}_set")), [value])


def energy_limits(solve: Solve) -> Findings:
    every = Assets(solve.tables, "Generator")
    units = every.where(np.isfinite(every.get("e_sum_min")) | np.isfinite(every.get("e_sum_max")))
    if units and not solve.whole:
        yield "energy limits in earlier windows"
    elif units := units.where(units.active):  # PyPSA drops the row of one that is never in service
        energy = np.where(units.active, units.power(), 0.0) * hours(solve.tables, "generators")
        lower, upper = units.get("e_sum_min")[:, :1], units.get("e_sum_max")[:, :1]
        excess = outside(energy.sum(axis=1, keepdims=True), lower, upper)
        yield units.total("energy limit", excess, [abs(energy).sum(axis=1, keepdims=True)])


def _available(units: Assets, size: np.ndarray) -> np.ndarray:
    maintained = units.flag("maintainable")
    if not maintained.any():
        return size
    return times(1 - maintained * units.number("maintenance_pu") * units.number("maintenance"), size)


def free_bounds(units: Assets, solve: Solve) -> tuple[np.ndarray, np.ndarray]:
    size = _available(units, units.size(built=solve.whole))
    return times(units.get("p_min_pu"), size), times(units.get("p_max_pu"), size)


def _switched_size(units: Assets, solve: Solve) -> np.ndarray:
    module = units.number("p_nom_mod")
    return _available(units, np.where(module > 0, module, units.size(built=solve.whole)))


def committed_bounds(units: Assets, solve: Solve) -> tuple[np.ndarray, np.ndarray]:
    module, size, status = units.number("p_nom_mod"), _switched_size(units, solve), units.status()
    least, most = (times(units.get(f"p_{end}_pu"), size) for end in ("min", "max"))
    lower, upper = times(status, least), times(status, most)
    if (big_m := units.extendable & (module == 0)).any():
        floor = np.where((units.get("p_min_pu") >= 0).all(axis=(0, 1)), 0.0, -np.inf)
        lower = np.where(big_m, np.where(status > 1 - EXACTLY, least, floor), lower)
        upper = np.where(big_m, np.where(status < EXACTLY, 0.0, most), upper)
    return lower, upper


def _committed_ranges(units: Assets, solve: Solve) -> Findings:
    power, size, (lower, upper) = units.power(), _switched_size(units, solve), committed_bounds(units, solve)
    terms = [power, 2 * size]  # a solver may round a status that is just within its tolerance
    yield units.finding("capacity", outside(power, np.minimum(lower, 0.0), upper), terms)
    yield units.finding("minimum output", np.where(lower > 0, outside(power, lower), 0.0), terms)
