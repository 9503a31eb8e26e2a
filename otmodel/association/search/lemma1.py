"""The Lemma 1 partition: cells in which every point has the UAV of least price.

Small problems descend directly. Large ones take their prices from a sample, and then descend on
the points near a border, with all others held.
"""

from dataclasses import replace

import numpy as np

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
    sample = problem.keeping(_scattered(problem.point_count)[: problem.point_count // 8])
    weights = sample.weights * (problem.weights.sum() / sample.weights.sum())
    sample = replace(sample, weights=weights, split=True)
    rough = lemma1_cells(sample, clock, workers)
    start = offers(problem, Tariff.at(sample, rough.shares, rough.tolls), workers).uav
    return improve(problem, Shares.whole(start), clock, workers, rough.tolls)


def improve(
    problem: CellProblem, start: Shares, clock: Clock, workers: Workers, tolls: Floats | None = None
) -> Cells:
    """The local optimum below `start`."""
    cells = Cells.of(problem, start, tolls)
    if problem.point_count <= DIRECT:
        return _descend_on(problem, cells, np.arange(problem.point_count), clock)
    for _ in range(40):
        if clock.expired and cells.power < np.inf:
            break
        border = _border(problem, cells, workers)
        better = _descend_on(problem, cells, border, clock)
        if better.power == np.inf:
            better = _descend_on(problem, better, np.arange(problem.point_count), clock)
        settled = not better.power < cells.power * (1 - 1e-9)
        cells = better if better.power <= cells.power else cells
        if settled and (len(border) <= DIRECT or cells.power == np.inf):
            break
    return cells


def _border(problem: CellProblem, cells: Cells, workers: Workers) -> Ints:
    """The points that would rather move, the split ones, and as many again that nearly would."""
    shares = cells.shares
    best = offers(problem, Tariff.at(problem, shares, cells.tolls), workers)
    closeness = best.first / np.maximum(best.second, 1e-300)
    closeness[shares.point[(shares.uav != best.uav[shares.point]) | (shares.fraction < 1)]] = 2
    size = min(max(2 * int((closeness == 2).sum()), DIRECT), problem.point_count)
    return np.sort(np.argpartition(closeness, -size)[-size:])


def _descend_on(problem: CellProblem, cells: Cells, points: Ints, clock: Clock) -> Cells:
    """Descend on `points`, in a scattered order, and hold the others."""
    points, shares = points[_scattered(len(points))], cells.shares
    place = np.full(problem.point_count, -1)
    place[points] = np.arange(len(points))
    moving = place[shares.point] >= 0
    held = shares.only(~moving)
    part = replace(
        problem.keeping(points), base_load=problem.loads(held), base_loss=problem.loss_sums(held)
    )
    start = shares.only(moving).renumbered(place)
    start = start.only(np.argsort(start.point, kind="stable"))
    found = descend(part, start, clock, tolls=cells.tolls, thorough=len(points) <= DIRECT)
    return replace(found, shares=Shares.joined(held, found.shares.renumbered(points)))


def _scattered(count: int) -> Ints:
    """A fixed permutation whose every prefix is spread evenly, even if the input is sorted."""
    stride = int(count * 0.6180339887) | 1
    while np.gcd(stride, count) > 1:
        stride += 1
    return np.arange(count) * stride % max(count, 1)
