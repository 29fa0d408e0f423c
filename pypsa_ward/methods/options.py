"""What a caller asks of the methods, and the sizes at which one method takes over from another."""

import logging
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field

from pypsa_ward.methods.interior import Waypoint


@dataclass(frozen=True)
class Thresholds:
    """Every size that `choose` goes by. None of them can change an optimum."""

    # Independent periods are solved in parts of about so many columns, and of at most so many periods. Each
    # period costs time before the solver starts, in which Ctrl-C cannot end a thread.
    part_columns: int = 20_000
    part_periods: int = 200
    # The time of HiGHS's quadratic solver grows with about the cube of the columns, so its parts are small.
    quadratic_part_columns: int = 100

    # Below so many columns the simplex method is as quick as the interior point.
    interior_columns: int = 10_000
    # The same for a small grid with a long horizon.
    long_columns: int = 40_000
    # That is one with more periods than these, and fewer columns in each.
    long_periods: int = 100
    narrow_columns: int = 200

    # Shift factors are dense, so Kirchhoff's laws take over beyond so many islands, beyond this share of the
    # flows with a stated constraint on each side, or beyond so many entries in the equations on flows.
    islands: int = 40
    stated_share: float = 0.1
    dense_entries: int = 20_000_000
    # The most islands with shift factors, where outages leave no choice.
    most_islands: int = 400
    # The most that a step by period may take: operations for each period, and bytes in all.
    most_flops_per_period: float = 2e8
    most_bytes: float = 2e9
    # The most bytes of a sparse factor, or of the dense one by unit.
    factor_bytes: float = 6e9
    dense_bytes: float = 8e8

    # From so many columns of committable units, in all and in each period, sifting and the search for
    # schedules beat the solver alone.
    sifting_columns: int = 5_000
    unit_columns_per_period: int = 40
    # The interior point by unit beats sifting from so many of those columns. It also does if each period has
    # so many other columns, and these make so many entries in their own rows and in the limits that are
    # likely to bind.
    by_unit_columns: int = 500_000
    sifting_others: int = 50
    sifting_entries: int = 50_000
    # A step by unit takes time with the cube of the periods, and a solve for each row that links units.
    by_unit_periods: int = 400
    linking_rows: int = 300

    # An integer study of a small grid with too few units for the search goes to stock PyPSA from so many
    # columns in all.
    long_integer_columns: int = 10_000
    # With integers or another solver than HiGHS, stock PyPSA is as quick beyond this share of extendable
    # branches.
    extendable_share: float = 0.25


THRESHOLDS = Thresholds()


@dataclass(frozen=True)
class Options:
    """How to solve a horizon."""

    formulation: str = "ptdf"  # or "btheta"
    reduce: bool = True  # whether the B-theta formulation eliminates buses
    gap: float = 0.0  # at which a linear problem may stop
    executor: Executor | None = None  # for independent parts
    advance: Callable[[float], None] | None = None  # hears the share that is done; a part has none
    waypoint: Waypoint | None = None  # that a series of similar solves shares
    thresholds: Thresholds = field(default_factory=lambda: THRESHOLDS)

    @property
    def log_level(self) -> int:
        """One part of many keeps quiet."""
        return logging.DEBUG if self.advance is None else logging.INFO
