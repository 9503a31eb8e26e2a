"""The Lemma 1 partition: cells in which every point has the UAV of least price.

Small problems descend directly. Large ones take their prices from a sample, and then descend on
the points near a border, with all others held.
"""

from dataclasses import replace

import numpy as np

from otmodel.association.search.border import Partition
from otmodel.association.search.descent import Cells, descend
from otmodel.association.search.prices import Tariff, offers
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers

# The most points on which exchanges between several cells are searched at once.
DIRECT = 3000


def lemma1_cells(problem: CellProblem, clock: Clock, workers: Workers) -> Cells:
    """A local optimum, from no start. Its power is inf if it found no way to keep the limits."""
    if problem.point_count <= DIRECT:
        return improve(problem, Shares.whole(problem.loss.argmin(axis=0)), clock, workers)
    sample = problem.keeping(np.sort(_scattered(problem.point_count, problem.point_count // 8)))
    weights = sample.weights * (problem.weights.sum() / sample.weights.sum())
    sample = replace(sample, weights=weights, split=True)
    rough = lemma1_cells(sample, clock, workers)
    tariff = Tariff.at(sample, rough)
    start = workers.map_blocks(
        lambda block: offers(problem, tariff, block).uav, problem.point_count
    )
    return improve(problem, Shares.whole(np.concatenate(start)), clock, workers, rough.tolls)


def improve(
    problem: CellProblem, start: Shares, clock: Clock, workers: Workers, tolls: Floats | None = None
) -> Cells:
    """The local optimum below `start`."""
    best = Partition.of(problem, start, tolls, workers)
    if problem.point_count <= DIRECT:
        return _descend_on(problem, best, np.arange(problem.point_count), clock, workers).cells()
    for _ in range(40):
        power = best.loose.power
        if clock.expired and power < np.inf:
            break
        border = best.border(problem, DIRECT, workers)
        better = _descend_on(problem, best, border, clock, workers)
        if better.loose.power == np.inf:
            better = _descend_on(problem, better, np.arange(problem.point_count), clock, workers)
        best = better if better.loose.power <= power else best
        settled = not better.loose.power < power * (1 - 1e-9)
        if settled and (len(border) <= DIRECT or best.loose.power == np.inf):
            break
    return best.cells()


def _descend_on(
    problem: CellProblem, start: Partition, points: Ints, clock: Clock, workers: Workers
) -> Partition:
    """Descend on `points`, in a scattered order, and hold the others."""
    points = points[_scattered(len(points), len(points))]
    held, part, shares = start.freeing(problem, points, workers)
    found = descend(part, shares, clock, tolls=start.loose.tolls, thorough=len(points) <= DIRECT)
    return Partition(held, replace(found, shares=found.shares.renumbered(points)))


def _scattered(count: int, size: int) -> Ints:
    """The first `size` of a fixed permutation. They are spread evenly, even over sorted input."""
    stride = int(count * 0.6180339887) | 1
    while np.gcd(stride, count) > 1:
        stride += 1
    return np.arange(size) * stride % max(count, 1)
