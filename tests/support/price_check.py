"""Whether prices are optimal duals of stock PyPSA's model. Where they are not unique, they may differ."""

import highspy
import numpy as np
import pypsa

from pypsa_ward.adapters.linopy.matrices import Matrices
from pypsa_ward.adapters.pypsa.compat import is_multi_period, modelled_rows
from pypsa_ward.adapters.pypsa.tables import Tables

_REACH = 100.0  # from the optimum. The problem is convex, so a near saving exists if any does.


def saving_at_the_prices(solved: pypsa.Network, full: pypsa.Network) -> float:
    """What the linear model of `full` saves if each bus may trade freely at its price in `solved`.

    That is nothing just if the prices are optimal duals. A bus without a price keeps its balance.
    """
    model = full.model
    matrices, tables = Matrices(model), Tables(solved, full.snapshots[modelled_rows(full, model)])
    program, rows, x = matrices.program, matrices.program.rows, model.matrices.sol
    weights = tables.objective_weights(multi_period=is_multi_period(full))[:, None]
    prices, duals = tables.dense("Bus", "marginal_price") * weights, np.full(len(rows) + 1, np.nan)
    for name in model.constraints:
        if name.endswith("-nodal_balance"):
            duals[matrices.row_of[tables.by_period(model.constraints[name].labels, "Bus", -1)]] = prices
    traded = np.isfinite(duals[:-1])
    cost = program.cost - rows.matrix.T @ np.where(traded, duals[:-1], 0.0)
    kept = rows[np.flatnonzero(~traded)]

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(x), np.maximum(program.lower, x - _REACH), np.minimum(program.upper, x + _REACH))
    highs.changeColsCost(len(x), np.arange(len(x), dtype=np.int32), cost)
    terms = kept.matrix
    highs.addRows(len(kept), kept.lower, kept.upper, terms.nnz, terms.indptr, terms.indices, terms.data)
    highs.run()
    return float(cost @ (x - highs.getSolution().col_value))
