"""The best Lagrangian bound of a whole problem, with no solution to aim at."""

from dataclasses import replace

import numpy as np

from otmodel.association.relaxation import cell_ascent
from otmodel.engine.ascent import AscentParams, ascend
from otmodel.engine.dual import DualBound
from otmodel.engine.goal import PRICING_TOLERANCE
from otmodel.engine.marginal import rough_cells
from otmodel.engine.node import Node
from otmodel.problem.cells import CellProblem
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers

ASCENT = AscentParams(window=6, stall=0.1, most_steps=1000)


def price_problem(problem: CellProblem, gap: float = 1e-4, clock: Clock | None = None) -> DualBound:
    """Ascend from rough prices until the steps gain little of the share `gap`, or time is up.

    A point with no users has the price 0.
    """
    points, workers, clock = np.flatnonzero(problem.weights), Workers(), clock or Clock(np.inf)
    part = problem.keeping(points)
    cells = rough_cells(part, clock)
    objective = part.objective_at(cells)
    prices, uavs = np.zeros(problem.point_count), problem.uav_count
    best = DualBound.at(prices, np.zeros(uavs), 0.0)
    if objective > 0:
        root = Node.root(replace(part, ceiling=2 * objective), cells, workers)
        ascent = cell_ascent(root, PRICING_TOLERANCE * gap * objective, clock, workers)
        for _ in ascend(ascent, lambda: ascent.value + gap * objective, ASCENT, clock):
            pass
        if ascent.value > 0:
            prices[points] = ascent.best.prices
            best = replace(ascent.best, terms=best.terms)
    return best
