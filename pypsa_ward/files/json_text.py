"""Parse JSON as people save it, and refuse what could be misread."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import claim

MAX_NESTING = 100

_STRING = r'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*+"?'
_COMMENT = re.compile(rf"{_STRING}|(//[^\n]*|/\*[\s\S]*?(?:\*/|\Z))")
_TRAILING_COMMA = re.compile(rf"{_STRING}|(,(?=\s*+[\]}}]))")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def parse_json(text: str) -> Any:
    """Return the value in `text`, which may have comments and trailing commas but no key twice."""
    claim(32 * text.count(",") + 100 * sum(map(text.count, "[{:")), "the values of the JSON")
    try:
        return _parse(text)
    except ValueError:
        # Rare, and slow on a large file, so it is the second attempt.
        text = _TRAILING_COMMA.sub(_blank, _COMMENT.sub(_blank, text))
    try:
        return _parse(text)
    except json.JSONDecodeError as error:
        cut_short = "\n" not in text[error.pos :].strip() and not text.rstrip().endswith("}")
        cause = "the JSON is cut short" if cut_short else f"bad JSON ({error.msg})"
        raise WardError(f"line {error.lineno}, column {error.colno}: {cause}") from error


def _parse(text: str) -> Any:
    _check_nesting(text)
    decoder = json.JSONDecoder(object_pairs_hook=_without_duplicates)
    value, end = decoder.raw_decode(text, len(text) - len(text.lstrip()))
    # One of UnitCommitment.jl's own samples ends in a spare brace; DOS ends a file with Ctrl-Z.
    if rest := text[end:].lstrip("} \t\n\x1a"):
        raise json.JSONDecodeError("more text after the end", text, len(text) - len(rest))
    return value


def _check_nesting(text: str) -> None:
    unescaped = text.replace("\\\\", "").replace('\\"', "")
    structure = unescaped.encode(errors="replace").translate(None, _NOT_STRUCTURE)
    marks = np.frombuffer(re.sub(rb'"[^"]*"?', b"", structure), dtype=np.uint8)
    opens = (marks == ord("[")) | (marks == ord("{"))
    if np.cumsum(np.where(opens, 1, -1)).max(initial=0) > MAX_NESTING:
        raise WardError(f"the JSON nests deeper than the limit of {MAX_NESTING} levels")


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise WardError(f'"{key}" appears twice in one JSON object; rename or remove one')
    return result


def _blank(match: re.Match[str]) -> str:
    """Overwrite with spaces, so that line and column numbers stay true."""
    return re.sub(r"[^\n]", " ", match[1]) if match[1] else match[0]
