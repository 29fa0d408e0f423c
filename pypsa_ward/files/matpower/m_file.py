"""The fields of a case written as MATLAB text.

A case is a function, and some convert units or switch a block off. Its statements are followed one
by one: assignments, `if` blocks and MATPOWER's names for columns. Any other is refused.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import claim
from pypsa_ward.files.matpower.constants import INDEX_FUNCTIONS
from pypsa_ward.files.matpower.expressions import Matrix, evaluate, select
from pypsa_ward.files.matpower.statements import STRING, statements
from pypsa_ward.files.matpower.tables import TABLES

_KEYWORD = re.compile(
    r"(function|if|elseif|else|for|while|switch|try|end(?:if|for|while|function)?|return)\b(.*)", re.DOTALL
)
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*+)\s*+(\(.*?\))?\s*+=(?!=)\s*(.*)", re.DOTALL)
_INDEX_NAMES = re.compile(r"\[([\w\s,.~]*)\]\s*=[\s.]*(\w+)(?:\(\))?")
_ROW = re.compile(r"(?:\.\.\.\n|[^;\n])++")
_PLAIN_ROW = re.compile(r"[-+.0-9eE \t]*")
_SPACED = re.compile(r"\d\s+[-+.\d]")  # two numbers with only a space between them
_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def parse_m(text: str) -> dict[str, Any]:
    """Return the fields of the case: numbers as matrices, text as text, and cell arrays as lists."""
    script = _Script()
    for line, statement in statements(text):
        script.line = line
        try:
            if not script.follow(statement):
                break
        except WardError as error:
            shown = statement.partition("\n")[0][:40]
            raise WardError(f"line {script.line}: in `{shown}`, {error}") from error
    else:
        if script.blocks:
            raise WardError(f"line {script.blocks[-1].line}: a block has no `end`; the file may be cut short")
    return script.fields()


@dataclass
class _Block:
    line: int
    runs: bool
    settled: bool  # no later branch may run


@dataclass
class _Script:
    """The state of a case's function as it runs."""

    variables: dict[str, Any] = field(default_factory=dict)  # a struct's fields under "mpc.bus" and so on
    outputs: list[str] = field(default_factory=list)
    blocks: list[_Block] = field(default_factory=list)
    line: int = 1

    @property
    def runs(self) -> bool:
        return not self.blocks or self.blocks[-1].runs

    def follow(self, statement: str) -> bool:
        """Carry out a statement, and say whether the function goes on."""
        match = _KEYWORD.match(statement)
        keyword, rest = (match[1], match[2].strip()) if match else ("", "")
        if keyword == "function":
            if self.variables or self.outputs:
                return False  # MATLAB runs nothing past the end of the first function
            self.outputs = re.findall(r"\w+", rest.rpartition("=")[0])
        elif keyword.startswith("end") and not rest:
            return bool(self.blocks and self.blocks.pop())
        elif keyword == "return" and not rest:
            return not self.runs
        elif keyword == "if" or (keyword in ("for", "while", "switch", "try") and not self.runs):
            holds = self.runs and self._holds(rest)
            self.blocks.append(_Block(self.line, holds, settled=holds or not self.runs))
        elif keyword in ("else", "elseif") and self.blocks:
            block = self.blocks[-1]
            block.runs = not block.settled and (keyword == "else" or self._holds(rest))
            block.settled |= block.runs
            if keyword == "else" and rest:
                if rest.startswith("else"):
                    raise WardError("one `else` follows another")
                return self.follow(rest)
        elif self.runs:
            self._assign(statement)
        return True

    def fields(self) -> dict[str, Any]:
        """Return what the function returns: a struct, or in version 1 its tables one by one."""
        structs = [name.removesuffix("bus") for name in self.variables if re.fullmatch(r"\w+\.bus", name)]
        if len(self.outputs) == 1 and f"{self.outputs[0]}." in structs:
            structs = [f"{self.outputs[0]}."]
        if len(structs) > 1:
            raise WardError(f"it holds several cases ({', '.join(structs)}) and returns none of them")
        if structs:
            own = (name for name in self.variables if name.startswith(structs[0]))
            return {name.split(".")[1]: self.variables[name] for name in own}
        names = dict(zip(_VERSION_1_OUTPUTS, self.outputs, strict=False))
        if len(self.outputs) < 4 or "gencost" in self.outputs:
            names = {name: name for name in (*_VERSION_1_OUTPUTS, *TABLES, "bus_name")}
        tables = {key: self.variables[name] for key, name in names.items() if name in self.variables}
        return tables | {"version": "1"}

    def _holds(self, condition: str) -> bool:
        value = evaluate(condition, self.variables)
        if np.isnan(value).any():
            raise WardError("the condition is NaN")
        return bool(value.size and value.all())

    def _assign(self, statement: str) -> None:
        if statement == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self._define(list(constants), constants)
        elif (match := _INDEX_NAMES.fullmatch(statement)) and match[2] in INDEX_FUNCTIONS:
            self._define(re.findall(r"\w+|~", match[1]), INDEX_FUNCTIONS[match[2]])
        elif match := _ASSIGNMENT.fullmatch(statement):
            name, subscripts, value = match.groups()
            if subscripts:
                self.variables[name] = self._changed(name, subscripts, value)
            else:
                if f"{name}.bus" in self.variables:
                    raise WardError(f"the struct `{name}` is replaced")
                self.variables[name] = self._value(value)
        else:
            raise WardError(
                "this kind of code is not evaluated; load the case in MATPOWER and write it out with savecase"
            )

    def _define(self, names: list[str], constants: dict[str, int]) -> None:
        if len(names) > len(constants):
            raise WardError(f"there are only {len(constants)} outputs")
        for name, number in zip(names, constants.values(), strict=False):
            self.variables[name] = np.array([[float(number)]])

    def _value(self, text: str) -> Any:
        if re.fullmatch(STRING, text):
            return _unquoted(text)
        if text[:1] + text[-1:] == "{}" or re.match(r"\[\s*['\"]", text):
            return [_unquoted(found) for found in re.findall(STRING, text)]
        if re.fullmatch(r"\[[^\[\]]*\]", text):
            return self._table(text[1:-1])
        return evaluate(text, self.variables)

    def _changed(self, name: str, subscripts: str, text: str) -> Matrix:
        """Return a copy of a matrix with a part replaced or, by ``[]``, removed."""
        if not isinstance(old := self.variables.get(name), np.ndarray):
            raise WardError(f"`{name}` is no matrix")
        claim(old.nbytes / 100, "a changed matrix")  # the old one is freed; this bounds the time
        picked = select(subscripts, old, self.variables)
        if re.fullmatch(r"\[\s*\]", text) and len(picked) == 2:
            for axis, whole in enumerate((r".*,\s*:\s*\)", r"\(\s*:\s*,.*")):
                if re.fullmatch(whole, subscripts, re.DOTALL):
                    return np.delete(old, picked[axis], axis)
        value, shape = evaluate(text, self.variables), [len(positions) for positions in picked]
        claim(8.0 * shape[0] * shape[-1] ** (len(shape) - 1), "a changed matrix")
        if value.size != 1:
            if [n for n in value.shape if n != 1] != [n for n in shape if n != 1]:
                raise WardError("the two sides differ in size")
            value = value.reshape(shape)
        new = old.astype(np.result_type(old, value))
        where = np.ix_(*picked) if len(picked) == 2 else np.unravel_index(picked[0], old.shape, order="F")
        new[where] = value.item() if value.size == 1 else value
        return new

    def _table(self, body: str) -> Matrix:
        """Parse what stands between square brackets. Rows of plain numbers, nearly all, take a short cut."""
        claim(20 * len(body), "a table")
        rows: list[list[float]] = []
        position, truths = 0, True
        for match in _ROW.finditer(body):
            self.line += body.count("\n", position, match.start())
            position = match.start()
            text = match[0].replace("...\n", " ")
            if "," in text and "(" not in text and re.search(r"\d,\d", text) and re.search(_SPACED, text):
                raise WardError("a row seems to have decimal commas; write decimal points")
            if (numbers := _plain_numbers(text)) is not None:
                found, truths = [numbers], truths and not numbers
            else:
                value = evaluate(f"[{text}]", self.variables)
                claim(32 * value.size, "a table")
                found, truths = value.tolist(), truths and value.dtype == bool
            for row in filter(None, found):
                if rows and len(row) != len(rows[0]):
                    raise WardError(f"a row has {len(row)} values, the first has {len(rows[0])}")
                rows.append(row)
        return np.array(rows, dtype=bool if truths else float) if rows else np.empty((0, 0))


def _plain_numbers(row: str) -> list[float] | None:
    empty_cell = "," in row and re.search(r",\s*,", row)
    if not empty_cell and _PLAIN_ROW.fullmatch(row := row.replace(",", " ")):
        with suppress(ValueError):
            return list(map(float, row.split()))
    return None


def _unquoted(text: str) -> str:
    return text[1:-1].replace(text[0] * 2, text[0])
