"""Put the tighter rows in, and leave out each row of PyPSA's that they imply."""

from dataclasses import replace

import numpy as np

from pypsa_ward.grid import IntArray
from pypsa_ward.model.component_rows import ComponentModel, Part
from pypsa_ward.model.units.families import FAMILIES
from pypsa_ward.model.units.fleet import Fleet, read_fleet
from pypsa_ward.solvers.matrix_program import Program


def tighten(model: ComponentModel) -> Part:
    fleet = read_fleet(model)
    if fleet is None:
        return Part(model.program, model.row_source)
    stays = np.flatnonzero(~np.isin(model.row_source, _implied(model, fleet)))
    added = [rows for family in FAMILIES for rows in family(fleet)]
    program = replace(model.program, rows=model.program.rows[stays]).with_rows(*added)
    return Part(_fix_statuses(program, model, fleet), model.row_source[stays])


def _implied(model: ComponentModel, fleet: Fleet) -> IntArray:
    def rows(name: str) -> IntArray:
        return model.rows(f"Generator-{name}", "Generator")[:, fleet.chosen]

    # PyPSA's ramp rows also put a floor under the output next to a switch. Where that can bite, they stay.
    implied = [
        *map(rows, ("com-p-upper", "com-transition-start-up", "com-transition-shut-down")),
        rows("p-ramp_limit_up")[1:, fleet.start <= fleet.least + fleet.rise],
        rows("p-ramp_limit_down")[1:, fleet.stop <= fleet.least + fleet.fall],
    ]
    return np.concatenate([part.ravel() for part in implied])


def _fix_statuses(program: Program, model: ComponentModel, fleet: Fleet) -> Program:
    """On where a unit cannot come down to zero, and off where it cannot reach its minimum."""
    study = model.study
    units = study.grid.units[np.cumsum(~study.sheds)[fleet.chosen] - 1]
    must_run, cannot_run = units.lower > 1e-6, np.minimum(units.upper, fleet.cap) < fleet.least - 1e-6
    return program.fixing(fleet.on[must_run], np.ones(1)).fixing(
        fleet.on[cannot_run & ~must_run], np.zeros(1)
    )
