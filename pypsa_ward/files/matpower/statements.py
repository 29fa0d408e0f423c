"""MATLAB text, cut into statements."""

import re
from collections.abc import Iterator

from pypsa_ward.errors import WardError

# A quote straight after a value is MATLAB's transpose, not the start of a string.
STRING = r"""(?<![\w\]})'.])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_COMMENT = re.compile(rf"{STRING}|([%#].*|(?<=\.\.\.).+)")
_BRACKET = re.compile(rf"{STRING}|[\[\]{{}}()]")
_NUMBERS = re.compile(r"[-+\d\s.;,eE]*")  # nearly all of a case, and passed over much faster
_BRACKET_OR_END = re.compile(rf"{_BRACKET.pattern}|\.\.\.\n|[;,\n]")
_GAP = re.compile(r"[\s;,]*")


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each statement with the number of its first line."""
    text = _without_comments(text)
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
            if depth and (numbers := _NUMBERS.match(text, end)):
                end = numbers.end()
        else:
            if depth:
                raise WardError(f"line {line}: a bracket is never closed; the file may be cut short")
            end = len(text)
        yield line, re.sub(r"^([^=\[]*=\s*)\.\.\.\n", r"\1", text[start:end].rstrip())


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
