"""Fewer points, with the same users."""

import numpy as np

from otmodel.problem.arrays import Floats, Ints


def squares(xy: Floats, side: float) -> Ints:
    """For each point, a number that it shares with the others in its square of the plane."""
    column, row = np.floor(xy / side).T
    row = (row - row.min()).astype(np.int64)
    return np.asarray((column - column.min()).astype(np.int64) * (row.max() + 1) + row)


def merge(xy: Floats, weights: Floats, groups: Ints) -> tuple[Floats, Floats, Ints]:
    """A point at the centre of each group's users, its weight, and each old point's new index."""
    point = np.unique(groups, return_inverse=True)[1]
    merged = np.bincount(point, weights).astype(np.float64)
    pull = np.where(merged[point] > 0, weights, 1.0)
    centres = [np.bincount(point, pull * axis) / np.bincount(point, pull) for axis in xy.T]
    return np.column_stack(centres), merged, point
