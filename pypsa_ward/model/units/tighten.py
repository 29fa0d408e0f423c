"""Put the tighter rows in, and leave out each row of PyPSA's that they imply."""

from dataclasses import replace

import numpy as np

from pypsa_ward.grid import IntArray
from pypsa_ward.model.component_rows import ComponentModel, Part
from pypsa_ward.model.operating.reserves import with_reserve
from pypsa_ward.model.operating.tiers import EXACT_SWITCHES
from pypsa_ward.model.units.families import FAMILIES
from pypsa_ward.model.units.fleet import Fleet, read_fleet
from pypsa_ward.model.units.statuses import Settled, settled_statuses
from pypsa_ward.solvers.matrix_program import Rows


def tighten(model: ComponentModel) -> Part:
    fleet = read_fleet(model)
    if fleet is None:
        return Part(model.program, model.row_source)
    stays = np.flatnonzero(~np.isin(model.row_source, _implied(model, fleet)))
    added = [rows for family in FAMILIES for rows in family(fleet)]
    program = replace(model.program, rows=model.program.rows[stays]).with_rows(*added)
    on, off = _settled(model, fleet)
    return Part(
        program.fixing(fleet.on[on], np.ones(1)).fixing(fleet.on[off], np.zeros(1)), model.row_source[stays]
    )


def tightening_rows(model: ComponentModel) -> Rows | None:
    """The same as rows to add to a model that keeps all of its own."""
    fleet = read_fleet(model)
    if fleet is None:
        return None
    on, off = _settled(model, fleet)
    fixings = [fleet.rows([(-1, fleet.on)], on, -1.0), fleet.rows([(1, fleet.on)], off)]
    return Rows.stack([*(rows for family in FAMILIES for rows in family(fleet)), *fixings], fleet.n_columns)


def _implied(model: ComponentModel, fleet: Fleet) -> IntArray:
    def rows(name: str) -> IntArray:
        return model.rows(f"Generator-{name}", "Generator")[:, fleet.chosen]

    def ours(name: str) -> IntArray:
        return model.rows(name, "Generator")[:, fleet.chosen]

    # PyPSA's ramp rows also put a floor under the output next to a switch. Where that can bite, they stay.
    implied = [
        *map(rows, ("com-p-upper", "com-transition-start-up", "com-transition-shut-down")),
        rows("p-ramp_limit_up")[1:, fleet.start <= fleet.least + fleet.rise],
        rows("p-ramp_limit_down")[1:, fleet.stop <= fleet.least + fleet.fall],
        *map(ours, (*EXACT_SWITCHES, with_reserve("Generator-com-p-upper"))),
        ours(with_reserve("Generator-p-ramp_limit_up"))[1:, fleet.start <= fleet.least + fleet.rise],
    ]
    return np.concatenate([part.ravel() for part in implied])


def _settled(model: ComponentModel, fleet: Fleet) -> Settled:
    study = model.study
    return settled_statuses(fleet, study.grid.units[np.cumsum(~study.sheds)[fleet.chosen] - 1])
