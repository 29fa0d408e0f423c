"""Tell the user what a file holds and the network does not."""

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
