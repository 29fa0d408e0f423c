"""Choose the method for a horizon, from its structure and an estimate of the work."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from pypsa_ward.grid import IntArray
from pypsa_ward.methods.interior import Bands, Groups, StandardForm, find_bands, find_groups
from pypsa_ward.methods.lazy_lp.start import forecast
from pypsa_ward.methods.options import Options, Thresholds
from pypsa_ward.methods.splitting import Part, split
from pypsa_ward.network.horizon import Horizon
from pypsa_ward.solvers import Settings
from pypsa_ward.solvers.matrix_program import Program, used_columns
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError


class Method(StrEnum):
    """The value is what ``meta["pypsa_ward_solution"]["method"]`` holds."""

    LAZY_LP = "lazy_lp"  # the user's solver, with the network constraints added as they are violated
    SIFTING = "sifting"
    INTERIOR_BY_PERIOD = "interior_by_period"
    INTERIOR_BY_UNIT = "interior_by_unit"
    INTERIOR_SPARSE = "interior_sparse"
    WHOLE_LP = "whole_lp"  # the user's solver, with the whole grid at once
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
    is_secured = horizon.topologies.members[0].outages is not None
    can_be_whole = is_highs and is_ptdf and not is_secured and not program.integer.any()
    crowded = (stated.lower == stated.upper).sum() * len(horizon.grid.units) > sizes.dense_entries
    if is_ptdf and crowded and not can_be_whole:
        raise UnsupportedError(Reason.MODEL_SIZE, "constraints that refer to a great many flows")
    crowded |= len(stated) > 2 * sizes.stated_share * horizon.grid.upper.size
    many_units = is_highs and program.hessian is None and _has_many_units(horizon, sizes)
    units = f"{_unit_columns(program)} variables belong to committable units"
    if program.integer.any():
        if len(stated) > 4 * horizon.grid.upper.size > 0:  # as losses have
            raise UnsupportedError(Reason.MODEL_SIZE, "integers beside several constraints on each flow")
        yield Choice(Method.COMMITMENT if many_units else Method.LAZY_MIP, f"there are integers, and {units}")
        return
    if is_ptdf and (choice := _splitting(horizon, sizes.part_columns, options)):
        yield choice
        return

    is_long = _is_narrow(horizon, sizes) and program.n_columns >= sizes.interior_columns
    interior = list(_interior(horizon, options, settings, can_be_whole, crowded=can_be_whole and crowded))
    yield from interior
    quadratic = is_highs and program.hessian is not None
    if quadratic and (choice := _splitting(horizon, sizes.quadratic_part_columns, options)):
        yield choice
    elif can_be_whole and (crowded or is_long or interior):
        yield Choice(Method.WHOLE_LP, "no method of ours would be faster than the solver on the whole grid")
    elif many_units and _may_pivot(settings):
        yield Choice(Method.SIFTING, units)
    else:
        yield Choice(Method.LAZY_LP, f"no other method suits these {program.n_columns} variables better")


def choose_for_a_relaxation(horizon: Horizon, options: Options, settings: Settings) -> Choice | None:
    """Return the interior point by unit, if it beats sifting on the relaxation of an integer problem."""
    sizes = options.thresholds
    suits = _allows_interior(horizon, options, settings) and _is_beyond_sifting(horizon, sizes)
    return by_unit(horizon, sizes) if suits else None


def with_the_better_method(settings: Settings, n_columns: int, n_periods: int, sizes: Thresholds) -> Settings:
    """Ask HiGHS for its interior point on a large program of coupled periods, unless the user chose."""
    is_large = n_columns >= max(sizes.long_columns, sizes.narrow_columns * n_periods)
    if settings.solver != "highs" or settings.options.get("solver", "choose") != "choose" or not is_large:
        return settings
    return replace(settings, options=settings.options | {"solver": "ipm"})


def _interior(
    horizon: Horizon, options: Options, settings: Settings, can_be_whole: bool, *, crowded: bool
) -> Iterator[Choice]:
    """Yield the variants of the interior-point method that suit."""
    sizes, grid, n_islands = options.thresholds, horizon.grid, horizon.topologies.n_islands
    if not _allows_interior(horizon, options, settings):
        return
    if crowded:
        reason = f"{len(horizon.stated)} network constraints are stated for {grid.upper.size} flows"
    elif _is_beyond_sifting(horizon, sizes) or (_has_many_units(horizon, sizes) and not _may_pivot(settings)):
        if choice := by_unit(horizon, sizes):
            yield choice
        reason = "there are many committable units"
    elif why := _why_simplex(horizon, sizes, can_be_whole):
        settings.log(options.log_level, "Interior point: not used, because %s.", why)
        return
    elif can_be_whole and _is_narrow(horizon, sizes):
        reason = f"a small grid has {grid.n_periods} periods"
    elif can_be_whole and n_islands > sizes.islands:
        reason = f"there are {n_islands} islands, such as the buses of stores"
    elif choice := by_period(horizon, sizes):
        yield choice
        return
    else:
        reason = "much couples the periods"
    if can_be_whole:
        yield Choice(Method.INTERIOR_SPARSE, reason)


def _why_simplex(horizon: Horizon, sizes: Thresholds, can_be_whole: bool) -> str | None:
    """Return the reason, if a simplex method is the quicker one even for so many columns."""
    program, terms = horizon.program, np.diff(horizon.program.rows.matrix.indptr)
    if not (terms > 1).any() and program.hessian is None:
        return "the merit order nearly solves a dispatch without coupling"
    if not _is_narrow(horizon, sizes):
        return (
            "presolve shrinks these constraints well" if (terms > 2).sum() > program.n_columns / 2 else None
        )
    is_short = can_be_whole and program.n_columns < sizes.long_columns and program.hessian is None
    return "the grid is small" if is_short else None


def _allows_interior(horizon: Horizon, options: Options, settings: Settings) -> bool:
    hessian = horizon.program.hessian
    return (
        settings.solver == "highs"
        and settings.options.get("solver") != "simplex"
        and options.formulation == "ptdf"
        and horizon.program.n_columns >= options.thresholds.interior_columns
        and (hessian is None or hessian.nnz == (hessian.diagonal() > 0).sum())
    )


def by_unit(horizon: Horizon, sizes: Thresholds) -> Choice | None:
    n_periods = horizon.grid.n_periods
    if n_periods > sizes.by_unit_periods or horizon.topologies.n_islands > sizes.most_islands:
        return None
    if not (form := StandardForm.of(horizon)) or not (groups := find_groups(form, sizes.linking_rows)):
        return None
    reason = f"{_unit_columns(horizon.program)} variables belong to committable units, in {n_periods} periods"
    return Choice(Method.INTERIOR_BY_UNIT, reason, structure=(form, groups))


def by_period(horizon: Horizon, sizes: Thresholds) -> Choice | None:
    if horizon.topologies.n_islands > sizes.most_islands or not (form := StandardForm.of(horizon)):
        return None
    bands, n_periods = find_bands(form), horizon.grid.n_periods
    if bands.flops > sizes.most_flops_per_period * n_periods or bands.memory > sizes.most_bytes:
        return None
    reason = f"{n_periods} periods couple in a band of {bands.bandwidth} and a border of {bands.n_border}"
    return Choice(Method.INTERIOR_BY_PERIOD, reason, structure=(form, bands))


def _may_pivot(settings: Settings) -> bool:
    """Tell whether the user's options leave room for the simplex method."""
    return settings.options.get("solver") in (None, "choose", "simplex")


def _has_many_units(horizon: Horizon, sizes: Thresholds) -> bool:
    least = max(sizes.sifting_columns, sizes.unit_columns_per_period * horizon.grid.n_periods)
    return _unit_columns(horizon.program) > least


def _is_narrow(horizon: Horizon, sizes: Thresholds) -> bool:
    n_periods = horizon.grid.n_periods
    per_period = (horizon.program.n_columns + horizon.grid.upper.size) / n_periods
    return n_periods > sizes.long_periods and per_period < sizes.narrow_columns


def _is_beyond_sifting(horizon: Horizon, sizes: Thresholds) -> bool:
    """Tell whether there are committable units, and either too many or too much else.

    A row that links units, such as a reserve's, about doubles those that sifting cannot leave out.
    """
    program, in_units = horizon.program, _unit_columns(horizon.program)
    if program.units is None:
        return False
    first, last = program.rows.spans(_owners(program))
    if in_units * (2 if (first < last).any() else 1) >= sizes.by_unit_columns:
        return True
    return in_units > sizes.sifting_columns and is_congested(horizon, sizes)


def is_congested(horizon: Horizon, sizes: Thresholds) -> bool:
    """Tell whether the limits' dense rows have too many terms beside the units' for a simplex method."""
    program, grid = horizon.program, horizon.grid
    owner = _owners(program)
    others = ((owner < 0) & used_columns(horizon.injection)).sum() / grid.n_periods
    if others < sizes.sifting_others:
        return False
    rows = (program.rows.spans(owner)[1] < 0) & (np.diff(program.rows.matrix.indptr) > 1)
    flows = forecast(horizon)[1]
    overloads = (flows > grid.upper) | (flows < grid.lower)
    return bool(others * (rows.sum() + overloads.sum()) > sizes.sifting_entries)


def _splitting(horizon: Horizon, size: int, options: Options) -> Choice | None:
    parts = split(horizon, size, options.thresholds.part_periods) if horizon.program.n_columns > size else []
    reason = f"the snapshots fall into {len(parts)} independent parts"
    return Choice(Method.SPLITTING, reason, parts) if len(parts) > 1 else None


def _owners(program: Program) -> IntArray:
    owner = np.zeros(0, dtype=int) if program.units is None else program.units.owner
    return np.pad(owner, (0, program.n_columns - len(owner)), constant_values=-1)


def _unit_columns(program: Program) -> int:
    return 0 if program.units is None else int((program.units.owner >= 0).sum())
