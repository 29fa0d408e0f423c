"""The committable units that can be tightened: their data and their columns."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_ward.adapters.pypsa.injections import Range, dispatch_range
from pypsa_ward.adapters.pypsa.operating.reserves import read_reserves
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import times
from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.model.named import NamedModel
from pypsa_ward.model.units.radial_caps import radial_caps
from pypsa_ward.solvers.matrix_program import Rows

COMMITTABLE = ("Generator", "Link", "Process")
CLEARLY = 1e-6  # MW

Term = tuple[FloatArray | float, IntArray]  # coefficients and columns, both (periods, units)


@dataclass(frozen=True)
class Fleet:
    """The units of one component. Powers are in MW; a ramp is infinite where there is none."""

    component: str
    chosen: BoolArray  # (names of the component,)
    n_columns: int
    # (periods, units):
    p: IntArray
    on: IntArray
    up: IntArray
    down: IntArray
    reserves: list[IntArray]  # a generator's upward ones; -1 where a unit holds none
    least: FloatArray
    most: FloatArray  # below `least` where the unit cannot run
    floor: FloatArray  # what the initial state or a set point asks for at least, on or off
    cap: FloatArray  # `most`, or less by the initial state or behind a radial limit; never negative
    start: FloatArray  # the most in the period of a start-up
    # (units,):
    rise: FloatArray
    fall: FloatArray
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
        return [(1, self.p[periods]), *((1, columns[periods]) for columns in self.reserves)]

    def rows(
        self, terms: list[Term], where: BoolArray | bool = True, bound: FloatArray | float = 0.0
    ) -> Rows:
        """``sum(coefficient * column) <= bound`` `where` it applies. Column -1 is no term."""
        shape = terms[0][1].shape
        where = np.broadcast_to(where, shape)
        count = int(where.sum())
        weights = np.concatenate([np.broadcast_to(weight, shape)[where] for weight, _ in terms]).astype(float)
        columns = np.concatenate([column[where] for _, column in terms])
        real = (columns >= 0) & (weights != 0)
        row = np.tile(np.arange(count), len(terms))
        matrix = sp.csr_array((weights[real], (row[real], columns[real])), (count, self.n_columns))
        return Rows(matrix, np.full(count, -np.inf), np.broadcast_to(bound, shape)[where].astype(float))


def reach(study: Study, component: str) -> Range:
    """The values that `p` can take. For generators the study knows what their initial state allows."""
    lower, upper = dispatch_range(study.tables, component)
    if component == "Generator":
        plain = ~study.sheds & (study.tables.dense(component, "sign")[0] == 1)
        units = study.grid.units[np.cumsum(~study.sheds)[plain] - 1]
        lower[:, plain], upper[:, plain] = units.lower, units.upper
    return lower, upper


def read_fleets(model: NamedModel) -> list[Fleet]:
    plain = {component: _plain_units(model, component) for component in COMMITTABLE}
    return [_read_fleet(model, component, chosen) for component, chosen in plain.items() if chosen.any()]


def _read_fleet(model: NamedModel, component: str, chosen: BoolArray) -> Fleet:
    tables, rows = model.study.tables, model.whole.rows

    def series(attribute: str) -> FloatArray:
        return tables.dense(component, attribute)[:, chosen]

    def ramp(attribute: str, partner: str) -> FloatArray:
        """PyPSA fills in a missing limit only if its partner is given."""
        own, other = series(f"ramp_limit_{attribute}")[0], series(f"ramp_limit_{partner}")[0]
        return np.where(np.isnan(own) & np.isnan(other), np.inf, np.nan_to_num(own, nan=1.0) * size)

    def columns(variable: str) -> IntArray:
        return model.require(model.columns(f"{component}-{variable}", component)[:, chosen], True, variable)

    def first_row(name: str) -> IntArray:
        return np.asarray(model.rows(f"{component}-{name}", component)[0, chosen])

    size = series("p_nom")[0]
    most, stop = series("p_max_pu") * size, ramp("shut_down", "down")
    # The history is read off PyPSA's first rows, as its versions and windows take it from different tables.
    was_on = -rows.lower[model.require(first_row("com-transition-start-up"), True, "the first start-up")]
    first_rise, first_fall = first_row("p-ramp_limit_up"), first_row("p-ramp_limit_down")
    known = (first_fall >= 0) & np.isfinite(stop)
    start = np.tile(ramp("start_up", "up"), (tables.n_periods, 1))
    start[0, (first_rise < 0) | (rows.upper[first_rise] > 0)] = np.inf
    floor, cap = (end[:, chosen] for end in reach(model.study, component))
    if component == "Generator" and not model.study.losses:  # which take some of the output on the way
        cap = np.minimum(cap, radial_caps(model.study)[:, chosen])
    return Fleet(
        component=component,
        chosen=chosen,
        n_columns=model.program.n_columns,
        p=columns("p"),
        on=columns("status"),
        up=columns("start_up"),
        down=columns("shut_down"),
        reserves=[
            model.columns(f"{component}-{reserve.attribute}", component)[:, chosen]
            for reserve in read_reserves(tables)
            if reserve.direction > 0 and component == "Generator"
        ],
        least=series("p_min_pu") * size,
        most=most,
        floor=floor,
        cap=np.minimum(most, cap).clip(min=0),
        start=start,
        rise=ramp("up", "start_up"),
        fall=ramp("down", "shut_down"),
        stop=stop,
        min_up=series("min_up_time")[0],
        min_down=series("min_down_time")[0],
        was_on=was_on,
        before=np.where(known, rows.lower[first_fall] + np.where(known, stop, 0.0) * was_on, np.nan),
    )


def _plain_units(model: NamedModel, component: str) -> BoolArray:
    """Committable units of a fixed size whose start-ups and shut-downs are only ever a burden."""
    tables, whole = model.study.tables, model.whole
    plain = tables.flag(component, "committable") & tables.flag(component, "active")
    if tables.scenarios or tables.network.has_investment_periods or not plain.any():
        return np.zeros_like(plain)

    def value(attribute: str) -> FloatArray:
        return tables.dense(component, attribute)

    least, most = (times(value(f"p_{end}_pu"), value("p_nom")) for end in ("min", "max"))
    runs_or_cannot = (least <= most) | (most < least - CLEARLY)
    plain &= (np.isfinite(most) & (least >= 0) & runs_or_cannot).all(axis=0) & (value("p_nom")[0] > 0)
    if component == "Generator":
        plain &= value("sign")[0] == 1
    for attribute in ("p_nom_extendable", "p_nom_mod", "maintainable"):
        plain &= ~tables.flag(component, attribute)
    for attribute in ("ramp_limit_up", "ramp_limit_down"):
        series = np.nan_to_num(value(attribute), nan=-1.0)
        plain &= (series == series[0]).all(axis=0) & ~(value(attribute)[0] < 0)
    status = model.columns(f"{component}-status", component)
    plain &= ((status >= 0) & whole.integer[status]).all(axis=0)  # the rows cut off fractional schedules
    rewarded = (whole.cost < 0) | model.entangled
    for switch in ("start_up", "shut_down"):
        plain &= ~rewarded[model.columns(f"{component}-{switch}", component)].any(axis=0)
    return np.asarray(plain)
