"""The rows of an Excel workbook, measured as they are read."""

import io
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from pypsa_ward.files.causes import require_package
from pypsa_ward.files.limits import CELL_BYTES, claim


@contextmanager
def open_workbook(data: bytes) -> Iterator[Any]:
    """Open a workbook for reading, with the last results in place of its formulas."""
    openpyxl = require_package("openpyxl", "excel")
    warnings.filterwarnings("ignore", module="openpyxl")  # on styles; `read_case` restores the filters
    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as workbook:
        yield workbook


def used_rows(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Yield each row with its number, and charge the rectangle that the cells span so far."""
    sheet.reset_dimensions()  # a sheet may declare any size
    width = charged = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        width = max(width, len(row), 1)
        claim(CELL_BYTES * (number * width - charged), f'the used range of the sheet "{sheet.title}"')
        charged = number * width
        yield number, row
