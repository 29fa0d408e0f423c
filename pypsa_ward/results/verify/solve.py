"""What is known about the solve that filled the tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_ward.adapters.linopy.compat import is_built
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.model_names import are_known
from pypsa_ward.adapters.pypsa.operating.inventory import left_out
from pypsa_ward.adapters.pypsa.record import from_ranges, read_solution
from pypsa_ward.adapters.pypsa.security import BranchOutages, EmergencyRatings, from_record, outages_in
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.grid import IntArray
from pypsa_ward.results.verify.assets import Assets


@dataclass(frozen=True)
class Solve:
    tables: Tables
    linearized: bool
    multi_period: bool
    whole: bool  # the snapshots of `tables` were one problem, and not several windows
    note: dict[str, Any]  # left by `optimize` or `expand`; may be empty
    model: Any  # stock PyPSA's solved model, or None

    @property
    def own_rows(self) -> bool:
        """Whether a callback is known to have added rows or variables."""
        if self.model is None:
            return bool(self.note.get("own_rows"))
        return not are_known([*self.model.variables, *self.model.constraints], self.tables).all()

    @property
    def losses(self) -> dict[str, Any] | None:
        """The option ``transmission_losses`` of these snapshots, if it is on record."""
        is_on_record = self.whole or self.openings()[0].all()
        return self.note.get("transmission_losses") if is_on_record else None

    @property
    def left_out(self) -> list[str]:
        """The features, such as reserves, that the network has and the solve had not."""
        return list(self.note["left_out"]) if "left_out" in self.note else left_out(self.tables, self.model)

    @property
    def outages(self) -> tuple[BranchOutages, EmergencyRatings]:
        """The outages and the ratings that these snapshots are known to have been solved with."""
        if not (self.whole or self.openings()[0].all()):
            return None, None
        return from_record(self.note) if self.model is None else (outages_in(self.model) or None, None)

    def openings(self) -> tuple[np.ndarray, np.ndarray]:
        """(snapshots,) twice: those of a rolling horizon that is on record, and those that began a window."""
        windows = [row for row in self.note.get("windows", []) if row["snapshots"]]
        rows, starts = self.tables.rows, [row["position"] for row in windows]
        known = [row["position"] + step for row in windows for step in range(row["snapshots"])]
        is_one_run = bool((np.diff(known) == 1).all())
        return np.isin(rows, known) & is_one_run, np.isin(rows, starts)

    def last_rows(self) -> IntArray | None:
        """The positions of the latest solve's snapshots in the network, if they are on record."""
        network = self.tables.network
        if self.note.get("snapshots"):
            rows = from_ranges(self.note["snapshots"])
        elif self.model is not None:
            rows = compat.modelled_rows(network, self.model)
        else:
            return None
        return rows if len(rows) and rows.min() >= 0 and rows.max() < len(network.snapshots) else None

    def before(self, count: int) -> Tables | None:
        """Up to `count` snapshots right before the first, as far back as they hold results."""
        network, first = self.tables.network, int(self.tables.rows[0])
        earlier = Tables(network, network.snapshots[max(first - count, 0) : first])
        idle = np.flatnonzero(~busy(earlier)) if first else np.array([-1])
        known = earlier.snapshots[idle[-1] + 1 :] if len(idle) else earlier.snapshots
        return Tables(network, known) if len(known) else None


def read_solve(tables: Tables, model: Any) -> Solve:
    """`tables` as one solve. A `model` that is not linopy's own is deferred, and costly to touch."""
    network = tables.network
    note = read_solution(network)
    usable = not note and is_built(model) and model.status == "ok"
    return Solve(
        tables,
        linearized=bool(note.get("linearized", compat.is_linearized(network))),
        multi_period=bool(note.get("multi_period", compat.is_multi_period(network)))
        and network.has_investment_periods,
        whole=True,
        note=note,
        model=model if usable else None,
    )


def busy(tables: Tables) -> np.ndarray:
    """(snapshots,): whether any power is on record."""
    found = np.zeros(len(tables.rows), dtype=bool)
    for component in ("Load", "Generator", "StorageUnit", "Store", "Link", "Process"):
        if not found.all():
            found |= np.nan_to_num(Assets(tables, component).power()).any(axis=(0, 2))
    return found
