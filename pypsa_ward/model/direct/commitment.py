"""Statuses, minimum times and ramps of generators of a fixed size, as PyPSA states them from version 1.4."""

import numpy as np

from pypsa_ward.adapters.linopy.sheet import earlier
from pypsa_ward.adapters.pypsa.operating.fixed_status import fixed_statuses
from pypsa_ward.adapters.pypsa.operating.inventory import FIXED_STATUS
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.model.direct.assembler import Term
from pypsa_ward.model.direct.components import Group


def add_commitment(group: Group) -> None:
    """Add to the generators of `group` all that the committable ones and the ramp limits need."""
    assembler, chosen = group.assembler, group.static("committable") > 0
    p, names, size = assembler.variables["Generator-p"].positions, group.names[chosen], group.static("p_nom")
    costs = {
        "status": group["stand_by_cost"] * group.tables.weighting("objective")[:, None],
        "start_up": group["start_up_cost"],
        "shut_down": group["shut_down_cost"],
    }
    on, up, down = (
        assembler.add_columns(f"Generator-{name}", names, 0.0, 1.0, cost=cost[:, chosen], integer=True)
        for name, cost in costs.items()
    )

    def add(
        name: str, terms: list[Term], *bounds: FloatArray | float, where: BoolArray | bool = True
    ) -> None:
        assembler.add_rows(f"Generator-com-{name}", names, on.shape, terms, *bounds, where=where)

    least, most = (group[f"p_{end}_pu"][:, chosen] * size[chosen] for end in ("min", "max"))
    add("p-lower", [(1.0, p[:, chosen]), (-least, on)], 0.0, np.inf)
    add("p-upper", [(1.0, p[:, chosen]), (-most, on)], -np.inf, 0.0)

    times = {way: group.static(f"min_{way}_time")[chosen] for way in ("up", "down")}
    history = _history(group, int(np.max([*times.values()], initial=1)) + 1)[:, chosen]
    period = np.arange(len(on))[:, None]
    before = (period == 0) * history[0]
    add("transition-start-up", [(1.0, up), (-1.0, on), (1.0, earlier(on, 1))], -before, np.inf)
    add("transition-shut-down", [(1.0, down), (1.0, on), (-1.0, earlier(on, 1))], before, np.inf)
    for (way, time), switch, sign in zip(times.items(), (up, down), (-1.0, 1.0), strict=True):
        recent: list[Term] = [
            (np.where(lag < time, 1.0, 0.0), earlier(switch, lag))
            for lag in range(min(int(time.max()), len(on)))
        ]
        past = (sign * np.diff(history, axis=0)).clip(min=0)
        pending = sum(switched * (lag + period < time) for lag, switched in enumerate(past, start=1))
        add(f"{way}-time", [(sign, on), *recent], -np.inf, max(sign, 0.0) - pending, where=time > 0)

    if (given := fixed_statuses(group.tables).get("Generator")) is not None:
        given = given[:, group.chosen][:, chosen]
        fixed = ~np.isnan(given)
        assembler.add_rows(
            f"{FIXED_STATUS}_Generator", names, on.shape, [(1.0, on)], given, given, where=fixed
        )

    status, was_on = np.full(p.shape, -1), np.ones(len(chosen))
    status[:, chosen], was_on[chosen] = on, history[0]
    _add_ramps(group, p, status, was_on)


def _history(group: Group, length: int) -> FloatArray:
    """Return (length, generators): the statuses before the first snapshot, the latest first."""
    network, first = group.tables.network, int(group.tables.rows[0])
    n_solved = 0 if network.c["Generator"].dynamic["status"].empty else min(first, length)
    lag, up, down = (
        np.arange(1, length - n_solved + 1)[:, None],
        *map(group.static, ("up_time_before", "down_time_before")),
    )
    solved = Tables(network, network.snapshots[first - n_solved : first]).dense("Generator", "status", 1.0)
    return np.vstack([solved[::-1, group.chosen], np.where(down > 0, lag > down, lag <= up)])


def _add_ramps(group: Group, p: IntArray, status: IntArray, was_on: FloatArray) -> None:
    """A generator without a `status` is always on."""
    network, first = group.tables.network, int(group.tables.rows[0])
    initial = np.where(was_on > 0, group.static("p_init"), 0.0)
    if first and not network.c["Generator"].dynamic["p"].empty:
        initial = Tables(network, network.snapshots[first - 1 : first]).dense("Generator", "p")[
            0, group.chosen
        ]
    is_first, always = np.arange(len(p))[:, None] == 0, status < 0
    last_output = np.where(is_first, np.nan_to_num(initial), 0.0)
    last_on = np.where(is_first, was_on, always)  # where it is a number, and no column
    step: list[Term] = [(1.0, p), (-1.0, earlier(p, 1))]
    for way, edge in (("up", "start_up"), ("down", "shut_down")):
        limits = np.broadcast_arrays(group[f"ramp_limit_{way}"], group.static(f"ramp_limit_{edge}"))
        where = ~np.isnan(limits).all(axis=0) & ~(is_first & np.isnan(initial))
        running, switching = np.nan_to_num(limits, nan=1.0) * np.where(where, group.static("p_nom"), 0.0)
        if way == "up":
            terms = [(switching - running, earlier(status, 1)), (-switching, status)]
            bounds = -np.inf, last_output + (running - switching) * last_on + switching * always
        else:
            terms = [(switching, earlier(status, 1)), (running - switching, status)]
            bounds = last_output - switching * last_on - (running - switching) * always, np.inf
        name = f"Generator-p-ramp_limit_{way}"
        group.assembler.add_rows(name, group.names, p.shape, step + terms, *bounds, where=where)
