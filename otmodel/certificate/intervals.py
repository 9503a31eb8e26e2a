"""The intervals of a pricing step: what lets the checker reach the bound of given prices."""

from dataclasses import replace

import numpy as np

from otmodel.certificate.cover import (
    BOUND,
    END,
    HIGH_MULTIPLIER,
    LOW_MULTIPLIER,
    MOST_INTERVALS,
    Aims,
    cover,
)
from otmodel.certificate.guide import Task
from otmodel.check import verify as checker
from otmodel.engine.subproblem.capped import PricedCell, price_cell
from otmodel.engine.subproblem.pricing import is_coarse, prices_whole_points, subproblems
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.problem.arrays import Floats

# The covers may together lose this share of the pricing's tolerance.
COVER_TOLERANCE = 0.1
# A cover that runs out of intervals is made again, with so many times the tolerance.
COARSER = (1, 10, 100, 1000)


def intervals_for(task: Task, problem: checker.Problem, node: checker.Node) -> Floats:
    """Rows of site, greatest load, ν, level and μ at both ends, for the prices of `node`."""
    points, base_load, base_loss = checker.undecided(problem, node)
    sites, root, step = np.flatnonzero(node.usable), task.posed.problem, problem.step
    if len(points) == 0:
        return np.array([(site, problem.total * 2, 0, task.power, 0, 0) for site in sites], float)
    low, high = np.maximum(node.low, base_load), node.high
    if step:
        low, high = np.ceil(low / step - 1e-6) * step, np.floor(high / step + 1e-6) * step
    is_all = len(points) == len(problem.loads)
    part = replace(
        root,
        weights=problem.loads[points],
        loss=problem.loss if is_all else problem.loss.take(points, axis=1),
        allowed=node.allowed if is_all else node.allowed.take(points, axis=1),
        base_load=base_load,
        base_loss=base_loss,
        min_load=low,
        max_load=np.maximum(low, high),
    )
    prices, nobody = node.prices[points], np.zeros(len(points), dtype=np.bool_)
    subs, tolerance = subproblems(part, prices), task.tolerance / problem.count
    whole, is_whole = prices_whole_points(part), is_coarse(part)
    workers, work = task.job.workers, len(sites) * len(points)

    def price(site: int) -> PricedCell:
        cap = part.max_power[site]
        return price_cell(subs[site], nobody, tolerance, task.power * whole, cap, is_whole)

    cells = workers.map(price, sites.tolist(), work)
    # A site with no cell at all needs only a value that closes the node.
    least = np.minimum(
        [cell.lower for cell in cells], 2 * (task.power + part.weights @ abs(prices))
    )
    order = np.argsort(np.where(node.required[sites], -np.inf, least))
    chosen, spare = np.split(order, [problem.count])
    slack = task.target - part.weights @ prices - least[chosen].sum()
    # A spare site need only stay above the one whose place it would take.
    enough = least + max(slack, 0)
    enough[spare] = least[chosen[-1]] + max(slack, 0)
    tolerance = COVER_TOLERANCE * (tolerance + max(-slack, 0) / problem.count)

    def rows(place: int) -> Floats:
        site, aim = sites[place], enough[place] - tolerance * (slack <= 0)
        aims = Aims(min(least[place], enough[place]), aim, tolerance)
        sub, cap = subs[site]._replace(step=step), part.max_power[site]
        return _site_rows(site, sub, aims, cells[place].multiplier, cap, is_whole)

    return np.vstack(workers.map(rows, range(len(sites)), work))


def _site_rows(
    site: int, sub: Subproblem, aims: Aims, multiplier: float, cap: float, is_whole: bool
) -> Floats:
    """Cover a site's loads. With its cap priced at ν, every value is higher by ν·cap."""
    paid = multiplier * cap if multiplier else 0.0
    own = Aims(aims.least + paid, aims.enough + paid, aims.tolerance)
    sub = sub._replace(power_weight=1.0 + multiplier)
    for factor in COARSER:
        found = cover(sub, own._replace(tolerance=factor * own.tolerance))
        if len(found) < MOST_INTERVALS - 1:
            break
    is_short = is_whole & (found[:, BOUND] < own.least - 2 * own.tolerance)
    levels = np.where(is_short, aims.least, -np.inf)
    found[-1, END] = np.inf
    low, high = found[:, LOW_MULTIPLIER], found[:, HIGH_MULTIPLIER]
    columns = (site, found[:, END], multiplier, levels, low, high)
    return np.column_stack(np.broadcast_arrays(*columns))
