"""Box screening after outages: the branches whose rating the loss of another branch can make bind."""

import numpy as np

from pypsa_ward.grid import ActiveLimits, BoolArray, Grid, IntArray, PowerFlow, chunks
from pypsa_ward.grid.outages import Outages
from pypsa_ward.screening.box import Box
from pypsa_ward.screening.protocol import reaches


def after_outages(grid: Grid, outages: Outages) -> ActiveLimits:
    """The limits that some balanced dispatch reaches after one of the `outages`, in any period."""
    reachable = np.zeros(grid.n_branches, dtype=bool)
    for island, _, branches in grid.islands():
        lost = np.flatnonzero(np.isin(branches, outages.branches))
        if len(lost):
            local = Outages(PowerFlow(island), lost, outages.rating[:, branches])
            reachable[branches] = _reachable(Box(island), local)
    return ActiveLimits.all_of(grid).only(reachable)


def _reachable(box: Box, outages: Outages) -> BoolArray:
    least, most = box.flow_bounds()
    peak = np.maximum(most, -least)
    room = (outages.rating - peak).min(axis=0)
    largest = peak.max(axis=0)
    reachable = np.zeros(box.grid.n_branches, dtype=bool)
    for chunk, factors in outages.factors():
        moved = abs(factors) * largest[chunk, None]
        near = reaches(moved, room) & (abs(factors) > 1e-11)
        near[np.arange(len(chunk)), chunk] = False
        lost_rows = box.flow.ptdf_rows(chunk)[:, box.buses]
        for branches in chunks(np.flatnonzero(near.any(axis=0) & ~reachable), box.grid.n_buses):
            for branch, own in zip(branches, box.flow.ptdf_rows(branches)[:, box.buses], strict=True):
                suspects: IntArray = np.flatnonzero(near[:, branch])
                for k in suspects[np.argsort(-moved[suspects, branch], kind="stable")]:
                    weights = own + factors[k, branch] * lost_rows[k]
                    idle = box.idle[:, branch] + factors[k, branch] * box.idle[:, chunk[k]]
                    periods = np.arange(len(idle))
                    extreme = [box.knapsack.largest(s * weights, periods) + s * idle for s in (1, -1)]
                    if reaches(np.maximum(*extreme), outages.rating[:, branch]).any():
                        reachable[branch] = True
                        break
    return reachable
