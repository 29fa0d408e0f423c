"""Choose the method for a horizon, from its structure and an estimate of the work."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from pypsa_ward.methods.interior import Bands, Groups, StandardForm, find_bands, find_groups
from pypsa_ward.methods.options import Options
from pypsa_ward.methods.splitting import Part, split
from pypsa_ward.network.horizon import Horizon
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.matrix_program import Program
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError


class Method(StrEnum):
    """The value is what ``meta["pypsa_ward_solution"]["method"]`` holds."""

    LAZY_LP = "lazy_lp"  # the user's solver, with the network constraints added as they are violated
    SIFTING = "sifting"
    INTERIOR_BY_PERIOD = "interior_by_period"
    INTERIOR_BY_UNIT = "interior_by_unit"
    LAZY_MIP = "lazy_mip"  # as `LAZY_LP`, with integers
    COMMITMENT = "commitment"  # our own search for schedules and bounds, before the solver gets the rest
    SPLITTING = "splitting"  # an answer names the methods of the parts instead


@dataclass(frozen=True)
class Choice:
    """A method, why it suits, and what was found out for it on the way."""

    method: Method
    reason: str
    parts: list[Part] | None = None
    structure: tuple[StandardForm, Bands | Groups] | None = None


def choose(horizon: Horizon, options: Options, settings: Settings) -> Iterator[Choice]:
    """Yield the methods that suit, the best first. The next is tried if one ends without a verdict."""
    program, sizes, stated = horizon.program, options.thresholds, horizon.stated.own
    is_highs, is_ptdf = settings.solver == "highs", options.formulation == "ptdf"
    if is_ptdf and (stated.lower == stated.upper).sum() * len(horizon.grid.units) > sizes.dense_entries:
        raise UnsupportedError(Reason.MODEL_SIZE, "rows that refer to a great many flows")
    in_units = _unit_columns(program)
    many_units = is_highs and program.hessian is None and in_units > sizes.sifting_columns
    units = f"{in_units} variables belong to committable units"
    if program.integer.any():
        yield Choice(Method.COMMITMENT if many_units else Method.LAZY_MIP, f"there are integers, and {units}")
        return
    if is_ptdf and (choice := _splitting(horizon, sizes.part_columns, options)):
        yield choice
        return
    if choice := choose_interior(horizon, options, settings):
        yield choice
    quadratic = is_highs and program.hessian is not None
    if quadratic and (choice := _splitting(horizon, sizes.quadratic_part_columns, options)):
        yield choice
    elif many_units and settings.options.get("solver") in (None, "choose", "simplex"):
        yield Choice(Method.SIFTING, units)
    else:
        yield Choice(Method.LAZY_LP, f"no other method suits these {program.n_columns} variables better")


def choose_interior(
    horizon: Horizon, options: Options, settings: Settings, *, by_period: bool = True
) -> Choice | None:
    """Return the form of the interior-point method that suits a horizon without integers, if one does."""
    program, sizes, n_periods = horizon.program, options.thresholds, horizon.grid.n_periods
    if (
        settings.solver != "highs"
        or settings.options.get("solver") == "simplex"
        or options.formulation != "ptdf"
        or program.n_columns < sizes.interior_columns
        or horizon.topologies.n_islands > sizes.most_islands
    ):
        return None
    if program.units is not None and (in_units := _unit_columns(program)) >= sizes.by_unit_columns:
        if n_periods > sizes.by_unit_periods or not (form := StandardForm.of(horizon)):
            return None
        groups = find_groups(form, sizes.linking_rows)
        reason = f"{in_units} variables belong to committable units, in {n_periods} periods"
        return Choice(Method.INTERIOR_BY_UNIT, reason, structure=(form, groups)) if groups else None

    terms = np.diff(program.rows.matrix.indptr)
    is_dispatch = not (terms > 1).any() and program.hessian is None  # the merit order solves that already
    is_commitment = (terms > 2).sum() > program.n_columns / 2  # which a solver's presolve shrinks well
    if not by_period or is_dispatch or is_commitment or not (form := StandardForm.of(horizon)):
        return None
    bands = find_bands(form)
    if bands.flops > sizes.most_flops_per_period * n_periods or bands.memory > sizes.most_bytes:
        return None
    reason = f"{n_periods} periods couple in a band of {bands.bandwidth} and a border of {bands.n_border}"
    return Choice(Method.INTERIOR_BY_PERIOD, reason, structure=(form, bands))


def _splitting(horizon: Horizon, size: int, options: Options) -> Choice | None:
    parts = split(horizon, size, options.thresholds.part_periods) if horizon.program.n_columns > size else []
    reason = f"the snapshots fall into {len(parts)} independent parts"
    return Choice(Method.SPLITTING, reason, parts) if len(parts) > 1 else None


def _unit_columns(program: Program) -> int:
    return 0 if program.units is None else int((program.units.owner >= 0).sum())
