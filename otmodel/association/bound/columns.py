"""Cells as planes: a group per UAV, and a row for the change from its cell in a partition `home`.

Good cells differ from a good partition only at its borders, so the rows are sparse however many
points there are.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from otmodel.association.bound.planes import Planes
from otmodel.association.bound.pricing import Cell
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares

# The columns of the planes' facts.
LOAD, LOSS_SUM = range(2)


def as_planes(cells: Sequence[Cell], points: int) -> Planes:
    """One cell for each UAV, or none at all."""
    rows = [(cell.points, cell.changes) for cell in cells]
    facts = np.array([(cell.load, cell.loss_sum) for cell in cells]).reshape(-1, 2)
    return Planes.of(points, rows, range(len(cells)), [cell.power for cell in cells], facts)


def fits(planes: Planes, home: Ints, problem: CellProblem) -> Bools:
    """Which cells keep to the load ranges and the pairs of `problem`."""
    uav, load = planes.groups, planes.facts[:, LOAD]
    fitting = load >= problem.min_load[uav] * (1 - 1e-12)
    fitting &= load <= problem.max_load[uav] * (1 + 1e-12)
    if not problem.allowed.all():
        needed = problem.allowed & (problem.allowed.sum(axis=0) == 1)
        fitting &= _sums(planes, home, ~problem.allowed) < 1e-9
        fitting &= _sums(planes, home, needed) > needed.sum(axis=1)[uav] - 1e-9
    return fitting


def mixture(planes: Planes, home: Ints, uavs: int) -> Shares:
    """The mixture's x_ij. Its fractions sum to 1 at each point only in the limit."""
    points, cells = np.arange(len(home)), np.arange(len(planes))
    by_uav = csr_array((planes.mix, (planes.groups, cells)), shape=(uavs, len(cells)))
    homes = csr_array((np.ones(len(points)), (home, points)), shape=(uavs, len(points)))
    table = (homes + by_uav @ planes.rows).tocoo()
    shares = Shares(table.col.astype(np.int64), table.row.astype(np.int64), table.data)
    return shares.only(shares.fraction > 1e-9)


def _sums(planes: Planes, home: Ints, pairs: Bools) -> Floats:
    """Σ_j x_j over the marked pairs of each cell's UAV."""
    at_home = np.bincount(home, pairs[home, np.arange(len(home))], len(pairs))
    cell = np.repeat(np.arange(len(planes)), np.diff(planes.rows.indptr))
    changed = planes.rows.data * pairs[planes.groups[cell], planes.rows.indices]
    return np.asarray(at_home[planes.groups] + np.bincount(cell, changed, len(planes)), dtype=float)
