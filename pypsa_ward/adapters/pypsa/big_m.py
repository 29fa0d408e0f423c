"""The big M of a unit that is committable and extendable without a cap.

PyPSA infers it from the peak load and from the largest unit, so it changes when loads or shedding are
taken out. The optimum can change with it.
"""

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.tables import Tables

UNCAPPED = "a committable, extendable unit has no p_nom_max, and PyPSA would infer another big M for it"


def inferred_big_m(network: Network) -> dict[str, float]:
    """For each component that has such a unit."""
    tables, found = Tables(network), {}
    for component in ("Generator", "Link", "Process"):
        if (both := tables.flag(component, "committable") & tables.flag(component, "p_nom_extendable")).any():
            cap = tables.dense(component, "p_nom_max")[:, both]
            if not (np.isfinite(cap) & (cap > 0)).all():
                found[component] = compat.big_m_scale(network, component)
    return found


def has_same_big_m(original: Network, reduced: Network) -> bool:
    before, after = inferred_big_m(original), inferred_big_m(reduced)
    return all(np.isclose(value, after[component], rtol=1e-9) for component, value in before.items())
