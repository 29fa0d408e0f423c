"""Our warnings in another process, where nobody may see them."""

import os
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pypsa_ward.errors import WardWarning

_INTERPRETER = uuid.uuid4().hex


def this_process() -> str:
    """The number alone can repeat on another machine, and a fork inherits the rest."""
    return f"{_INTERPRETER}-{os.getpid()}"


@contextmanager
def collected_away_from(home: str) -> Iterator[list[str]]:
    """Give a list that takes the text of our warnings, unless this is the `home` process."""
    said: list[str] = []
    if home == this_process():
        yield said
        return
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if issubclass(category, WardWarning):
            said.append(str(message))
        else:
            show(message, category, *place)

    with warnings.catch_warnings(action="always", category=WardWarning):
        warnings.showwarning = collect  # type: ignore[assignment]
        yield said
