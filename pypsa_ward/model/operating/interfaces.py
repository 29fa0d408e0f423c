"""Interfaces in PyPSA's model. One overload for each snapshot serves both limits."""

import linopy
import numpy as np
import scipy.sparse as sp

from pypsa_ward.adapters.linopy.rows import padded
from pypsa_ward.adapters.linopy.sheet import Sheet, Term
from pypsa_ward.adapters.pypsa.operating.interfaces import MEMBERS, OVERLOAD, ROWS, read_interfaces
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import FloatArray


def add_interfaces(model: linopy.Model, tables: Tables, weights: FloatArray) -> None:
    interfaces = read_interfaces(tables)
    assert interfaces is not None
    sheet, soft = Sheet(model, interfaces.names), np.isfinite(interfaces.penalty)
    cost = np.where(soft, interfaces.penalty, 0.0) * weights
    overload = sheet.add_variable(OVERLOAD, np.ones_like(soft), cost, np.where(soft, np.inf, 0.0))
    flows = np.hstack(
        [Sheet(model, tables.names(c)).labels(f"{c}-{'p' if c == 'Link' else 's'}") for c in MEMBERS]
    )
    matrix = sp.csr_array(np.hstack([interfaces.weights[component] for component in MEMBERS]))
    members, factors = padded(matrix, int(np.diff(matrix.indptr).max()))
    terms: list[Term] = [
        (factor, np.where(member >= 0, flows[:, member], -1))
        for member, factor in zip(members.T, factors.T, strict=True)
    ]
    sheet.add_rows(
        ROWS["lower"], [*terms, (1, overload)], ">=", interfaces.lower, np.isfinite(interfaces.lower)
    )
    sheet.add_rows(
        ROWS["upper"], [*terms, (-1, overload)], "<=", interfaces.upper, np.isfinite(interfaces.upper)
    )
