"""A progress bar for long solves."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_DELAY = 3.0  # seconds before it appears


class Bar(tqdm):
    """A bar without tqdm's monitoring thread, which would outlive the call."""

    monitor_interval = 0


@contextmanager
def progress_bar(wanted: bool | None, what: str = "Solving") -> Iterator[Callable[[float], None]]:
    """A function that hears the share of the work that is done. By default only a person sees the bar."""
    if wanted is None:
        wanted = type(sys.stderr).__module__.startswith("ipykernel") or bool(
            sys.stderr and sys.stderr.isatty()
        )
    look = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
    with Bar(total=1.0, desc=what, bar_format=look, delay=_DELAY, leave=False, disable=not wanted) as bar:
        yield lambda share: bar.update(max(share - bar.n, 0.0))
