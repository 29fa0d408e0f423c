"""Start-up tiers: after ``start_up_delay_2`` snapshots off, a start costs ``start_up_cost_2``, and so on."""

import re
from dataclasses import dataclass

import numpy as np

from pypsa_ward.adapters.pypsa.compat import OLD_PYPSA
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, FloatArray

_COLUMN = re.compile(r"start_up_(?:cost|delay)_([2-9]|[1-9]\d+)")


@dataclass(frozen=True)
class Tier:
    number: int  # the first tier is PyPSA's own start_up_cost
    delay: FloatArray  # (generators,) whole snapshots
    surcharge: FloatArray  # (periods, generators) over the tier before; zero for a unit without this one

    @property
    def attribute(self) -> str:
        """That of the result, which is one for a start of this tier or a colder one."""
        return f"start_up_{self.number}"


def read_tiers(tables: Tables) -> list[Tier]:
    """Those that cost some committable generator more than the one before."""
    columns = (_COLUMN.fullmatch(str(column)) for column in tables.network.c["Generator"].static)
    numbers = sorted({int(match[1]) for match in columns if match})
    if not numbers:
        return []

    def refuse(culprits: BoolArray, problem: str) -> None:
        if culprits.any():
            raise WardError(f"Generator {tables.names('Generator')[culprits.argmax()]!r}: {problem}.")

    tiers, active = [], tables.active("Generator")
    committable = tables.flag("Generator", "committable") & active.any(axis=0)
    last_cost, last_delay = tables.dense("Generator", "start_up_cost"), np.zeros(len(committable))
    for number in numbers:
        names = f"start_up_cost_{number}", f"start_up_delay_{number}"
        cost, delay = tables.dense("Generator", names[0]), tables.dense("Generator", names[1])[0]
        given = committable & ~(np.isnan(cost).all(axis=0) & np.isnan(delay))
        refuse(given & ~np.isfinite(cost + delay).all(axis=0), f"give it both {names[0]} and {names[1]}")
        refuse(given & (delay <= last_delay), f"{names[1]} must be above zero and the delay before it")
        refuse(given & (cost < last_cost).any(axis=0), f"{names[0]} must not be below the cost before it")
        surcharge = np.where(given, cost - last_cost, 0.0)
        refuse(
            surcharge.any(axis=0) & (tables.flag("Generator", "p_nom_mod") | ~active.all(axis=0)),
            f"start-up tiers need one unit that is active throughout; clear its {names[0]} and {names[1]}",
        )
        if surcharge.any():
            tiers.append(Tier(number, np.where(given, np.ceil(delay.round(6)), 0.0), surcharge))
        last_cost, last_delay = np.where(given, cost, last_cost), np.where(given, delay, last_delay)
    return tiers


def time_off_before(tables: Tables) -> FloatArray:
    """(generators,): the snapshots for which each has been off when the first one of `tables` begins."""
    up, down = (tables.dense("Generator", f"{way}_time_before")[0] for way in ("up", "down"))
    was_off = (up == 0) if OLD_PYPSA else (up == 0) | (down > 0)
    initial, first = np.where(was_off, np.maximum(down, 1), 0.0), int(tables.rows[0])
    if not first:
        return initial
    earlier = Tables(tables.network, tables.network.snapshots[:first])
    off = (earlier.dense("Generator", "status", 1.0) < 0.5)[::-1].cumprod(axis=0).sum(axis=0)
    return np.asarray(off + initial * (off == first))
