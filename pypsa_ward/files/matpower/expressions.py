"""The part of MATLAB's expressions that cases use, evaluated over a fixed grammar.

Every value is a matrix of numbers or of truths. Whatever is not listed here is refused.
"""

import re
from collections.abc import Callable, Mapping
from operator import eq, ge, gt, le, lt, ne
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import claim

Matrix = NDArray[Any]
Positions = NDArray[np.intp]

_MAX_NESTING = 30
_NUMBER = r"(?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?(?!\w)"
_TOKEN = re.compile(
    rf"([ \t]*)({_NUMBER}|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^']|[<>=~!]=|&&|\|\||[\s\S])", re.ASCII
)
_CONSTANTS = {"pi": np.pi, "true": True, "false": False} | {n: float(n) for n in ("Inf", "inf", "NaN", "nan")}
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    name: getattr(np, name)
    for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "floor", "ceil", "isinf", "isnan")
} | {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_BY_PRECEDENCE: dict[int, dict[str, Callable[[Matrix, Matrix], Matrix]]] = {
    1: {"||": np.logical_or},
    2: {"&&": np.logical_and},
    3: {"|": np.logical_or},
    4: {"&": np.logical_and},
    5: {"<": lt, "<=": le, ">": gt, ">=": ge, "==": eq, "~=": ne},
    7: {"+": np.add, "-": np.subtract},
    8: {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
    10: {"^": np.power, ".^": np.power},
}
_OPERATORS = {sign: (level, own[sign]) for level, own in _BY_PRECEDENCE.items() for sign in own}
_RANGE, _SIGN = 6, 9


def evaluate(text: str, variables: Mapping[str, Any]) -> Matrix:
    """Return the value of an expression."""
    parser = _Parser(text, variables)
    value = parser.expression()
    parser.expect("")
    return value


def select(subscripts: str, matrix: Matrix, variables: Mapping[str, Any]) -> list[Positions]:
    """Return the positions from zero that text such as ``(:, [3 4])`` picks, for each subscript."""
    parser = _Parser(subscripts, variables)
    positions = [picked.ravel(order="F") for picked in parser.subscripts(matrix)]
    parser.expect("")
    return positions


class _Parser:
    """Precedence climbing that computes as it goes."""

    def __init__(self, text: str, variables: Mapping[str, Any]) -> None:
        text = text.replace("...\n", " ").strip()
        claim(64 * len(text), "an expression")
        self.tokens = [*_TOKEN.findall(text), ("", ""), ("", "")]  # each with the space before it
        self.at = 0
        self.variables = variables
        self.brackets = [""]  # those that are open
        self.ends: list[int] = []  # what `end` means in the subscripts that are open

    @property
    def next(self) -> str:
        return self.tokens[self.at][1]

    @property
    def new_element(self) -> bool:
        """Whether a space parts two elements here, as it does only between square brackets."""
        return self.brackets[-1] == "[" and bool(self.tokens[self.at][0])

    def take(self) -> str:
        if not self.next:
            self.refuse()
        self.at += 1
        return self.tokens[self.at - 1][1]

    def expect(self, token: str) -> None:
        if self.next != token:
            self.refuse()
        self.at += bool(token)

    def refuse(self) -> NoReturn:
        raise WardError(f"{self.next[:30]!r} is not understood here" if self.next else "it ends too early")

    def open(self, bracket: str) -> None:
        self.expect(bracket)
        self.brackets.append(bracket)
        if len(self.brackets) > _MAX_NESTING:
            raise WardError(f"brackets nest deeper than the limit of {_MAX_NESTING}")

    def close(self, bracket: str) -> None:
        self.expect(bracket)
        self.brackets.pop()

    def expression(self, above: int = 0) -> Matrix:
        """Read on while the operators bind more tightly than `above`."""
        value = self.signed(max(above, _SIGN))
        while True:
            if self.next == ":" and above < _RANGE:
                value = self.range(value)
            elif self.next in ("'", ".'") and not self.tokens[self.at][0] and above <= _SIGN:
                self.take()
                value = value.T
            elif self.next in _OPERATORS and _OPERATORS[self.next][0] > above:
                if self.next in ("+", "-") and self.new_element and not self.tokens[self.at + 1][0]:
                    return value  # [1 -2] has two elements, and [1 - 2] has one
                operator = self.take()
                value = _apply(operator, value, self.expression(_OPERATORS[operator][0]))
            else:
                return value

    def signed(self, above: int) -> Matrix:
        signs = []
        while self.next in ("+", "-", "~"):
            signs.append(self.take())
        value = self.expression(above) if signs else self.operand()
        for sign in reversed(signs):
            claim(value.nbytes, "a computed matrix")
            value = value == 0 if sign == "~" else value * float(f"{sign}1")
        return value

    def range(self, first: Matrix) -> Matrix:
        parts = [first]
        while self.next == ":" and len(parts) < 3:
            self.take()
            parts.append(self.expression(_RANGE))
        if any(part.size != 1 or not np.isfinite(part).all() for part in parts):
            raise WardError("a range needs single, finite numbers")
        start, *middle, stop = (float(part.item()) for part in parts)
        step = middle[0] if middle else 1.0
        count = max(np.floor((stop - start) / step + 1e-10) + 1, 0) if step else 0
        claim(16 * count, "a range")
        return start + step * np.arange(count)[None]

    def operand(self) -> Matrix:
        if self.next == "[":
            return self.matrix()
        if self.next == "(":
            return self.in_parentheses()
        if re.fullmatch(_NUMBER, self.next, re.ASCII):
            return np.array([[float(self.take().lower().replace("d", "e"))]])
        if self.next == "end" and self.ends:
            self.take()
            return np.array([[float(self.ends[-1])]])
        if isinstance(value := self.variables.get(self.next), np.ndarray):
            self.take()
            return self.part_of(value) if self.next == "(" and not self.new_element else value
        if value is None and self.next in _CONSTANTS:
            return np.array([[_CONSTANTS[self.take()]]])
        if value is not None or self.next not in (*_FUNCTIONS, "find"):
            self.refuse()
        return _call(self.take(), self.in_parentheses())

    def in_parentheses(self) -> Matrix:
        self.open("(")
        value = self.expression()
        self.close(")")
        return value

    def matrix(self) -> Matrix:
        self.open("[")
        rows: list[list[Matrix]] = [[]]
        while self.next != "]":
            if self.next in (";", "\n"):
                self.take()
                rows.append([])
                continue
            if (element := self.expression()).size:
                claim(2 * element.nbytes, "a computed matrix")
                rows[-1].append(element)
            if self.next == ",":
                self.take()
            elif self.next not in ("]", ";", "\n") and not self.new_element:
                self.refuse()
        self.close("]")
        try:
            return np.vstack([np.hstack(row) for row in rows if row] or [np.empty((0, 0))])
        except ValueError as error:
            raise WardError("the parts of a matrix do not fit together") from error

    def subscripts(self, matrix: Matrix) -> list[Positions]:
        start, depth, count = self.at, 0, 1
        while True:  # `end` depends on how many subscripts there are, so they are counted first
            token = self.take()
            depth += (token in ("(", "[")) - (token in (")", "]"))
            count += depth == 1 and token == ","
            if depth <= 0:
                break
        self.at = start
        self.open("(")
        positions: list[Positions] = []
        for length in matrix.shape if count > 1 else [matrix.size]:
            if positions:
                self.expect(",")
            self.ends.append(length)
            if self.next == ":":
                self.take()
                positions.append(np.arange(length)[:, None] if count > 1 else np.arange(length))
            else:
                positions.append(_positions(self.expression(), length))
            self.ends.pop()
        self.close(")")
        return positions

    def part_of(self, matrix: Matrix) -> Matrix:
        picked = self.subscripts(matrix)
        claim(8 * np.prod([float(positions.size) for positions in picked]), "a part of a matrix")
        if len(picked) == 2:
            return matrix[np.ix_(*(positions.ravel(order="F") for positions in picked))]
        values = matrix.ravel(order="F")[picked[0]]
        if values.ndim == 1:  # from a lone colon
            return values[:, None]
        if matrix.size > 1 and 1 in matrix.shape and 1 in values.shape:  # a vector keeps its direction
            return values.reshape((1, -1) if len(matrix) == 1 else (-1, 1))
        return values


def _positions(subscript: Matrix, length: int) -> Positions:
    numbers = _call("find", subscript) if subscript.dtype == bool else subscript
    if not ((numbers >= 1) & (numbers <= length) & (numbers == np.floor(numbers))).all():
        raise WardError(f"a subscript is not a whole number from 1 to {length}")
    return numbers.astype(np.intp) - 1


def _call(name: str, argument: Matrix) -> Matrix:
    claim(8 * argument.size, "a computed matrix")
    if name == "find":
        found = np.flatnonzero(argument.ravel(order="F")) + 1.0
        return found[None] if len(argument) == 1 else found[:, None]
    with np.errstate(all="ignore"):
        value = _FUNCTIONS[name](argument.astype(float))
    if (np.isnan(value) & np.isfinite(argument)).any():
        raise WardError(f"`{name}` gives a complex number")
    return value


def _apply(operator: str, left: Matrix, right: Matrix) -> Matrix:
    single = (left.size == 1, right.size == 1)
    by_element = {"*": any(single), "/": single[1], "^": all(single), "&&": all(single), "||": all(single)}
    if not by_element.get(operator, True):
        raise WardError(f"`{operator}` between matrices is not evaluated")
    try:
        shape = np.broadcast_shapes(left.shape, right.shape)
    except ValueError as error:
        raise WardError(f"the two sides of `{operator}` differ in size") from error
    claim(8 * shape[0] * shape[1], "a computed matrix")
    with np.errstate(all="ignore"):
        value = _OPERATORS[operator][1](left.astype(float), right.astype(float))
    if operator.endswith("^") and (np.isnan(value) & (left < 0)).any():
        raise WardError(f"`{operator}` gives a complex number")
    return value
