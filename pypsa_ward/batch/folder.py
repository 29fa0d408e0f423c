"""The results on disk: for each scenario a network, and a receipt that says what it answers."""

import hashlib
import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pypsa_ward.errors import WardError
from pypsa_ward.files import atomic_output


class Folder:
    """Refuses to start where it would overwrite a file that is not one of its results."""

    def __init__(self, path: str | PathLike[str], scenarios: Mapping[Any, Any]) -> None:
        self.path = Path(path).expanduser()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise WardError(f"{path}: cannot be used as a folder: {error.strerror}") from error
        inputs = {Path(s).expanduser().resolve() for s in scenarios.values() if isinstance(s, str | PathLike)}
        owners: dict[str, Any] = {}
        for name in scenarios:
            file = self.file(name)
            # Some file systems ignore case.
            if (other := owners.setdefault(file.name.casefold(), name)) is not name:
                raise WardError(f"The scenarios {other!r} and {name!r} would share a file; rename one.")
            if file.resolve() in inputs or (file.exists() and not self._receipt(name).exists()):
                raise WardError(f"{file} would be overwritten by the batch; choose another folder.")

    def file(self, name: Any) -> Path:
        return self.path / f"{quote(str(name), safe=' ,=+()')}.nc"

    def recall(self, name: Any, question: str | None) -> dict[str, Any] | None:
        """The stored outcome, if it answers `question` and its network is as it was written."""
        try:
            receipt = json.loads(self._receipt(name).read_text(encoding="utf-8"))
            is_current = question is not None and receipt["question"] == question
            if is_current and receipt["sha256"] == hashlib.sha256(self.file(name).read_bytes()).hexdigest():
                return dict(receipt["outcome"])
        except (OSError, ValueError, KeyError, TypeError):
            pass  # missing or damaged, so it is solved again
        return None

    def forget(self, name: Any) -> None:
        self.file(name).unlink(missing_ok=True)
        self._receipt(name).unlink(missing_ok=True)

    def store(self, name: Any, question: str | None, outcome: dict[str, Any], netcdf: bytes) -> None:
        """The receipt comes first, so that an interruption never leaves a network without one."""
        receipt = {"question": question, "sha256": hashlib.sha256(netcdf).hexdigest(), "outcome": outcome}
        for path, content in ((self._receipt(name), json.dumps(receipt).encode()), (self.file(name), netcdf)):
            with atomic_output(path) as temporary:
                temporary.write_bytes(content)

    def _receipt(self, name: Any) -> Path:
        return self.file(name).with_suffix(".receipt")
