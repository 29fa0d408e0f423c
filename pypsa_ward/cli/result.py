"""What a command has to say: to a person, to a program, and to the shell."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any


class Exit(IntEnum):
    OK = 0
    ERROR = 1
    USAGE = 2
    CHECK_FAILED = 3
    NO_SCHEDULE = 4
    INTERRUPTED = 130


@dataclass
class Result:
    lines: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    code: Exit = Exit.OK
    error: str = ""  # for standard error, whenever the code is not OK

    @classmethod
    def failure(cls, code: Exit, error: str, **facts: Any) -> Result:
        return cls(facts=facts, code=code, error=error)

    def __add__(self, other: Result) -> Result:
        failed = self if self.code else other
        return Result(self.lines + other.lines, self.facts | other.facts, failed.code, failed.error)

    def to_json(self, warnings: list[str]) -> str:
        verdict = {"ok": not self.code, "error": one_line(self.error) or None, "warnings": warnings}
        return json.dumps(_strict(verdict | self.facts), indent=2, allow_nan=False)


def one_line(text: str) -> str:
    """Join the lines, and blank control characters, which a name from a file could send to the terminal."""
    joined = " ".join(filter(None, map(str.strip, text.splitlines())))
    return "".join(c if c.isprintable() else " " for c in joined)


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN, so those become null."""
    if isinstance(value, dict):
        return {str(key): _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return _strict(value.item()) if hasattr(value, "item") else str(value)
