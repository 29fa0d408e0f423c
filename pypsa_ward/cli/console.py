"""What reaches the terminal while a command works: our progress and our warnings, and nothing else."""

import logging
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pypsa_ward.cli.flags import with_flags
from pypsa_ward.cli.result import one_line
from pypsa_ward.errors import WardWarning, message_of

_BAR = "{desc} |{bar:12}| {n}/{total} {elapsed}{postfix}"


class Console(logging.Handler):
    """Shows a bar on a terminal, with the latest line of our log beside it."""

    def __init__(self, *, quiet: bool, verbose: bool) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self._quiet, self._verbose = quiet, verbose
        self._bar: Any = None
        self._steps_begun = 0

    @contextmanager
    def in_charge(self) -> Iterator[None]:
        """Take over logging, warnings and standard output, and give them back afterwards."""
        root, ours = logging.getLogger(), logging.getLogger("pypsa_ward")
        level = ours.level
        root.addHandler(self)  # PyPSA sets up its own logging unless the root has a handler
        ours.setLevel(logging.INFO)
        try:
            with warnings.catch_warnings(), _without_standard_output(), self._ticking():
                warnings.simplefilter("always", WardWarning)
                warnings.showwarning = self._show_warning
                yield
        finally:
            root.removeHandler(self)
            ours.setLevel(level)

    def expect(self, steps: int) -> None:
        self._bar.total = steps

    def step(self, doing: str) -> None:
        self._bar.n, self._steps_begun = self._steps_begun, self._steps_begun + 1
        self._bar.set_postfix_str("", refresh=False)
        self._bar.set_description_str(doing)
        if self._verbose:
            self._say(doing)

    def emit(self, record: logging.LogRecord) -> None:
        is_ours = record.name.partition(".")[0] == "pypsa_ward"
        if is_ours and record.levelno >= logging.WARNING:
            self._warn(record.getMessage() if record.args else record.msg)  # formatting drops the parts
        elif self._verbose and (is_ours or record.levelno >= logging.WARNING):
            self._say(record.getMessage())
        elif is_ours:
            self._bar.set_postfix_str(one_line(record.getMessage()))

    def _show_warning(self, message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, WardWarning):
            self._warn(message_of(message))
        elif self._verbose:
            self._say(f"{category.__name__}: {message}")

    def _warn(self, text: str) -> None:
        if (line := one_line(with_flags(text))) not in self.warnings:
            self.warnings.append(line)
            self._say(f"pypsa-ward: warning: {line}")

    def _say(self, text: str) -> None:
        tqdm.write(one_line(text), file=sys.stderr)

    @contextmanager
    def _ticking(self) -> Iterator[None]:
        """The clock keeps running while a solver has nothing to report."""
        hidden = self._quiet or not sys.stderr.isatty()
        self._bar = tqdm(
            desc="Loading PyPSA", total=1, bar_format=_BAR, leave=False, dynamic_ncols=True, disable=hidden
        )
        done = threading.Event()

        def tick() -> None:
            while not done.wait(0.5):
                self._bar.refresh()

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield
        finally:
            done.set()
            clock.join()
            self._bar.close()


@contextmanager
def _without_standard_output() -> Iterator[None]:
    """Solvers print their banners from C, past ``sys.stdout``, which would break the JSON."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with Path(os.devnull).open("w", encoding="utf-8") as nowhere, redirect_stdout(nowhere):
            os.dup2(nowhere.fileno(), 1)
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
