"""The range of data that a plan was screened for, and whether a scenario lies within it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.errors import WardError
from pypsa_ward.grid import BoolArray, FloatArray, Grid, Units
from pypsa_ward.grid.arrays import sum_by
from pypsa_ward.screening.merit_order import needed_shedding

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Envelope:
    names: np.ndarray  # buses, then branches with their ends, in order
    susceptance: FloatArray
    limits: FloatArray  # (3, periods, branches) lower, upper and bias
    protected: BoolArray  # (buses,)
    pinned: BoolArray  # (branches,)
    fixed: FloatArray  # (2, periods, buses) least and most
    units: FloatArray  # (2, periods, buses)
    controllable: BoolArray  # (buses,)
    sheds: BoolArray  # (buses,) where shedding counts among the units

    @classmethod
    def around(cls, studies: list[Study], margin: float, kept: BoolArray) -> Envelope:
        """The smallest envelope that holds all `studies`, widened by `margin`."""
        sheds = kept.copy()
        for study in studies:
            stressed = replace(
                study.grid,
                fixed=_widen(np.stack([study.grid.fixed] * 2), margin)[0],
                units=_resized(study.firm_grid.units, max(1 - margin, 1e-9)),
            )
            sheds[study.shedding.bus[needed_shedding(study.firm_grid, study.shedding)]] = True
            if margin:
                sheds[study.shedding.bus[needed_shedding(stressed, _resized(study.shedding, 1 + margin))]] = (
                    True
                )
        total = cls._of(studies[0], sheds)
        for number, study in enumerate(studies[1:], start=1):
            other = cls._of(study, sheds)
            if cause := total._grid_difference(other):
                raise WardError(
                    f"Scenario {number} is not on the grid of scenario 0: {cause}; plan them apart."
                )
            total = replace(
                total,
                fixed=_hull(total.fixed, other.fixed),
                units=_hull(total.units, other.units),
                controllable=total.controllable | other.controllable,
            )
        return replace(total, fixed=_widen(total.fixed, margin), units=_widen(total.units, margin))

    def grids(self, example: Grid) -> tuple[Grid, Grid]:
        """The grid to eliminate on, and the one to screen, in which the loads are units too."""
        varies = (self.fixed[0] != self.fixed[1]).any(axis=0)
        cost = np.zeros(self.fixed.shape[1:])
        buses = np.arange(example.n_buses)
        units = Units(buses, self.units[0], self.units[1], cost)[self.controllable]
        loads = Units(buses, self.fixed[0], self.fixed[1], cost)[varies]
        return (
            replace(example, fixed=abs(self.fixed).max(axis=0), units=units),
            replace(example, fixed=np.where(varies, 0.0, self.fixed[0]), units=units + loads),
        )

    def admit(self, study: Study) -> Grid:
        """The study's grid with the shedding that the plan counted in, or a `WardError`."""
        other = self._of(study, self.sheds)
        if cause := self._grid_difference(other):
            raise WardError(
                f"The scenario is not on the plan's grid: {cause}; use ward_reduce or a new plan."
            )

        def refuse(outside: BoolArray, what: str) -> NoReturn:
            period, bus = np.argwhere(np.atleast_2d(outside))[0]
            when = f" at {study.tables.period(period)}" if outside.ndim > 1 else ""
            raise WardError(
                f"Bus {study.tables.buses[bus]!r}: {what} that the plan does not cover{when}; "
                "use ward_reduce, or a plan with a wider range."
            )

        if (new := other.controllable & ~self.controllable).any():
            refuse(new, "it has a unit")
        for what, ours, theirs in (("load", self.fixed, other.fixed), ("capacity", self.units, other.units)):
            wide = _widen(ours, _ROUNDING)
            if (outside := (theirs[0] < wide[0] - _ROUNDING) | (theirs[1] > wide[1] + _ROUNDING)).any():
                refuse(outside, f"it has a {what}")
        needed = study.shedding.bus[needed_shedding(study.firm_grid, study.shedding)]
        if (new := np.isin(np.arange(len(self.sheds)), needed) & ~self.sheds).any():
            refuse(new, "it needs load shedding")
        return _with_shedding(study, self.sheds)

    @classmethod
    def _of(cls, study: Study, sheds: BoolArray) -> Envelope:
        grid = _with_shedding(study, sheds)
        labels = study.branches.labels[study.in_grid]
        branches = [repr(row) for row in zip(labels, grid.bus0.tolist(), grid.bus1.tolist(), strict=True)]
        units = [sum_by(end, grid.units.bus, grid.n_buses) for end in (grid.units.lower, grid.units.upper)]
        return cls(
            np.array([*study.tables.buses.astype(str), *branches], dtype=str),
            grid.susceptance,
            np.stack([grid.lower, grid.upper, grid.bias]),
            np.asarray(np.any(list(study.protected.values()), axis=0)),
            study.pinned,
            np.stack([grid.fixed] * 2),
            np.stack(units),
            np.isin(np.arange(grid.n_buses), grid.units.bus),
            sheds,
        )

    def _grid_difference(self, other: Envelope) -> str | None:
        if not np.array_equal(self.names, other.names):
            return "its buses or branches differ, or their order does"
        if self.limits.shape != other.limits.shape:
            return "it has another number of snapshots"
        if not np.allclose(self.susceptance, other.susceptance, rtol=1e-12, atol=0):
            return "its reactances differ"
        if not np.allclose(self.limits, other.limits, rtol=_ROUNDING, atol=0):
            return "its ratings or phase shifts differ"
        if (self.protected != other.protected).any() or (self.pinned != other.pinned).any():
            return "other buses or branches of it have to be kept"
        return None


def _with_shedding(study: Study, buses: BoolArray) -> Grid:
    return study.grid.with_units(
        study.grid.units + study.shedding[np.isin(study.shedding.bus, np.flatnonzero(buses))]
    )


def _resized(units: Units, factor: float) -> Units:
    return replace(units, lower=units.lower * factor, upper=units.upper * factor)


def _hull(first: FloatArray, second: FloatArray) -> FloatArray:
    return np.stack([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])


def _widen(ends: FloatArray, share: float) -> FloatArray:
    step = share * np.where(np.isfinite(ends), abs(ends), 0.0)
    return np.stack([ends[0] - step[0], ends[1] + step[1]])
