"""The network constraints of interfaces, and of branches that are extendable or have losses.

A branch loses ``r * flow ** 2``, half of it at each end, and the loss counts against its rating. PyPSA bounds
the loss from below by tangents or by secants of that parabola.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_ward.adapters.pypsa.operating.interfaces import OVERLOAD, ROWS, Interfaces
from pypsa_ward.adapters.pypsa.study import Study
from pypsa_ward.adapters.pypsa.tables import Tables, times
from pypsa_ward.grid import BoolArray, FloatArray, IntArray
from pypsa_ward.model.direct.assembler import Assembler, Family, Number, Term
from pypsa_ward.model.direct.components import Group
from pypsa_ward.network.constraints import Constraints
from pypsa_ward.solvers.unsupported import Reason, UnsupportedError


def add_overloads(assembler: Assembler, tables: Tables, interfaces: Interfaces) -> None:
    """Give each interface a column for its overload, which is zero where its limits are hard."""
    soft = np.isfinite(interfaces.penalty)
    cost = np.where(soft, interfaces.penalty, 0.0) * tables.weighting("objective")[:, None]
    assembler.add_columns(OVERLOAD, interfaces.names, 0.0, np.where(soft, np.inf, 0.0), cost=cost)


def add_losses(group: Group, in_service: BoolArray) -> None:
    """Give each branch a column for its loss."""
    most = np.where(in_service[:, group.chosen], group.static("r_pu_eff") * _largest_flow(group) ** 2, 0.0)
    loss = group.assembler.add_columns(f"{group.component}-loss", group.names, 0.0, most)
    for end in ("bus0", "bus1"):
        group.inject(-0.5, loss, end)


class BranchConstraints:
    """The constraints of some `groups` of branches, once the `assembler` has all its columns."""

    def __init__(self, study: Study, assembler: Assembler, groups: list[Group]) -> None:
        self._study, self._own = study, assembler.for_other_rows()
        self._periods = [np.zeros(0, dtype=np.intp)]
        self._on_flows = [sp.csr_array((0, study.grid.n_branches))]
        for group in groups:
            loss = assembler.variables[f"{group.component}-loss"].positions if study.losses else None
            self._add_ratings(group, loss)
            if loss is not None and study.losses is not None:
                add = self._add_tangents if study.losses["mode"] == "tangents" else self._add_secants
                add(group, loss, study.losses)

    @property
    def families(self) -> dict[str, Family]:
        return self._own.constraints

    def stated(self) -> Constraints:
        on_flows = sp.csr_array(sp.vstack(self._on_flows, format="csr"))
        on_flows.eliminate_zeros()
        return Constraints(np.concatenate(self._periods), on_flows, self._own.rows())

    def add_interfaces(self, interfaces: Interfaces, assembler: Assembler) -> None:
        overload, links = assembler.variables[OVERLOAD].positions, interfaces.weights["Link"]
        on_links: list[Term] = [
            (links[:, k], assembler.variables["Link-p"].positions[:, [k]])
            for k in np.flatnonzero(links.any(axis=0))
        ]
        on_flows = sp.csr_array(interfaces.on_branches[:, self._study.in_grid])
        for side, sign, limit in (("lower", 1, interfaces.lower), ("upper", -1, interfaces.upper)):
            exists, bounds = np.isfinite(limit), (limit, np.inf) if side == "lower" else (-np.inf, limit)
            terms = [(sign, overload), *on_links]
            self._own.add_rows(
                ROWS[side], interfaces.names, limit.shape, terms, bounds[0], bounds[1], where=exists
            )
            period, interface = np.nonzero(exists)
            self._periods.append(period)
            self._on_flows.append(on_flows[interface])

    def _add_ratings(self, group: Group, loss: IntArray | None) -> None:
        share, grows = group["s_max_pu"], group.extendable
        for kind, which in (("fix", ~grows), ("ext", grows)):
            for side, sign in (("lower", -1), ("upper", 1)) if which.any() else ():
                own: list[Term] = [] if loss is None else [(sign, loss[:, which])]
                own += [(-sign * share[:, which], group.capacity)] if kind == "ext" else []
                bound = 0.0 if kind == "ext" else sign * times(share, group.static("s_nom"))[:, which]
                bounds = (bound, np.inf) if sign < 0 else (-np.inf, bound)
                self._add(
                    group,
                    f"{kind}-s-{side}",
                    np.ones(share[:, which].shape),
                    own,
                    bounds[0],
                    bounds[1],
                    which,
                )

    def _add_tangents(self, group: Group, loss: IntArray, option: dict[str, Any]) -> None:
        resistance, largest = group.static("r_pu_eff"), _largest_flow(group)
        for k in range(1, option["segments"] + 1):
            at = k / option["segments"] * largest
            offset = np.where(resistance > 0, -resistance * at**2, -np.inf)
            for sign in (-1, 1):
                name = f"loss_tangents-{k}-{sign}"
                self._add(group, name, sign * 2 * resistance * at, [(1.0, loss)], offset, np.inf)

    def _add_secants(self, group: Group, loss: IntArray, option: dict[str, Any]) -> None:
        """The breakpoints are the same multiples of each branch's first, whose secant errs by ``atol``."""
        atol, rtol, resistance = option["atol"], option["rtol"], group.static("r_pu_eff")
        reach = _largest_flow(group) * np.sqrt(resistance / atol) / 2  # in first breakpoints
        points = [0.0, 1.0]
        while points[-1] < reach.max():
            if (k := len(points)) >= option["max_segments"]:
                raise UnsupportedError(Reason.LOSSES, "more secants than max_segments allows")
            points.append(points[-1] * max(k / (k - 1), 1 + 2 * (rtol + np.sqrt(rtol + rtol**2))))
        start, end = np.array(points)[:-1, None, None], np.array(points)[1:, None, None]
        slope = np.broadcast_to(2 * np.sqrt(atol * resistance) * (start + end), (len(start), *loss.shape))
        offset = np.where(start < reach, -4 * atol * start * end, -np.inf)  # the others lie beyond the rating
        for name, sign in (("neg", -1), ("pos", 1)):
            self._add(group, f"loss_secants-{name}", sign * slope, [(1.0, loss)], offset, np.inf)

    def _add(
        self,
        group: Group,
        name: str,
        on_flow: FloatArray,
        own: list[Term],
        lower: Number,
        upper: Number,
        which: BoolArray | slice = slice(None),
    ) -> None:
        """Add a constraint for each weight `on_flow`, whose last dimensions are periods and branches."""
        study, names = self._study, group.names[which]
        self._own.add_rows(f"{group.component}-{name}", names, on_flow.shape, own, lower, upper)
        branch = study.branches.labels[study.in_grid].get_indexer([(group.component, n) for n in names])
        weight, period, branch = np.broadcast_arrays(
            on_flow, np.arange(study.grid.n_periods)[:, None], branch
        )
        terms = weight.ravel(), branch.ravel(), np.arange(weight.size + 1)
        self._periods.append(period.ravel())
        self._on_flows.append(sp.csr_array(terms, (weight.size, study.grid.n_branches)))


def _largest_flow(group: Group) -> FloatArray:
    return group["s_max_pu"] * np.where(group.extendable, group.static("s_nom_max"), group.static("s_nom"))
