"""A case's matrices as checked tables, with MATPOWER's column names and row numbers."""

from typing import Any

import numpy as np
import pandas as pd
from matpowercaseframes.constants import COLUMNS
from numpy.typing import ArrayLike, NDArray

from pypsa_ward.errors import WardError

TABLES = ("bus", "gen", "branch", "gencost", "dcline", "dclinecost")

# The columns that must hold a number. The last of each sets the least width.
_USED = {
    "bus": ["BUS_I", "BUS_TYPE", "PD", "GS", "BASE_KV"],
    "gen": ["GEN_BUS", "GEN_STATUS", "PMAX", "PMIN"],
    "branch": ["F_BUS", "T_BUS", "BR_X", "RATE_A", "TAP", "SHIFT", "BR_STATUS"],
    "dcline": ["F_BUS", "T_BUS", "BR_STATUS", "PMIN", "PMAX", "LOSS0", "LOSS1"],
}
_MAY_BE_INFINITE = ("PMIN", "PMAX", "RATE_A")


def read_matrix(fields: dict[str, Any], name: str) -> NDArray[np.float64]:
    """Return a field as a matrix, which has no rows if the field is absent or empty."""
    try:
        matrix = np.atleast_2d(np.asarray(fields.get(name, []), dtype=float))
    except (TypeError, ValueError) as error:
        raise WardError(f"`{name}` is not a table of numbers") from error
    return matrix if matrix.size else np.empty((0, 0))


def read_table(fields: dict[str, Any], name: str) -> pd.DataFrame:
    """Return the table "bus", "gen", "branch" or "dcline", indexed by row number from one."""
    matrix, columns = read_matrix(fields, name), COLUMNS[name]
    needed = columns.index(_USED[name][-1]) + 1
    if len(matrix) and matrix.shape[1] < needed:
        raise WardError(f"`{name}` has {matrix.shape[1]} columns and needs at least {needed}")
    table = pd.DataFrame(matrix[:, : len(columns)], columns=columns[: matrix.shape[1]])
    table = table.reindex(columns=columns, fill_value=0.0).set_axis(table.index + 1).rename_axis(name)
    for column in _USED[name]:
        valid = table[column].notna() if column in _MAY_BE_INFINITE else np.isfinite(table[column])
        require(table, valid, f"{column} is not a finite number")
    return table


def require(table: pd.DataFrame, holds: ArrayLike, problem: str) -> None:
    """Refuse the first row for which `holds` fails."""
    failed = table.index[~np.asarray(holds, dtype=bool)]
    if len(failed):
        raise WardError(f"`{table.index.name}` row {failed[0]}: {problem}")


def row_names(table: pd.DataFrame) -> pd.Index:
    """Name components by table and row, as in ``gen_3``."""
    return pd.Index([f"{table.index.name}_{row}" for row in table.index], dtype=str)


def bus_names(numbers: pd.Series) -> pd.Index:
    """Name buses by their number."""
    return pd.Index([f"{number:.0f}" for number in numbers], dtype=str)
