"""Planned outages in PyPSA's model: the branch carries nothing, and the angle across it is free."""

import linopy
import numpy as np
import pandas as pd

from pypsa_ward.adapters.linopy.sheet import Sheet, add_twins, hold_at_zero
from pypsa_ward.adapters.pypsa import voltage_law
from pypsa_ward.adapters.pypsa.operating.inventory import OPEN_ANGLE
from pypsa_ward.adapters.pypsa.operating.planned_outages import in_service
from pypsa_ward.adapters.pypsa.security import outages_in
from pypsa_ward.adapters.pypsa.tables import PASSIVE, Tables
from pypsa_ward.errors import OPTIMIZE, WardError, option
from pypsa_ward.grid import IntArray


def add_planned_outages(model: linopy.Model, tables: Tables) -> None:
    """The free angle is a variable that enters the voltage law just as the branch's flow does."""
    if outages_in(model):
        raise WardError(
            "PyPSA's outage factors are those of the grid with all branches in service; pass "
            + option("branch_outages")
            + " to "
            + OPTIMIZE
            + "."
        )
    is_out = ~in_service(tables)

    def labels(attribute: str) -> IntArray:
        return np.hstack([Sheet(model, tables.names(c)).labels(f"{c}-{attribute}") for c in PASSIVE])

    chosen, flows = is_out.any(axis=0), labels("s")
    sheet = Sheet(model, pd.Index(np.flatnonzero(chosen).astype(str)))
    angles = sheet.add_variable(OPEN_ANGLE, is_out[:, chosen], 0.0, lower=-np.inf)
    for attribute in ("s", "loss"):
        for name in (f"{c}-{attribute}" for c in PASSIVE if f"{c}-{attribute}" in model.variables):
            hold_at_zero(model, name, labels(attribute)[is_out])
    if voltage_law.NAME in model.constraints:
        add_twins(model, voltage_law.NAME, flows[is_out], angles[is_out[:, chosen]])
