"""Tell the user what a file holds and the network does not."""

import difflib
import warnings
from collections.abc import Iterable

from pypsa_ward.errors import WardWarning

_NAMES_SHOWN = 4


def warn_about(names: Iterable[str], message: str) -> None:
    """Warn with `message`, whose ``{}`` stands for the first few names; without names, say nothing."""
    listed = list(names)
    if not listed:
        return
    shown = ", ".join(listed[:_NAMES_SHOWN])
    if len(listed) > _NAMES_SHOWN:
        shown += f" and {len(listed) - _NAMES_SHOWN} more"
    warnings.warn(message.replace("{}", shown), WardWarning, stacklevel=2)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a suggestion to put after a misspelt word, or nothing if no known one is close."""
    spelling = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word[:100].lower(), spelling, n=1, cutoff=0.75)
    return f' (did you mean "{spelling[close[0]]}"?)' if close else ""
