"""The range of power that each component can put into each bus."""

import numpy as np

from pypsa_ward.adapters.pypsa.delays import port_attributes
from pypsa_ward.adapters.pypsa.tables import NOMINAL, Tables, times
from pypsa_ward.adapters.pypsa.validation import require_numbers
from pypsa_ward.grid import BoolArray, FloatArray, Units
from pypsa_ward.grid.arrays import sum_by

Range = tuple[FloatArray, FloatArray]  # lower and upper, (periods, names)


def load_injection(tables: Tables, chosen: BoolArray | bool = True) -> FloatArray:
    """(periods, buses): what the loads inject. Shunt impedances do not enter PyPSA's optimisation."""
    power = np.where(
        tables.active("Load") & chosen, tables.dense("Load", "p_set") * tables.dense("Load", "sign"), 0.0
    )
    return sum_by(power, tables.bus_numbers("Load"), len(tables.buses))


def generator_units(tables: Tables, multi_period: bool) -> Units:
    """One unit per generator, in the order of its table."""
    lower, upper = _after_initial_state(tables, *dispatch_range(tables, "Generator"))
    sign = tables.dense("Generator", "sign")
    weights = tables.objective_weights(multi_period=multi_period)
    cost = tables.dense("Generator", "marginal_cost") * (weights * tables.scenario_weights())[:, None]
    cost = np.nan_to_num(cost / np.where(sign == 0, np.inf, sign))
    cost[:, tables.piecewise("Generator", "marginal_cost")] = 0.0
    return Units(tables.bus_numbers("Generator"), *_scaled((lower, upper), sign), cost)


def other_units(tables: Tables) -> Units:
    """Storage, and each port of each link and process as if it were free of the others."""
    units = Units.none(tables.n_periods)
    for component, power in (("StorageUnit", _storage_range), ("Store", _store_range)):
        if len(tables.names(component)):
            lower, upper = _scaled(power(tables), tables.dense(component, "sign"))
            units += Units(tables.bus_numbers(component), lower, upper, np.zeros(lower.shape))
    for component in ("Link", "Process"):
        if len(tables.names(component)):
            dispatch = dispatch_range(tables, component)
            for column in tables.bus_columns(component):
                units += _port_units(tables, component, column.removeprefix("bus"), dispatch)
    return units


def has_integers(tables: Tables, *, linearized: bool) -> bool:
    """Whether PyPSA's model may have integer variables."""
    for component, nominal in NOMINAL.items():
        switches = [f"{nominal}_mod", "maintainable", *["committable"] * (not linearized)]
        if tables.piecewise(component).any() or any(tables.flag(component, a).any() for a in switches):
            return True
    return False


def can_be_linearised(tables: Tables) -> bool:
    """PyPSA refuses to relax a status that counts modules."""
    return not any(
        (tables.flag(c, "committable") & tables.flag(c, "p_nom_mod") & tables.flag(c, "active")).any()
        for c in ("Generator", "Link", "Process")
    )


def dispatch_range(tables: Tables, component: str) -> Range:
    """The values that `p` of a generator, link or process can take."""
    lower, upper = _sized(tables, component, "p")
    # Big-M rows let a committable, extendable unit that can consume go on consuming while it is off.
    loose = tables.flag(component, "committable") & tables.flag(component, "p_nom_extendable")
    lower[:, loose & (lower < 0).any(axis=0)] = -np.inf
    can_stop = tables.flag(component, "committable") | tables.flag(component, "maintainable")
    lower, upper = (
        np.where(can_stop, np.minimum(lower, 0), lower),
        np.where(can_stop, np.maximum(upper, 0), upper),
    )
    return _as_set(tables, component, lower, upper)


def _sized(tables: Tables, component: str, symbol: str) -> Range:
    """Per-unit bounds times the capacity, or times any capacity that can be built."""
    extendable = tables.flag(component, f"{symbol}_nom_extendable")
    nominal = tables.dense(component, f"{symbol}_nom")
    low, high = (tables.dense(component, f"{symbol}_{end}_pu") for end in ("min", "max"))
    if not extendable.any():
        return times(low, nominal), times(high, nominal)
    sizes = [
        np.where(extendable, tables.dense(component, f"{symbol}_nom_{end}"), nominal)
        for end in ("min", "max")
    ]
    sizes[1] = np.where(np.isnan(sizes[1]), np.inf, sizes[1])
    return np.fmin(*(times(low, size) for size in sizes)), np.fmax(*(times(high, size) for size in sizes))


def _as_set(tables: Tables, component: str, lower: FloatArray, upper: FloatArray) -> Range:
    """Narrow a range to the set-point where there is one, and to zero where the component is inactive."""
    point = np.where(tables.active(component), tables.dense(component, "p_set"), 0.0)
    return np.where(np.isnan(point), lower, point), np.where(np.isnan(point), upper, point)


def _scaled(power: Range, factor: FloatArray) -> Range:
    ends = [times(factor, end) for end in power]
    return np.minimum(*ends), np.maximum(*ends)


def _storage_range(tables: Tables) -> Range:
    lower, upper = _sized(tables, "StorageUnit", "p")
    return _as_set(tables, "StorageUnit", np.minimum(lower, 0), np.maximum(upper, 0))


def _store_range(tables: Tables) -> Range:
    """A store has no power rating, but cannot move more than all its energy in one snapshot."""
    least, most = _sized(tables, "Store", "e")
    initial = tables.dense("Store", "e_initial")
    span = np.fmax(most, initial).max(axis=0, initial=0.0) - np.fmin(least, initial).min(axis=0, initial=0.0)
    hours = tables.weighting("stores")[:, None]
    power = np.where(hours > 0, span / np.where(hours > 0, hours, 1.0), np.inf)
    loss = tables.dense("Store", "standing_loss")
    power[:, (loss < 0).any(axis=0)] = np.inf
    return _as_set(tables, "Store", -power, power)


def _port_units(tables: Tables, component: str, port: str, dispatch: Range) -> Units:
    bus = tables.bus_numbers(component, f"bus{port}")
    if component == "Link" and port == "0":
        lower, upper = -dispatch[1], -dispatch[0]
    else:
        attribute, delay, _ = port_attributes(component, port)
        require_numbers(tables, component, attribute, bus >= 0)
        delayed = tables.flag(component, delay)
        sent = (
            np.where(delayed, dispatch[0].min(axis=0, initial=0.0), dispatch[0]),
            np.where(delayed, dispatch[1].max(axis=0, initial=0.0), dispatch[1]),
        )
        lower, upper = _scaled(sent, np.nan_to_num(tables.dense(component, attribute)))
        curved = tables.piecewise(component, attribute)
        lower[:, curved], upper[:, curved] = -np.inf, np.inf
    return Units(bus, lower, upper, np.zeros(lower.shape))[bus >= 0]


def _after_initial_state(tables: Tables, lower: FloatArray, upper: FloatArray) -> Range:
    """Leave out what the initial state and the ramps rule out. It holds for relaxed commitment too."""
    if tables.scenarios or tables.network.has_investment_periods or not lower.size or tables.rows[0]:
        return lower, upper

    def value(attribute: str) -> FloatArray:
        return tables.dense("Generator", attribute)

    plain = (
        tables.flag("Generator", "committable")
        & tables.active("Generator")[0]
        & np.isfinite(value("p_nom")[0])
    )
    for attribute in ("p_nom_extendable", "p_nom_mod", "maintainable"):
        plain &= ~tables.flag("Generator", attribute)
    up_for, down_for, size = value("up_time_before")[0], value("down_time_before")[0], value("p_nom")[0]
    was_on, was_off = plain & (up_for > 0) & (down_for == 0), plain & (up_for == 0)
    hour = np.arange(tables.n_periods)[:, None]
    stays_on = was_on & (hour < value("min_up_time") - up_for)
    stays_off = was_off & (down_for > 0) & (hour < value("min_down_time") - down_for)
    lower = np.where(stays_on, np.maximum(lower, times(value("p_min_pu"), size)), lower)
    upper = np.where(stays_off, np.minimum(upper, 0.0), upper)

    def step(running: str, switching: str) -> tuple[FloatArray, FloatArray]:
        limits = value(running), value(switching)
        unlimited = (np.isnan(limits[0]) & np.isnan(limits[1])) | ~plain
        first, second = (np.where(unlimited, np.inf, times(np.nan_to_num(x, nan=1.0), size)) for x in limits)
        return np.maximum(first, second), second

    rise, start = step("ramp_limit_up", "ramp_limit_start_up")
    fall, _ = step("ramp_limit_down", "ramp_limit_shut_down")
    rise[0, was_off] = start[0, was_off]
    before = np.where(was_off, 0.0, np.where(was_on, value("p_init")[0], np.nan))
    least, most = before, before
    for period in range(tables.n_periods):
        least = lower[period] = np.fmax(lower[period], least - fall[period])
        most = upper[period] = np.fmin(upper[period], most + rise[period])
    # A range that has closed up means an infeasible network, whose units' own rows say so.
    return np.minimum(lower, upper), upper
