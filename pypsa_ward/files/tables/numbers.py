"""Numbers as spreadsheets write them, with one decimal mark for a whole table."""

import re

_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1.200: a little over one, or twelve hundred
_AMBIGUOUS = re.compile(rf"^{_EITHER}$", re.MULTILINE)
_OTHER = {".": ",", ",": "."}
# What only this decimal mark explains: a fraction that is no group, or groups made with the other mark.
_PROOF = {
    mark: re.compile(
        rf"^(?!{_EITHER}$)(?:[-+]?[\d ']*[{mark}]\d*(?:[eE][-+]?\d+)?"
        rf"|{_GROUPED.format(f'[{other}]')}(?:[{mark}]\d*)?)$",
        re.MULTILINE,
    )
    for mark, other in _OTHER.items()
}
_WITH_GROUPS = {
    mark: re.compile(_GROUPED.format(f"[{other} ']") + rf"(?:[{mark}]\d*)?") for mark, other in _OTHER.items()
}
_PLAIN_SIGNS = str.maketrans("\N{MINUS SIGN}\xa0\u202f\u2009\u2019\n", "-   ' ")


class Undecided(ValueError):
    """The cells do not settle the decimal mark. The arguments are a cell that shows it, and why."""


def tidy(cell: str) -> str:
    """Return a cell with plain signs and spaces."""
    return (cell if cell.isascii() and "\n" not in cell else cell.translate(_PLAIN_SIGNS)).strip()


def decimal_mark(cells: list[str], *, point_is_usual: bool) -> str:
    """Return the decimal mark of tidy cells.

    With `point_is_usual`, as between commas, ``1.200`` needs no other cell to show that it is 1.2.
    """
    text = "\n".join(cells)
    if point_is_usual and "," not in text:
        return "."
    point, comma = (_PROOF[mark].search(text) if "." in text or "," in text else None for mark in ".,")
    if point and comma:
        raise Undecided(
            point[0], f"has a decimal point, and {comma[0]!r} a decimal comma; use one of the two"
        )
    if not (point or comma) and (either := _AMBIGUOUS.search(text)):
        whole = re.sub("[.,]", "", either[0])
        raise Undecided(
            either[0],
            f"may be {whole} or {int(whole) / 1000:g}, and no other cell tells; "
            f"write {whole} or {either[0]}0",
        )
    return "," if comma else "."


def to_number(cell: str, mark: str) -> float:
    """Return the value of a tidy cell, or NaN for an empty one."""
    if _WITH_GROUPS[mark].fullmatch(cell):
        cell = re.sub(f"[{_OTHER[mark]} ']", "", cell)
    if _OTHER[mark] in cell:
        raise ValueError(cell)
    return float(cell.replace(",", ".") or "nan")
