"""The rows for a network's operating data. Every route adds them to PyPSA's model from here."""

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.linopy.sheet import Sheet
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.operating.fixed_status import fixed_statuses
from pypsa_ward.adapters.pypsa.operating.inventory import FIXED_STATUS, left_out, require_operating_data
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.model.operating.interfaces import add_interfaces
from pypsa_ward.model.operating.overloads import add_overloads
from pypsa_ward.model.operating.planned_outages import add_planned_outages
from pypsa_ward.model.operating.reserves import add_reserves
from pypsa_ward.model.operating.tiers import add_tiers


def add_operating_rows(network: Network, tables: Tables | None = None) -> None:
    """Add what the model of `network` still lacks. The data come from `tables`, by default its own."""
    model = network.model
    tables = tables or Tables(network, network.snapshots[compat.modelled_rows(network, model)])
    if not (missing := left_out(tables, model)):
        return
    require_operating_data(tables)
    weights = tables.objective_weights(multi_period=compat.is_multi_period(network))[:, None]
    if "reserves" in missing:
        add_reserves(network, tables, weights)
    if "start-up tiers" in missing:
        add_tiers(model, tables)
    if "soft limits" in missing:
        add_overloads(model, tables, weights)
    if "interfaces" in missing:
        add_interfaces(model, tables, weights)
    if "planned outages" in missing:
        add_planned_outages(model, tables)
    for component, status in fixed_statuses(tables).items():
        if (name := f"{FIXED_STATUS}_{component}") not in model.constraints:
            sheet = Sheet(model, tables.names(component))
            sheet.add_rows(name, [(1, sheet.labels(f"{component}-status"))], "=", status, ~np.isnan(status))
