"""Rows that tighten PyPSA's unit commitment without changing its integer optimum.

With them a unit follows (1) to (6) of Colonetti and Finardi. The capacity rows are those of Gentile,
Morales-España and Ramos (2017), and the ramp rows those of Damci-Kurt, Küçükyavuz, Rajan and Atamtürk
(2016). Each row of PyPSA's that they imply is left out.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import times
from pypsa_ward.elimination import Radial, build_equivalent
from pypsa_ward.elimination.engine import eliminate
from pypsa_ward.grid import ActiveLimits, BoolArray, FloatArray, IntArray
from pypsa_ward.grid.arrays import sum_by
from pypsa_ward.model.component_rows import ComponentModel
from pypsa_ward.solvers.matrix_program import Program, Rows

Term = tuple[FloatArray | float, IntArray]  # coefficients and columns, both (periods, units)


def tighten(model: ComponentModel) -> tuple[Program, IntArray]:
    """The tighter program, and the row of PyPSA's model that each of its first rows is."""
    tables, program = model.study.tables, model.program
    chosen = _plain_units(model)
    if not chosen.any():
        return program, model.row_source

    def value(attribute: str) -> FloatArray:
        return tables.dense("Generator", attribute)[0, chosen]

    def limits(running: str, switching: str) -> list[FloatArray]:
        unlimited = np.isnan(value(running)) & np.isnan(value(switching))
        return [
            np.where(unlimited, np.inf, np.nan_to_num(value(a), nan=1.0) * value("p_nom"))
            for a in (running, switching)
        ]

    def pypsa_rows(name: str) -> IntArray:
        return model.rows(f"Generator-{name}", "Generator")[:, chosen]

    p, on, up, down = (
        model.require(model.columns(f"Generator-{v}", "Generator")[:, chosen], True, f"Generator-{v}")
        for v in ("p", "status", "start_up", "shut_down")
    )
    least, most = value("p_min_pu") * value("p_nom"), value("p_max_pu") * value("p_nom")
    rise, start = limits("ramp_limit_up", "ramp_limit_start_up")
    fall, stop = limits("ramp_limit_down", "ramp_limit_shut_down")
    # PyPSA's ramp rows also put a floor under the output next to a switch. Where that can bite, they stay.
    implied = [
        pypsa_rows(name) for name in ("com-p-upper", "com-transition-start-up", "com-transition-shut-down")
    ]
    implied += [
        pypsa_rows("p-ramp_limit_up")[1:, start <= least + rise],
        pypsa_rows("p-ramp_limit_down")[1:, stop <= least + fall],
    ]
    start, stop = np.minimum(start, most), np.minimum(stop, most)

    def rows(terms: list[Term], where: BoolArray | bool = True, bound: FloatArray | float = 0.0) -> Rows:
        return _rows(terms, where, bound, program.n_columns)

    first_start = model.require(pypsa_rows("com-transition-start-up")[0], True, "the first start-up")
    was_on = -model.whole.rows.lower[first_start]
    logic = [
        rows([(1, up[:1]), (-1, down[:1]), (-1, on[:1])], bound=-was_on),
        rows([(1, up[1:]), (-1, down[1:]), (-1, on[1:]), (1, on[:-1])]),
    ]
    added = [replace(part, lower=part.upper) for part in logic]
    added += [
        rows([(1, up), (-1, on)], value("min_up_time") < 1),
        rows([(1, down), (1, on)], value("min_down_time") < 1, 1.0),
    ]

    # The first period's start-up depends on the history, which PyPSA's own rows there know.
    cap = np.minimum(most, _radial_caps(model.study)[:, chosen]).clip(min=0)
    period = np.arange(len(p))[:, None]
    starting = (cap - start).clip(min=0) * (period > 0)
    stopping = (cap - stop).clip(min=0) * (period < len(p) - 1)
    next_down, brief = np.roll(down, -1, axis=0), value("min_up_time") < 2
    added += [
        rows(
            [
                (1, p),
                (-cap, on),
                (starting, up),
                (np.where(brief, (stopping - starting).clip(min=0), stopping), next_down),
            ]
        ),
        rows(
            [(1, p), (-cap, on), ((starting - stopping).clip(min=0), up), (stopping, next_down)],
            brief & (np.minimum(starting, stopping) > 0),
        ),
    ]
    for later, earlier, ramp, edge, switch in (
        (slice(1, None), slice(-1), rise, start, up),
        (slice(-1), slice(1, None), fall, stop, down),
    ):
        reach = least + np.minimum(ramp, most)
        terms: list[Term] = [
            (1, p[later]),
            (-1, p[earlier]),
            (-reach, on[later]),
            (least, on[earlier]),
            (reach - edge, switch[1:]),
        ]
        added.append(rows(terms, ramp < most - least))

    stays = np.flatnonzero(~np.isin(model.row_source, np.concatenate([part.ravel() for part in implied])))
    units = model.study.grid.units[np.cumsum(~model.study.sheds)[chosen] - 1]
    must_run, cannot_run = units.lower > 1e-6, np.minimum(units.upper, cap) < least - 1e-6
    tight = replace(program, rows=program.rows[stays]).with_rows(*added)
    tight = tight.fixing(on[must_run], np.ones(1)).fixing(on[cannot_run & ~must_run], np.zeros(1))
    return tight, model.row_source[stays]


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


def _radial_caps(study: Study) -> FloatArray:
    """(periods, generators): the most that the radial limits in front of each generator let it produce."""
    grid, limits = study.grid, ActiveLimits.all_of(study.grid)
    grounded = np.isin(np.arange(grid.n_buses), study.power_flow.grounded)
    radial = build_equivalent(
        grid, eliminate(grid, limits.branches, [Radial()], protected=grounded, pinned=study.pinned), limits
    )

    def gates(bus: int) -> list[int]:
        """The buses with a radial limit on the way from `bus` to the meshed grid."""
        if bus not in radial.ports:
            return []
        return [bus] * (bus in radial.hub_bands) + gates(next(iter(radial.ports[bus])))

    least = sum_by(grid.units.lower, grid.units.bus, grid.n_buses)
    room = {gate: upper.copy() for gate, (_, upper) in radial.hub_bands.items()}
    for bus in np.unique(grid.units.bus).tolist():
        for gate in gates(bus):
            room[gate] -= least[:, bus]
    caps = np.full((grid.n_periods, len(study.sheds)), np.inf)
    for unit, generator in enumerate(np.flatnonzero(~study.sheds)):
        for gate in gates(int(grid.units.bus[unit])) if np.isfinite(grid.units.lower[:, unit]).all() else ():
            caps[:, generator] = np.minimum(caps[:, generator], room[gate] + grid.units.lower[:, unit])
    return caps


def _rows(terms: list[Term], where: BoolArray | bool, bound: FloatArray | float, n_columns: int) -> Rows:
    """``sum(coefficient * column) <= bound`` for each period and unit `where` it applies."""
    shape = terms[0][1].shape
    where = np.broadcast_to(where, shape)
    count = int(where.sum())
    weights = np.concatenate([np.broadcast_to(weight, shape)[where] for weight, _ in terms]).astype(float)
    columns = np.concatenate([column[where] for _, column in terms])
    matrix = sp.csr_array((weights, (np.tile(np.arange(count), len(terms)), columns)), (count, n_columns))
    matrix.eliminate_zeros()
    return Rows(matrix, np.full(count, -np.inf), np.broadcast_to(bound, shape)[where].astype(float))
