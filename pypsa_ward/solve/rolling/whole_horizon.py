"""What a network asks of its whole horizon, which no single window can see."""

from collections.abc import Iterator

import numpy as np

from pypsa_ward.adapters.pypsa.operating.interfaces import INTERFACE
from pypsa_ward.adapters.pypsa.operating.reserves import DIRECTIONS
from pypsa_ward.adapters.pypsa.tables import NOMINAL, Tables
from pypsa_ward.grid import BoolArray

CYCLIC = {"Store": "e_cyclic", "StorageUnit": "cyclic_state_of_charge"}
_SHOWN = 3  # names


def not_kept(tables: Tables) -> Iterator[str]:
    """Yield a sentence for each kind of input that windows would not keep as it is meant."""

    def say(component: str, which: BoolArray, attribute: str, effect: str) -> Iterator[str]:
        if len(names := tables.names(component)[which & tables.flag(component, "active")]):
            yield f"{attribute} of {component} {_listed(list(names))}: {effect}."

    each_gets_all = "each window gets all of it, so the whole run may miss it many times over"
    for attribute, idle in (("e_sum_max", np.inf), ("e_sum_min", -np.inf)):
        given = np.nan_to_num(tables.dense("Generator", attribute), nan=idle, posinf=np.inf, neginf=-np.inf)
        yield from say("Generator", (given != idle).any(axis=0), attribute, each_gets_all)
    limits = tables.static("GlobalConstraint")
    if len(budgets := limits.index[~limits["type"].isin([*DIRECTIONS, INTERFACE, ""])]):
        yield f"GlobalConstraint {_listed(list(budgets))}: {each_gets_all}."
    for component, cyclic in CYCLIC.items():
        cycles = tables.flag(component, cyclic)
        if tables.network.has_investment_periods:
            cycles |= tables.flag(component, f"{cyclic}_per_period")
        effect = "each window chooses its own first level, so energy appears or vanishes between windows"
        yield from say(component, cycles, cyclic, effect)
    for component, nominal in NOMINAL.items():
        grows = f"{nominal}_extendable"
        effect = "each window chooses its own capacity and pays for it in full, and only the last is stored"
        yield from say(component, tables.flag(component, grows), grows, effect)
        effect = "each window holds all its maintenance events"
        yield from say(component, tables.flag(component, "maintainable"), "maintainable", effect)
        for delay in (name for name in tables.inputs(component) if name.rstrip("0123456789") == "delay"):
            effect = "what is under way at the end of a window does not reach the next"
            yield from say(component, tables.flag(component, delay), delay, effect)


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_SHOWN])) + f" and {len(names) - _SHOWN} more" * (len(names) > _SHOWN)
