"""Numbers as spreadsheets write them, with either decimal mark and with groups of thousands."""

import re

_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_PLAIN_SIGNS = str.maketrans("\N{MINUS SIGN}\xa0\u202f\u2009\u2019\n", "-   ' ")


class Exact(str):
    """A cell that a workbook holds as a number, so that its spelling is unambiguous."""

    __slots__ = ()


def to_number(cell: str, mark: str) -> float | None:
    """Return a cell's value if `mark` is the decimal mark: NaN for an empty cell, and None for no number."""
    if type(cell) is Exact:
        return float(cell)
    cell = (cell if cell.isascii() else cell.translate(_PLAIN_SIGNS)).strip()
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(f"[{_OTHER[mark]} ']", "", cell)
    try:
        return None if _OTHER[mark] in cell else float(cell.replace(",", ".") or "nan")
    except ValueError:
        return None
