"""What a caller asks of the methods, and the sizes at which one method takes over from another."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Thresholds:
    """Every size that `choose` goes by. None of them can change an optimum."""

    # Independent periods are solved in parts of about so many columns, and of at most so many periods. Each
    # period costs time before the solver starts, in which Ctrl-C cannot end a thread.
    part_columns: int = 20_000
    part_periods: int = 200
    # The time of HiGHS's quadratic solver grows with about the cube of the columns, so its parts are small.
    quadratic_part_columns: int = 100

    # Below so many columns the simplex method is as quick as the interior point, and it ends at a vertex.
    interior_columns: int = 10_000
    # Each island is a row in every dense block of the interior point.
    most_islands: int = 400
    # The most that a step by period may take: operations for each period, and bytes in all.
    most_flops_per_period: float = 4e8
    most_bytes: float = 2e9

    # From so many columns of committable units, sifting and the search for schedules beat the solver alone.
    sifting_columns: int = 5_000
    # From so many, the interior point by unit beats sifting.
    by_unit_columns: int = 500_000
    # A step by unit takes time with the cube of the periods. Each row that links units costs them all a
    # solve.
    by_unit_periods: int = 72
    linking_rows: int = 300

    # Beyond these, stock PyPSA is as quick: the share of the branches that are extendable, and the entries of
    # the dense equations that define the flows in rows over several periods.
    extendable_share: float = 0.25
    dense_entries: int = 20_000_000


THRESHOLDS = Thresholds()


@dataclass(frozen=True)
class Options:
    """How to solve a horizon."""

    formulation: str = "ptdf"  # or "btheta"
    reduce: bool = True  # whether the B-theta formulation eliminates buses
    gap: float = 0.0  # at which a linear problem may stop
    executor: Executor | None = None  # for independent parts
    advance: Callable[[float], None] | None = None  # hears the share that is done; a part has none
    thresholds: Thresholds = field(default_factory=lambda: THRESHOLDS)
