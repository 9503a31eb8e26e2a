"""The cells that pricing has found so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from otmodel.association.bound.pricing import Cell
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares


@dataclass(frozen=True, eq=False)
class Columns:
    """Cells, each stored as its change from the cell of its UAV in the partition `home`.

    Good cells differ from a good partition only at its borders, so `changes` (cells × points)
    is sparse however many points there are. `mix` weighs the cells of each UAV, and sums to 1.
    """

    home: Ints
    changes: csr_array
    uav: Ints
    load: Floats
    loss_sum: Floats
    mix: Floats

    @staticmethod
    def none(home: Ints) -> "Columns":
        nothing = np.zeros(0)
        return Columns(home, csr_array((0, len(home))), nothing.astype(np.int64), *[nothing] * 3)

    def __len__(self) -> int:
        return len(self.uav)

    def plus(self, uavs: Sequence[int], cells: Sequence[Cell]) -> "Columns":
        """These columns and then the new `cells`, which are not yet in the mix."""
        old = self.changes
        ends = old.nnz + np.cumsum([len(cell.points) for cell in cells], dtype=np.int64)
        changes = csr_array(
            (
                np.concatenate([old.data, *(cell.changes for cell in cells)]),
                np.concatenate([old.indices, *(cell.points for cell in cells)]),
                np.concatenate([old.indptr, ends]),
            ),
            shape=(len(self) + len(cells), len(self.home)),
        )
        return Columns(
            self.home,
            changes,
            np.concatenate([self.uav, np.array(uavs, dtype=np.int64)]),
            np.concatenate([self.load, [cell.load for cell in cells]]),
            np.concatenate([self.loss_sum, [cell.loss_sum for cell in cells]]),
            np.concatenate([self.mix, np.zeros(len(cells))]),
        )

    def only(self, rows: Ints) -> "Columns":
        parts = (self.changes, self.uav, self.load, self.loss_sum, self.mix)
        return Columns(self.home, *(part[rows] for part in parts))

    def fitting(self, problem: CellProblem) -> "Columns":
        """The cells that keep to the load ranges and pairs of `problem`, on the same points."""
        least, most = problem.min_load[self.uav], problem.max_load[self.uav]
        fits = (self.load >= least * (1 - 1e-12)) & (self.load <= most * (1 + 1e-12))
        if not problem.allowed.all():
            needed = problem.allowed & (problem.allowed.sum(axis=0) == 1)
            fits &= self._sums(~problem.allowed) < 1e-9
            fits &= self._sums(needed) > needed.sum(axis=1)[self.uav] - 1e-9
        return self.only(np.flatnonzero(fits))

    def on_points(self, points: Ints) -> "Columns":
        """The same cells, once all other points are decided."""
        return replace(self, home=self.home[points], changes=self.changes[:, points])

    def mean(self, per_cell: Floats, uavs: int) -> Floats:
        """Each UAV's mixture of a quantity."""
        return np.bincount(self.uav, self.mix * per_cell, uavs).astype(np.float64)

    def mixture(self, uavs: int) -> Shares:
        """The mixture's x_ij. Its fractions sum to 1 at each point only in the limit."""
        points = np.arange(len(self.home))
        by_uav = csr_array((self.mix, (self.uav, np.arange(len(self)))), shape=(uavs, len(self)))
        homes = csr_array((np.ones(len(points)), (self.home, points)), shape=(uavs, len(points)))
        table = (homes + by_uav @ self.changes).tocoo()
        used = table.data > 1e-9
        uav, point = (index[used].astype(np.int64) for index in (table.row, table.col))
        return Shares(point, uav, table.data[used])

    def _sums(self, pairs: Bools) -> Floats:
        """Σ_j x_j over the marked pairs of each cell's UAV."""
        at_home = pairs[self.home, np.arange(len(self.home))]
        rows = np.repeat(np.arange(len(self)), np.diff(self.changes.indptr))
        changed = self.changes.data * pairs[self.uav[rows], self.changes.indices]
        home_sums = np.bincount(self.home, at_home, len(pairs))
        return home_sums[self.uav] + np.bincount(rows, changed, len(self))
