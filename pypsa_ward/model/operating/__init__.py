"""The rows of reserves, start-up tiers and soft limits. Every route adds them to PyPSA's model from here."""

from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.operating.inventory import left_out
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError
from pypsa_ward.model.operating.overloads import add_overloads
from pypsa_ward.model.operating.reserves import add_reserves
from pypsa_ward.model.operating.tiers import add_tiers


def add_operating_rows(network: Network, tables: Tables | None = None) -> None:
    """Add what the model of `network` still lacks. The data come from `tables`, by default its own."""
    model = network.model
    tables = tables or Tables(network, network.snapshots[compat.modelled_rows(network, model)])
    if not (missing := left_out(tables, model)):
        return
    if tables.scenarios:
        raise WardError(
            f"A network with scenarios cannot have {missing[0]}; use optimize_batch for the scenarios."
        )
    weights = tables.objective_weights(multi_period=compat.is_multi_period(network))[:, None]
    if "reserves" in missing:
        add_reserves(network, tables, weights)
    if "start-up tiers" in missing:
        add_tiers(model, tables)
    if "soft limits" in missing:
        add_overloads(model, tables, weights)
