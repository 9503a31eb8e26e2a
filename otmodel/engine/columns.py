"""Columns in a bundle: a group per UAV, each stored as a change from the partition `home`.

Good cells differ from a good partition only at its borders, so the rows are sparse however many
points there are.
"""

import numpy as np
from scipy.sparse import csr_array

from otmodel.engine.bundle import Bundle
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares

# The columns of the bundle's data. The plane of a row's limit has −1 in each.
STATION, FLIES, LOAD, LOSS_SUM, DATA_WIDTH = range(5)


def no_columns(size: int) -> Bundle:
    """Make an empty bundle on `size` prices."""
    return Bundle.of(size, [], np.zeros(0, np.int64), np.zeros(0), np.zeros((0, DATA_WIDTH)))


def fits(bundle: Bundle, home: Ints, problem: CellProblem) -> Bools:
    """Mark the columns that keep to the load ranges and the pairs of `problem`."""
    uav, load = bundle.groups, bundle.data[:, LOAD]
    fitting = load >= problem.min_load[uav] * (1 - 1e-12)
    fitting &= load <= problem.max_load[uav] * (1 + 1e-12)
    if not problem.allowed.all():
        needed = problem.allowed & (problem.allowed.sum(axis=0) == 1)
        fitting &= _sums(bundle, home, ~problem.allowed) < 1e-9
        fitting &= _sums(bundle, home, needed) > needed.sum(axis=1)[uav] - 1e-9
    return fitting


def convex_combination(bundle: Bundle, home: Ints, uavs: int) -> Shares:
    """Compute the master problem's x_ij, which sum to 1 at each point only in the limit."""
    points, cells = np.arange(len(home)), np.arange(len(bundle))
    by_uav = csr_array((bundle.weights, (bundle.groups, cells)), shape=(uavs, len(cells)))
    homes = csr_array((np.ones(len(points)), (home, points)), shape=(uavs, len(points)))
    table = (homes + by_uav @ _changes(bundle, home)).tocoo()
    shares = Shares(table.col.astype(np.int64), table.row.astype(np.int64), table.data)
    return shares.only(shares.fraction > 1e-9)


def _changes(bundle: Bundle, home: Ints) -> csr_array:
    return bundle.rows if bundle.rows.shape[1] == len(home) else bundle.rows[:, : len(home)]


def _sums(bundle: Bundle, home: Ints, pairs: Bools) -> Floats:
    """Sum x_j over the marked pairs of each cell's UAV."""
    at_home = np.bincount(home, pairs[home, np.arange(len(home))], len(pairs))
    rows = _changes(bundle, home)
    cell = np.repeat(np.arange(len(bundle)), np.diff(rows.indptr))
    changed = rows.data * pairs[bundle.groups[cell], rows.indices]
    return np.asarray(at_home[bundle.groups] + np.bincount(cell, changed, len(bundle)), dtype=float)
