"""The paper's two network formulations, (15) B-theta and (16) PTDF.

They are one formulation with two sets of kept buses. Each kept bus has an angle and a balance, into which
the split factors K bring the other buses' injections. Keep one bus per island, and the angles vanish, the
balance is the island's, and every flow is a PTDF row.
"""

import numpy as np
import scipy.sparse as sp

from pypsa_ward.grid import FloatArray, IntArray, PowerFlow, chunks
from pypsa_ward.grid.arrays import NOISE


class Formulation:
    """The balances of the `kept` buses, which include the buses that `reference` grounds."""

    def __init__(self, reference: PowerFlow, kept: IntArray) -> None:
        self.grid = grid = reference.grid
        self.reference = reference
        self._local = reference if len(kept) == grid.n_islands else PowerFlow(grid, kept)
        self.split = self._split_factors(kept)  # (buses, kept)
        self._spread = self.split[:, np.flatnonzero(~np.isin(kept, reference.grounded))]  # (buses, angles)
        self.outflow = _cleaned(self.split.T @ reference.laplacian @ self._spread)  # (kept, angles)
        self.demand: FloatArray = -np.asarray(self.split.T @ (grid.fixed - grid.outflow(grid.bias)).T).T
        self.idle = self._local.flows(grid.fixed)  # (periods, branches) with all angles and units at zero
        self._rows: dict[int, tuple[FloatArray, FloatArray]] = {}

    @property
    def n_angles(self) -> int:
        return int(self._spread.shape[1])

    def flow_rows(self, branches: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each branch's flow per kept angle, per MW at each bus given those angles, and its PTDF row."""
        missing = np.setdiff1d(branches, list(self._rows)).astype(np.intp)
        for chunk in chunks(missing, self.grid.n_buses):
            ptdf = self.reference.ptdf_rows(chunk)
            local = ptdf if self._local is self.reference else self._local.ptdf_rows(chunk)
            self._rows.update(zip(chunk.tolist(), zip(local, ptdf, strict=True), strict=True))
        local, ptdf = (np.array([self._rows[k][part] for k in branches.tolist()]) for part in (0, 1))
        return (self.reference.branch_matrix[branches] @ self._spread).toarray(), local, ptdf

    def _split_factors(self, kept: IntArray) -> sp.csr_array:
        grid = self.grid
        if self._local is self.reference:
            column = np.argsort(grid.island[kept])[grid.island]
            return sp.csr_array((np.ones(grid.n_buses), (np.arange(grid.n_buses), column)))
        parts = []
        for chunk in chunks(kept, grid.n_buses):
            shares = -self._local.solve(self.reference.laplacian[chunk].toarray())
            shares[np.arange(len(chunk)), chunk] = 1.0
            parts.append(sp.csr_array(np.where(abs(shares) > 1e-15, shares, 0.0)))
        return sp.csr_array(sp.vstack(parts).T)


def _cleaned(matrix: sp.sparray) -> sp.csr_array:
    cleaned = sp.csr_array(matrix)
    cleaned.data[abs(cleaned.data) < NOISE] = 0.0
    cleaned.eliminate_zeros()
    return cleaned
