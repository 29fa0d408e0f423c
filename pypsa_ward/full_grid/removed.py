"""What an edit of a reduced network means for the components that the reduction removed.

A script that was written for the full network may say ``network.lines.s_nom *= 0.8``, and means the removed
lines too. It may also edit one line by name, and then means no other. Only the values tell the two apart.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa.shedding import shedding_of
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.adapters.pypsa.zones import groupings, zones
from pypsa_ward.full_grid.changes import Change, same, set_series, set_static
from pypsa_ward.full_grid.rules import NO_COINCIDENCE, by_the_same_rule


@dataclass(frozen=True)
class RemovedComponents:
    """The removed components of one kind, and their peers that are left in the reduced network."""

    component: str
    before: Network  # the reduced network without the edits
    after: Network  # and with them
    full: Network  # without the edits
    named: pd.Index  # what ``keep=`` names

    @cached_property
    def names(self) -> pd.Index:
        return self._all.difference(Tables(self.before).names(self.component), sort=False)

    @cached_property
    def helpers(self) -> pd.Index:
        return Tables(self.before).names(self.component).difference(self._all, sort=False)

    @cached_property
    def peers(self) -> pd.Index:
        """Only load shedding is ever removed among the generators, so no other generator speaks for it."""
        left = Tables(self.before).names(self.component)
        if self.component != "Generator":
            return left
        return left[left.isin(self._all[shedding_of(Tables(self.full))]) | left.isin(self.helpers)]

    def follow(self, change: Change, target: Network) -> bool:
        """Edit the removed components in `target` as their peers were. Return whether that was clear."""
        scenarios: list[str | None] = [*Tables(self.full).scenarios] or [None]
        clear = [self._follow(_Edit(self, change, scenario), target) for scenario in scenarios]
        return all(clear)

    def _follow(self, edit: _Edit, target: Network) -> bool:
        if not len(edit.touched):
            return True
        for number, groups in enumerate(self._groupings(edit)):
            outcomes = [edit.outcome(peers, removed) for peers, removed in groups]
            found = [outcome for outcome in outcomes if outcome is not None]
            if len(found) < len(groups):
                continue
            pairs = zip(groups, found, strict=True)
            if all(outcome.empty or self._is_general(edit, peers) for (peers, _), outcome in pairs):
                for outcome in found:
                    edit.write(outcome, target)
                return True
            return number > 0 and bool(edit.touched.isin(self.named).all())
        by_name = len(edit.touched) == 1 or edit.touched.isin(self.named).all()
        return bool(by_name and not edit.touched.isin(self.helpers).any())

    def _groupings(self, edit: _Edit) -> Iterator[list[tuple[pd.Index, pd.Index]]]:
        """Yield ways to pair peers with removed components: all at once, then by carrier or by zone."""
        yield [(edit.peers, self.names)]
        left, gone = (groupings(Tables(network), self.component) for network in (self.before, self.full))
        keys = ["carrier", *(f"bus {column}" for column in zones(Tables(self.full)))]
        for key in gone.columns.intersection(left.columns).intersection(keys):
            ours, theirs = left.loc[edit.peers, key], gone.loc[self.names, key]
            values = ours[edit.touched].unique()
            if pd.Index(values).isin(theirs).any():
                yield [(ours.index[ours == value], theirs.index[theirs == value]) for value in values]

    def _is_general(self, edit: _Edit, peers: pd.Index) -> bool:
        """Whether an edit by name cannot explain that all these peers changed alike."""
        touched = edit.touched[edit.touched.isin(peers)]
        if self.component == "Generator":
            most = 2 * len(edit.change.labels) > len(self.before.c.generators.static)
            if len(touched) > 1 or (most and len(edit.change.labels) > 1):
                return True
        return bool(touched.isin(self.helpers).any() or (~touched.isin(self.named)).sum() >= NO_COINCIDENCE)

    @cached_property
    def _all(self) -> pd.Index:
        return Tables(self.full).names(self.component)


class _Edit:
    """One change in one scenario."""

    def __init__(self, removed: RemovedComponents, change: Change, scenario: str | None) -> None:
        self.change, self._removed, self._scenario = change, removed, scenario
        peers = removed.peers[removed.peers.isin(Tables(removed.after).names(change.component))]
        self._static_peers = peers[:0]
        if change.varying:  # an edit of a table of series does not reach what has none
            varies = self._has_series(removed.before, peers) | self._has_series(removed.after, peers)
            peers, self._static_peers = peers[varies], peers[~varies]
        self.peers = peers
        self.touched = peers[self._labels(peers).isin(change.labels)]

    def outcome(self, peers: pd.Index, names: pd.Index) -> pd.DataFrame | None:
        """Return the new values of those of the removed `names` that change, or None without a clear rule."""
        before, after, full = self._removed.before, self._removed.after, self._removed.full
        if not len(names):
            return pd.DataFrame()
        old = self._values(full, names)
        new = by_the_same_rule(self._values(before, peers), self._values(after, peers), old)
        if new is None:
            return None
        differs = ~same(old, new).all(axis=0)
        if self.change.varying and self._has_series(before, peers).all():
            varies = self._has_series(full, names)
            if (differs & ~varies).any() and not self._spares_static_values(bool(varies.any())):
                return None
            differs &= varies
        return pd.DataFrame(new[:, differs], columns=self._labels(names[differs])).infer_objects()

    def write(self, outcome: pd.DataFrame, target: Network) -> None:
        if outcome.empty:
            return
        component, attribute = self.change.component, self.change.attribute
        if self.change.varying:
            change = Change(component, attribute, True, outcome.columns)
            set_series(target, change, outcome.set_axis(target.snapshots))
        else:
            set_static(target, component, outcome.iloc[0].rename(attribute))

    def _spares_static_values(self, some_vary: bool) -> bool:
        """Whether an edit of the series was meant for no removed component with a static value."""
        then, now = (
            self._static(network, self.peers) for network in (self._removed.before, self._removed.after)
        )
        return not same(then, now).all() or (some_vary and len(self._static_peers) > 0)

    def _labels(self, names: pd.Index) -> pd.Index:
        if self._scenario is None:
            return names
        return pd.MultiIndex.from_product([[self._scenario], names], names=["scenario", "name"])

    def _has_series(self, network: Network, names: pd.Index) -> np.ndarray:
        frame = network.c[self.change.component].dynamic.get(self.change.attribute)
        return np.zeros(len(names), bool) if frame is None else self._labels(names).isin(frame.columns)

    def _static(self, network: Network, names: pd.Index) -> np.ndarray:
        static = network.c[self.change.component].static
        if self.change.attribute not in static:
            return np.full(len(names), np.nan)
        return np.asarray(static[self.change.attribute].reindex(self._labels(names)))

    def _values(self, network: Network, names: pd.Index) -> np.ndarray:
        """(snapshots or 1, names): the values in force."""
        values = self._static(network, names)[None]
        if not self.change.varying:
            return values
        values = np.repeat(values.astype(float), len(network.snapshots), axis=0)
        if (varies := self._has_series(network, names)).any():
            frame = network.c[self.change.component].dynamic[self.change.attribute]
            values[:, varies] = frame[self._labels(names[varies])].reindex(network.snapshots)
        return values
