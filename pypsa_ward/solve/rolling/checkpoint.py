"""A folder with a file for each solved window. docs/reference/record.md describes the format."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pypsa.record import FORMAT, check_format
from pypsa_ward.errors import WardError
from pypsa_ward.files import atomic_output
from pypsa_ward.files.npz import read_arrays
from pypsa_ward.solve.rolling.window import Solved

_STUDY = "study.json"


class Checkpoint:
    """The stored windows of the study whose inputs have these `digests`. Without a `folder` it is empty."""

    def __init__(
        self, folder: str | PathLike[str] | None, snapshots: pd.Index, digests: Mapping[str, str]
    ) -> None:
        self.folder, self._snapshots = None if folder is None else Path(folder).expanduser(), snapshots
        self.is_resumed = self.folder is not None and (self.folder / _STUDY).exists()
        if self.folder is None:
            return
        if self.is_resumed:
            self._require_the_same(self.folder, digests)
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise WardError(f"{folder}: cannot be used as a folder: {error.strerror}") from error
        self._study: dict[str, Any] = {"format": FORMAT, "inputs": dict(digests), "results": []}
        self._write_study(self.folder)

    def load(self, name: str, after: str) -> Solved | None:
        """Return a stored window, if it is whole and has followed the solve with the token `after`."""
        if self.folder is None:
            return None
        try:
            arrays = read_arrays(self.folder / f"{name}.npz")
            facts = json.loads(arrays["facts"].tobytes())
            index, series = self._snapshots[facts["start"] : facts["stop"]], {}
            for number, (component, attribute, names, *levels) in enumerate(facts["series"]):
                columns = (
                    pd.MultiIndex.from_arrays(levels, names=names)
                    if len(levels) > 1
                    else pd.Index(levels[0], object, name=names[0])
                )
                series[component, attribute] = pd.DataFrame(arrays[f"series_{number}"], index, columns)
            static = {(component, column): values for component, column, values in facts["static"]}
            if facts.pop("after") != after:
                return None
            return Solved(**facts | {"series": series, "static": static})
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
            return None  # missing or damaged, so it is solved again

    def save(self, name: str, after: str, solved: Solved) -> None:
        if self.folder is None or not solved.note:
            return
        if new := {f"{c} {attribute} series" for c, attribute in solved.series} - set(self._study["results"]):
            self._study["results"] += sorted(new)
            self._write_study(self.folder)
        facts = {field.name: getattr(solved, field.name) for field in fields(solved)} | {"after": after}
        facts["static"] = [[*key, values] for key, values in solved.static.items()]
        facts["series"] = [
            [*key, list(frame.columns.names), *frame.columns.to_frame().T.to_numpy().tolist()]
            for key, frame in solved.series.items()
        ]
        arrays: dict[str, Any] = {
            f"series_{k}": frame.to_numpy(dtype=float) for k, frame in enumerate(solved.series.values())
        }
        text = json.dumps(facts, default=lambda number: number.item())
        with atomic_output(self.folder / f"{name}.npz") as temporary:
            np.savez(temporary, facts=np.frombuffer(text.encode(), np.uint8), **arrays)

    def _require_the_same(self, folder: Path, digests: Mapping[str, str]) -> None:
        cure = "Choose another folder, or delete this one to start again."
        try:
            self._study = json.loads((folder / _STUDY).read_text(encoding="utf-8"))
            check_format(self._study["format"], f"The checkpoint in {folder}")
            stored, results = dict(self._study["inputs"]), set(self._study["results"])
        except WardError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise WardError(f"{folder / _STUDY} does not describe a checkpoint. {cure}") from error
        if differ := sorted(
            key for key in {*stored, *digests} - results if stored.get(key) != digests.get(key)
        ):
            named = ", ".join(differ[:5])
            raise WardError(f"The checkpoint in {folder} is of another study; these differ: {named}. {cure}")

    def _write_study(self, folder: Path) -> None:
        with atomic_output(folder / _STUDY) as temporary:
            temporary.write_text(json.dumps(self._study, indent=1), encoding="utf-8")
