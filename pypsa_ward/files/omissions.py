"""Tell the user what a file holds and the network does not."""

import difflib
import warnings
from collections.abc import Collection, Iterable

from pypsa_ward.errors import WardWarning

_NAMES_SHOWN = 4


def warn(message: str) -> None:
    """Issue a `WardWarning`, to which `read_case` adds the file's name."""
    warnings.warn(message, WardWarning, stacklevel=3)


def warn_about(names: Iterable[str], message: str) -> None:
    """Warn with `message`, whose ``{}`` stands for the first few names; without names, say nothing."""
    if listed := list(names):
        warn(message.replace("{}", first_few(listed)))


def first_few(names: list[str]) -> str:
    """Return the first names, and the number of the others."""
    others = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {others} more" if others > 0 else "")


def with_suggestions(words: Iterable[str], known: Collection[str]) -> list[str]:
    """Return unknown words in quotes, each with the known one that may have been meant."""
    return [f'"{word}"{did_you_mean(word, known)}' for word in words]


def did_you_mean(word: str, known: Iterable[str], cutoff: float = 0.75) -> str:
    """Return a suggestion to put after a misspelt word, or nothing if no known one is close."""
    spelling = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word[:100].lower(), spelling, n=1, cutoff=cutoff)
    return f' (did you mean "{spelling[close[0]]}"?)' if close else ""
