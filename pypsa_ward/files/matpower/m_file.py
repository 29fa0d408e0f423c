"""The fields of a case written as MATLAB text.

matpowercaseframes reads tables in the layout that MATPOWER writes, and passes over the rest: it
joins rows that share a line, takes ``1,5`` for 1.5 and skips code that rescales a table. So the text
is first split into statements, each of which must be plain data, and brought into that layout.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from matpowercaseframes.reader import parse_file
from numpy.typing import NDArray

from pypsa_ward.errors import WardError
from pypsa_ward.files.matpower.tables import TABLES

# A quote straight after a value is MATLAB's transpose, not the start of a string.
_STRING = r"""(?<![\w\]})'.])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_COMMENT = re.compile(rf"{_STRING}|([%#].*|(?<=\.\.\.).+)")
_BRACKET = re.compile(rf"{_STRING}|[\[\]{{}}()]")
_BRACKET_OR_END = re.compile(rf"{_BRACKET.pattern}|\.\.\.\n|[;,\n]")
_GAP = re.compile(r"[\s;,\x1a]*")
_ASSIGNMENT = re.compile(r"(?:(\w+)\.)?([\w.]+)\s*=\s*(.*)", re.DOTALL)
_FRAME = re.compile(r"function\b.*|end|endfunction|return", re.DOTALL)
_LITERAL = re.compile(rf"\[.*\]|\{{.*\}}|{_STRING}|[-+]?(?:[\d.]+(?:[eEdD][-+]?\d+)?|[Ii]nf)", re.DOTALL)
_ROW = re.compile(r"(?:\.\.\.\n|[^;\n])++")


def parse_m(text: str) -> dict[str, Any]:
    """Return the fields of the case: tables as arrays, `bus_name` as a list, any other as its text."""
    fields: dict[str, Any] = {}
    case_variable = None
    for line, statement in _statements(_without_comments(text)):
        if _FRAME.fullmatch(statement):
            if fields:
                break  # MATLAB runs nothing past the end of the first function
            continue
        match = _ASSIGNMENT.fullmatch(statement)
        if not match or not _LITERAL.fullmatch(match[3]):
            raise WardError(
                f"line {line}: `{statement.splitlines()[0][:40]}` is code, and only data is read; "
                "load the case in MATPOWER and write it out with savecase"
            )
        variable, name, value = match.groups(default="")
        if name in (*TABLES, "baseMVA"):
            case_variable = variable if case_variable is None else case_variable
            if variable != case_variable:
                raise WardError(
                    f"line {line}: `{name}` belongs to another variable than the tables before it"
                )
            fields[name] = _table(name, value.removeprefix("[").removesuffix("]"), line)
        elif name == "bus_name":
            fields[name] = [
                found[1:-1].replace(found[0] * 2, found[0]) for found in re.findall(_STRING, value)
            ]
        else:
            fields[name.partition(".")[0]] = value
    return fields


def _without_comments(text: str) -> str:
    """Blank the comments and keep the line numbers."""
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        mark = line.strip()
        if mark in ("%{", "#{"):
            depth += 1
        if depth:
            lines[number] = ""
            depth -= mark in ("%}", "#}")
        elif "%" in line or "#" in line or "..." in line:
            lines[number] = _COMMENT.sub(lambda match: "" if match[1] else match[0], line)
    return "\n".join(lines)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each statement with the number of its first line."""
    line, start, end = 1, 0, 0
    while (gap := _GAP.match(text, end)) and gap.end() < len(text):
        line += text.count("\n", start, gap.end())
        start = end = gap.end()
        depth = 0
        while mark := (_BRACKET if depth else _BRACKET_OR_END).search(text, end):
            if mark[0] in (";", ",", "\n"):
                end = mark.start()
                break
            depth += (mark[0] in ("[", "{", "(")) - (mark[0] in ("]", "}", ")"))
            end = mark.end()
        else:
            if depth:
                raise WardError(f"line {line}: a bracket is never closed; the file may be cut short")
            end = len(text)
        yield line, re.sub(r"^([^=\[]*=\s*)\.\.\.\n", r"\1", text[start:end].rstrip())


def _table(name: str, body: str, line: int) -> NDArray[np.float64]:
    """Parse what stands between a table's brackets, which opens on the given line."""
    rows, lines, position = [], [], 0
    for match in _ROW.finditer(body):
        line += body.count("\n", position, match.start())
        position = match.start()
        row = match[0].replace("...\n", " ")
        if "," in row and re.search(r"\d,\d", row) and re.search(r"\d\s+[-+.\d]", row):
            raise WardError(f"line {line}: `{name}` seems to have decimal commas; write decimal points")
        if row := row.replace(",", " ").strip():
            rows.append(row)
            lines.append(line)
    tidy = re.sub(r"[dD](?<=[\d.].)(?=[-+]?\d)", "e", "\n".join(" ".join(row.split()) for row in rows))
    values = parse_file("table", f"mpc.table = [\n{tidy}\n];")
    for line, numbers in zip(lines, values, strict=True):
        if str in map(type, numbers):
            word = next(number for number in numbers if isinstance(number, str))
            raise WardError(f"line {line}: {word[:30]!r} in `{name}` is not a number")
        if len(numbers) != len(values[0]):
            raise WardError(
                f"line {line}: a row of `{name}` has {len(numbers)} values, the first has {len(values[0])}"
            )
    return np.array(values, dtype=float)
