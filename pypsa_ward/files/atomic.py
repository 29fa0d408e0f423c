"""Output that appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pypsa_ward.errors import WardError


@contextmanager
def atomic_output(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path to write to, and rename it to `path` if the writing succeeds.

    It has the name of `path`, a file or a folder, and does not exist yet. A symbolic link is followed.
    If the operating system refuses, a `WardError` is raised and what was at `path` is unchanged.
    """
    target = Path(path).expanduser().resolve()
    try:
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise WardError(f"{path}: cannot be written: it is neither a file nor a folder")
        # Beside the target, because a rename is atomic only within one file system.
        with tempfile.TemporaryDirectory(prefix=".pypsa-ward-", dir=target.parent) as scratch:
            temporary = Path(scratch) / Path(os.path.normpath(Path(path).absolute())).name
            yield temporary
            _replace(target, temporary)
    except OSError as error:
        raise WardError(f"{path}: cannot be written: {error.strerror or error}") from error


def _replace(target: Path, new: Path) -> None:
    if target.exists() and target.is_dir() == new.is_dir():
        shutil.copymode(target, new)
    if not (target.is_dir() and new.is_dir()):
        new.replace(target)
        return
    # No rename replaces a folder that holds files, so the old one steps aside first.
    old = new.with_name(f"{new.name}.old")
    try:
        target.rename(old)
        new.rename(target)
    except BaseException:
        if old.exists() and not target.exists():
            old.rename(target)
        raise
