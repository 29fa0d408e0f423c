"""The committable units that can be tightened: their data and their columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_ward.adapters.pypsa.operating.reserves import read_reserves
from pypsa_ward.adapters.pypsa.tables import times
from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.model.component_rows import ComponentModel
from pypsa_ward.model.units.radial_caps import radial_caps
from pypsa_ward.solvers.matrix_program import Rows

Term = tuple[FloatArray | float, IntArray]  # coefficients and columns, both (periods, units)


@dataclass(frozen=True)
class Fleet:
    """Columns are (periods, units). Powers are in MW; a ramp is infinite where there is none."""

    chosen: BoolArray  # (generators,)
    n_columns: int
    p: IntArray
    on: IntArray
    up: IntArray
    down: IntArray
    reserves: list[IntArray]  # the upward ones; -1 where a unit holds none
    least: FloatArray
    most: FloatArray
    cap: FloatArray  # (periods, units) `most`, or less behind a radial limit
    rise: FloatArray
    fall: FloatArray
    start: FloatArray  # the most in the period of a start-up
    stop: FloatArray  # the most in the period before a shut-down
    min_up: FloatArray
    min_down: FloatArray
    was_on: FloatArray
    before: FloatArray  # the output before the first period, or NaN where no row refers to it

    @property
    def holds_reserve(self) -> BoolArray:
        return np.asarray(np.max([np.full(self.p.shape, -1), *self.reserves], axis=0) >= 0)

    def called(self, periods: slice = slice(None)) -> list[Term]:
        """The output with the upward reserves."""
        held: list[Term] = [
            ((columns[periods] >= 0).astype(float), columns[periods].clip(min=0)) for columns in self.reserves
        ]
        return [(1, self.p[periods]), *held]

    def rows(
        self, terms: list[Term], where: BoolArray | bool = True, bound: FloatArray | float = 0.0
    ) -> Rows:
        """``sum(coefficient * column) <= bound`` for each period and unit `where` it applies."""
        shape = terms[0][1].shape
        where = np.broadcast_to(where, shape)
        count = int(where.sum())
        weights = np.concatenate([np.broadcast_to(weight, shape)[where] for weight, _ in terms]).astype(float)
        columns = np.concatenate([column[where] for _, column in terms])
        matrix = sp.csr_array(
            (weights, (np.tile(np.arange(count), len(terms)), columns)), (count, self.n_columns)
        )
        matrix.eliminate_zeros()
        return Rows(matrix, np.full(count, -np.inf), np.broadcast_to(bound, shape)[where].astype(float))


def read_fleet(model: ComponentModel) -> Fleet | None:
    chosen = _plain_units(model)
    if not chosen.any():
        return None

    def value(attribute: str) -> FloatArray:
        return model.study.tables.dense("Generator", attribute)[0, chosen]

    def ramp(attribute: str, partner: str) -> FloatArray:
        """PyPSA fills in a missing limit only if its partner is given."""
        unlimited = np.isnan(value(attribute)) & np.isnan(value(partner))
        return np.where(unlimited, np.inf, np.nan_to_num(value(attribute), nan=1.0) * value("p_nom"))

    def columns(variable: str) -> IntArray:
        return model.require(model.columns(f"Generator-{variable}", "Generator")[:, chosen], True, variable)

    most = value("p_max_pu") * value("p_nom")
    first_start = model.rows("Generator-com-transition-start-up", "Generator")[0, chosen]
    was_on = -model.whole.rows.lower[model.require(first_start, True, "the first start-up")]
    # The history is read off PyPSA's first rows, as its versions and windows take it from different tables.
    first_fall, stop = (
        model.rows("Generator-p-ramp_limit_down", "Generator")[0, chosen],
        ramp("ramp_limit_shut_down", "ramp_limit_down"),
    )
    known = (first_fall >= 0) & np.isfinite(stop)
    before = np.where(known, model.whole.rows.lower[first_fall] + np.where(known, stop, 0.0) * was_on, np.nan)
    return Fleet(
        chosen=chosen,
        n_columns=model.program.n_columns,
        p=columns("p"),
        on=columns("status"),
        up=columns("start_up"),
        down=columns("shut_down"),
        reserves=[
            model.columns(f"Generator-{reserve.attribute}", "Generator")[:, chosen]
            for reserve in read_reserves(model.study.tables)
            if reserve.direction > 0
        ],
        least=value("p_min_pu") * value("p_nom"),
        most=most,
        cap=np.minimum(most, radial_caps(model.study)[:, chosen]).clip(min=0),
        rise=ramp("ramp_limit_up", "ramp_limit_start_up"),
        fall=ramp("ramp_limit_down", "ramp_limit_shut_down"),
        start=ramp("ramp_limit_start_up", "ramp_limit_up"),
        stop=stop,
        min_up=value("min_up_time"),
        min_down=value("min_down_time"),
        was_on=was_on,
        before=before,
    )


def _plain_units(model: ComponentModel) -> BoolArray:
    """Committable generators of constant size whose start-ups and shut-downs are only ever a burden."""
    tables, whole = model.study.tables, model.whole
    if tables.scenarios or tables.network.has_investment_periods:
        return np.zeros(len(tables.names("Generator")), dtype=bool)

    def value(attribute: str) -> FloatArray:
        return tables.dense("Generator", attribute)

    plain = (
        tables.flag("Generator", "committable") & tables.flag("Generator", "active") & (value("sign")[0] == 1)
    )
    plain &= np.isfinite(times(value("p_max_pu"), value("p_nom"))[0]) & (value("p_nom")[0] > 0)
    plain &= (value("p_min_pu")[0] >= 0) & (value("p_min_pu")[0] <= value("p_max_pu")[0])
    for attribute in ("p_nom_extendable", "p_nom_mod", "maintainable"):
        plain &= ~tables.flag("Generator", attribute)
    for attribute in ("p_min_pu", "p_max_pu", "ramp_limit_up", "ramp_limit_down"):
        series = np.nan_to_num(value(attribute), nan=-1.0)
        plain &= (series == series[0]).all(axis=0)
    status = model.columns("Generator-status", "Generator")
    plain &= ((status >= 0) & whole.integer[status]).all(axis=0)  # the rows cut off fractional schedules
    rewarded = whole.cost < 0
    rewarded[whole.rows.matrix[model.n_stock_rows :].indices] = True
    if whole.hessian is not None:
        rewarded[whole.hessian.indices] = True
    for switch in ("start_up", "shut_down"):
        plain &= ~rewarded[model.columns(f"Generator-{switch}", "Generator")].any(axis=0)
    return np.asarray(plain)
