"""Keep hold of a reduced network's full grid, and put it in the reduced one's place for a while."""

from __future__ import annotations

import copy
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pypsa import Network

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.adapters.pypsa.record import REDUCTION, SOLUTION, as_unreduced
from pypsa_ward.adapters.pypsa.results import write_flows
from pypsa_ward.adapters.pypsa.solution import MULTI_PORTS, ONE_PORTS, solved_snapshots
from pypsa_ward.adapters.pypsa.study import CARRIER
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.full_grid.changes import REDUCED, find_changes
from pypsa_ward.full_grid.edits import drop_stray_edits, refuse_reduced_series, unclear_additions, with_edits
from pypsa_ward.full_grid.results import show

NO_FULL_GRID = "This reduced network has no full grid"
_EXCHANGED = (*REDUCED, "SubNetwork")


class FullGrid:
    """The full grid of one reduced network.

    It holds the full and the reduced network as they were when they last agreed. Whatever differs from that
    in the user's network is an edit. Neither of the two is ever changed, so copies of a network share them.

    Attributes
    ----------
    record : the reduction's record, which outlives a replaced ``meta``.
    original : the full network, or None where the user's network is the full one itself.
    accelerated : whether solves run on the full grid. If not, it is only kept for `expand`.
    failure : the condition of the last solve, if that ended without a schedule.
    seen_constraints : the user's constraints in the model at the end of the last solve.
    """

    def __init__(self, reduced: Network, original: Network, *, accelerated: bool) -> None:
        self.record: dict[str, Any] = reduced.meta[REDUCTION]
        self.accelerated = accelerated
        is_whole = accelerated and self.record["grid"] is None
        self.original = None if is_whole else _frozen(original)
        self._reduced = _frozen(reduced) if accelerated and not is_whole else None
        self._unclear: tuple[str, ...] = ()  # the edits so far that may have missed removed components
        self._objective: float | None = None  # of the last solve on the full grid
        self._note: dict[str, Any] | None = None
        self.seen_constraints: frozenset[str] = frozenset()
        self.failure: str | None = None
        self._depth = 0
        self._parked: Network | None = None  # has the reduced tables while the full ones are in place

    def __deepcopy__(self, memo: dict[int, Any]) -> FullGrid:
        twin = copy.copy(self)
        vars(twin).update(_depth=0, _parked=None if self._parked is None else clone(self._parked))
        return twin

    @property
    def is_in_place(self) -> bool:
        """Whether the user's network now holds the full tables."""
        return self.accelerated and (self._reduced is None or self._parked is not None)

    @property
    def reduced(self) -> Network | None:
        """The reduced tables, as the user last saw them."""
        return self._reduced

    def made_the_results_of(self, network: Network) -> bool:
        """Whether the network's results are those of a solve on the full grid, and unchanged."""
        if not self.accelerated or self._objective is None or compat.objective(network) != self._objective:
            return False
        return self._reduced is None or self.is_in_place or not _has_another_dispatch(network, self._reduced)

    def current(self, network: Network) -> Network:
        """Return the full network with all edits and results: a copy, unless `network` itself is that."""
        lost_the_note = self._note is not None and SOLUTION not in network.meta
        if self.is_in_place and not lost_the_note:
            return network
        full = clone(network)
        compat.copy_solve_state(network, full, with_model=True)
        if lost_the_note:
            full.meta = full.meta | {SOLUTION: self._note}
        if not self.is_in_place:
            tables, unclear = self._edited(network)
            _warn_of(unclear)
            compat.exchange_tables(full, tables, _EXCHANGED)
            full.meta = full.meta | {REDUCTION: as_unreduced(self.record)}
            if len(snapshots := solved_snapshots(network)) and not self.made_the_results_of(network):
                with suppress(WardError):  # the check then finds what is wrong with the grid
                    full.calculate_dependent_values()
                    write_flows(Tables(full, snapshots))
        return full

    @contextmanager
    def in_place(self, network: Network, *, stay: bool) -> Iterator[None]:
        """In here `network` holds the full tables. With `stay` it keeps them until the next use ends."""
        if not self._depth:
            self._put_in(network)
        self._depth += 1
        had = compat.objective(network), network.meta.get(SOLUTION)
        try:
            yield
        except BaseException:
            stay = False
            raise
        finally:
            self._depth -= 1
            if solved := (had[0] != compat.objective(network) or had[1] is not network.meta.get(SOLUTION)):
                self._objective, self._note = compat.objective(network), network.meta.get(SOLUTION)
            if not self._depth and not stay:
                self._take_out(network, solved=solved)

    def _edited(self, network: Network) -> tuple[Network, tuple[str, ...]]:
        assert self.original is not None and self._reduced is not None
        full, before = (_with_the_index_of(network, held) for held in (self.original, self._reduced))
        additions = unclear_additions(full, before, network)
        edited, unclear = with_edits(full, before, network, self.record["keep"])
        return edited, tuple(dict.fromkeys([*self._unclear, *additions, *unclear]))

    def _put_in(self, network: Network) -> None:
        if self.is_in_place:
            if self._parked is not None:
                refuse_reduced_series(network, self._parked)
            _warn_of(self._unclear)
            return
        full, unclear = self._edited(network)
        _warn_of(unclear)
        assert self._reduced is not None
        drop_stray_edits(network, self._reduced, full)
        self.original, self._reduced, self._unclear = _frozen(full), _frozen(network), unclear
        compat.exchange_tables(network, full, _EXCHANGED)
        self._parked = full
        network.meta = network.meta | {REDUCTION: as_unreduced(self.record)}

    def _take_out(self, network: Network, *, solved: bool) -> None:
        if self._parked is not None:
            after = _frozen(network)
            reduced, before = (_with_the_index_of(network, held) for held in (self._parked, self.original))
            compat.exchange_tables(network, reduced, _EXCHANGED)
            self._parked = None
            network.meta = network.meta | {REDUCTION: self.record}
            show(before, after, network, self.record["prefix"], solved=solved)
            self.record = _recounted(self.record, network, after)
            self.original, self._reduced = after, _frozen(network)
        network.meta = network.meta | {REDUCTION: self.record}


def full_grid_of(network: Any) -> FullGrid | None:
    """Return the full grid of a network that `ward_reduce` returned in this process, or of a copy of it."""
    return compat.held_by(network)


def full_network(network: Network) -> Network:
    """Return the full network that an accelerated one stands for, and any other network as it is."""
    grid = full_grid_of(network)
    return grid.current(network) if grid is not None and grid.accelerated else network


@contextmanager
def on_the_full_grid(network: Network, *, stay: bool = False) -> Iterator[None]:
    """In here an accelerated network holds its full grid. Any other network is left alone."""
    grid = full_grid_of(network)
    if grid is None or not grid.accelerated:
        yield
    else:
        with grid.in_place(network, stay=stay):
            yield


def note_outcome(network: Network, status: str, condition: str) -> None:
    """Remember how a solve ended. After a failure, the tables still hold the results of the solve before."""
    if (grid := full_grid_of(network)) is not None and grid.accelerated:
        grid.failure = None if status == "ok" else condition


def lacks_its_grid(network: Network) -> str | None:
    """Return a sentence that says so if this is a reduced network whose solves cannot reach the full grid."""
    record = network.meta.get(REDUCTION)
    if isinstance(record, dict):
        is_reduced = record.get("grid") is not None
    else:  # the script may have replaced the network's meta
        tables = (Tables(network).static(component) for component in ("Line", "Link", "Load"))
        names = (name for static in tables for name in static.index[static["carrier"] == CARRIER])
        is_reduced = any(re.fullmatch(r"ward\d* (line|link|load) \d+", str(name)) for name in names)
    if not is_reduced:
        return None
    return f"{NO_FULL_GRID}, since it comes from a file or from accelerate=False."


def _frozen(network: Network) -> Network:
    """Return a private copy that can be pickled along with the network that holds it."""
    held = clone(network)
    if not compat.PICKLES_SUB_NETWORKS:
        compat.make_picklable(held)
    return held


def _warn_of(unclear: tuple[str, ...]) -> None:
    if unclear:
        warnings.warn(
            f"These edits came after ward_reduce, and may have been meant for removed components too: "
            f"{'; '.join(unclear)}. They have not reached those, so the result may not be the one that you "
            "want. Move the line with ward_reduce down, below these edits.",
            WardWarning,
            stacklevel=2,
        )


def _with_the_index_of(network: Network, held: Network) -> Network:
    """Return `held`, or a copy with the snapshots and scenarios that `network` now has."""
    if held.has_scenarios and not network.has_scenarios:
        chosen = [name for name in held.scenarios if str(network.name).endswith(f"Scenario '{name}'")]
        if not chosen:
            raise WardError("The scenarios changed after ward_reduce; move that line down, below the change.")
        held = held.get_scenario(chosen[0])
    elif network.has_scenarios and not held.has_scenarios:
        held = clone(held)
        held.set_scenarios(network.scenario_weightings["weight"])
    if not held.snapshots.equals(network.snapshots):
        held = clone(held)
        held.set_snapshots(network.snapshots)
    return held


def _has_another_dispatch(network: Network, held: Network) -> bool:
    before = _with_the_index_of(network, held)
    changes = (change for c in (*ONE_PORTS, *MULTI_PORTS) for change in find_changes(before, network, c))
    return any(change.varying and change.attribute in ("p", "p0") for change in changes)


def _recounted(record: dict[str, Any], reduced: Network, full: Network) -> dict[str, Any]:
    """Return the record with the present number of generators that are left out."""
    left_out = len(Tables(full).names("Generator").difference(Tables(reduced).names("Generator")))
    before = record["shedding"]
    if left_out == before["left_out"]:
        return record
    kept = before["kept"] + max(before["left_out"] - left_out, 0)
    return record | {"shedding": {"kept": kept, "left_out": left_out}}
