"""Turn the links of a reduced network's hubs and gauges into branches, whose limits can wait until they bind.

Such a link takes away all that reaches its bus, so its power is a sum of other columns. Its bus is hung on
the grid by a radial branch that carries this sum and has the link's bounds. The sum is taken out again at
the far end, and put in wherever the link led.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.adapters.pypsa.injections import dispatch_range
from pypsa_ward.adapters.pypsa.study import CARRIER
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import FloatArray, Grid, IntArray, PowerFlow
from pypsa_ward.model.from_linopy import ComponentModel
from pypsa_ward.network.horizon import Horizon
from pypsa_ward.solvers.bounds import RowsAsBounds


class Folding:
    """The links of `model` that a reduction added and that no row of a user's refers to.

    `flows` are the columns that the flows of the folded grid stand for, or -1.
    """

    def __init__(self, model: ComponentModel) -> None:
        tables, n_buses = model.study.tables, model.study.grid.n_buses
        columns = model.columns("Link-p", "Link")
        ours = (tables.static("Link")["carrier"] == CARRIER).to_numpy()
        ours = ours & ((columns >= 0) & ~model.entangled[columns]).all(axis=0)
        self._model, self.flows = model, np.hstack([model.flows, columns[:, ours]])
        self._hubs, first_ports = (tables.bus_numbers("Link", port)[ours] for port in ("bus0", "bus1"))
        self._lower, self._upper = (bound[:, ours] for bound in _limits(tables))
        others = sp.diags_array(1.0 * ~np.isin(np.arange(model.whole.n_columns), columns[:, ours]))
        self._injection = model.injection @ others

        at_hubs = _selector(self._hubs, n_buses)
        shares = sp.csr_array(model.injection[:n_buses][:, columns[0, ours]] + at_hubs)
        self._ends = np.where(shares.sum(axis=0) == 0, first_ports, shares.toarray().argmax(axis=0))
        self._sums = _sums(shares, at_hubs)
        self._moved = sp.eye_array(n_buses) + (shares - _selector(self._ends, n_buses)) @ self._sums

    def capped(self) -> ComponentModel:
        """The model, with each generator's range cut to what the links in front of it let through."""
        model, study = copy(self._model), self._model.study
        grid, bounded = study.grid, RowsAsBounds(model.program).program
        terms = self._each_period(self._sums).tocoo()
        least = terms.data * np.where(terms.data > 0, bounded.lower[terms.col], bounded.upper[terms.col])
        room = (self._upper - (self._sums @ grid.fixed.T).T).ravel()
        room -= np.bincount(terms.row, least, len(room))
        known = (terms.data > 0) & np.isfinite(room[terms.row])
        caps = np.full(bounded.n_columns + 1, np.inf)  # the last entry is for what is masked
        np.minimum.at(
            caps, terms.col[known], (room[terms.row] + np.where(known, least, 0))[known] / terms.data[known]
        )
        generators = caps[model.columns("Generator-p", "Generator")[:, ~study.sheds]]
        upper = grid.units.upper.copy()
        upper[:, : generators.shape[1]] = np.minimum(upper[:, : generators.shape[1]], generators)
        model.study = replace(study, grid=grid.with_units(replace(grid.units, upper=upper)))
        return model

    def folded(self, horizon: Horizon) -> Horizon:
        """`horizon` with the same optimum, in which the columns of the links mean nothing."""
        grid, count = horizon.grid, len(self._hubs)
        if not count:
            return horizon
        grid = Grid(
            np.append(grid.bus0, self._hubs),
            np.append(grid.bus1, self._ends),
            np.append(grid.susceptance, np.full(count, abs(grid.susceptance).max(initial=1.0))),
            np.pad(grid.bias, ((0, 0), (0, count))),
            np.hstack([grid.lower, self._lower]),
            np.hstack([grid.upper, self._upper]),
            (self._moved @ grid.fixed.T).T,
            grid.units[np.arange((~self._model.study.sheds).sum())],  # enough for a forecast
        )

        def padded(by_branch: IntArray) -> IntArray:
            return np.pad(by_branch, ((0, 0), (0, count)), constant_values=-1)

        return replace(
            horizon,
            injection=self._each_period(self._moved),
            flow_columns=padded(horizon.flow_columns),
            power_flow=PowerFlow(grid),
            overloads=None if horizon.overloads is None else padded(horizon.overloads),
        )

    def _each_period(self, per_injection: sp.csr_array) -> sp.csr_array:
        periods = sp.eye_array(len(self._upper))
        return sp.csr_array(sp.kron(periods, per_injection, format="csr") @ self._injection)


def _selector(buses: IntArray, n_buses: int) -> sp.csr_array:
    return sp.csr_array((np.ones(len(buses)), (buses, np.arange(len(buses)))), (n_buses, len(buses)))


def _sums(shares: sp.csr_array, at_hubs: sp.csr_array) -> sp.csr_array:
    """(links, buses): each link's power per MW injected, also by way of other links."""
    total = step = sp.csr_array(at_hubs.T)
    onwards = at_hubs.T @ shares
    for _ in range(onwards.shape[0]):
        if not (step := onwards @ step).nnz:
            break
        total = total + step
    return sp.csr_array(total)


def _limits(tables: Tables) -> tuple[FloatArray, FloatArray]:
    """A link that stands for a limit has it as a time series. The others' bounds are out of reach."""
    limited = tables.names("Link").isin(tables.network.c.links.dynamic["p_max_pu"].columns)
    lower, upper = dispatch_range(tables, "Link")
    return np.where(limited, lower, -np.inf), np.where(limited, upper, np.inf)
