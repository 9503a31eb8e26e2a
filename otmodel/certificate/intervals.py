"""The intervals of a pricing step: what lets the checker reach the bound of given prices."""

from collections.abc import Iterator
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
from otmodel.check import verify as checker
from otmodel.engine.goal import Goal
from otmodel.engine.rows import Terms
from otmodel.engine.subproblem.heavy import UNLIMITED
from otmodel.engine.subproblem.pricing import is_coarse, prices_whole_points, subproblems
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.engine.subproblem.small import has_small_cells
from otmodel.oracles.site import SiteOracle, Wholeness
from otmodel.problem.arrays import Floats

# The covers may together lose this share of the pricing's tolerance.
COVER_TOLERANCE = 0.1
# A cover that runs out of intervals is made again, with so many times the tolerance.
COARSER = (1, 10, 100, 1000)
# A cover that falls this share of a mean cell's objective short is cut at so many points' weights.
FAR, MOST_BANDS = 0.05, 12
# A band ends this share of a weight before its point would fit, which passes the checker's margin.
BAND_MARGIN = 1e-6


def intervals_for(goal: Goal, problem: checker.Problem, node: checker.Node) -> Floats:
    """Make the rows of site, greatest load, ν, level and μ at both ends, at the node's prices."""
    points, base_load, base_loss = checker.undecided(problem, node)
    sites, root, step = np.flatnonzero(node.usable), goal.problem.committing(), problem.step
    if len(points) == 0:
        return np.array([(site, problem.total * 2, 0, goal.ceiling, 0, 0) for site in sites], float)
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
    prices, workers, work = node.prices[points], goal.job.workers, len(sites) * len(points)
    subs, tolerance, is_whole = (
        subproblems(part, prices),
        goal.tolerance / problem.count,
        is_coarse(part),
    )
    wholeness = Wholeness(
        goal.ceiling * prices_whole_points(part), is_whole, small=has_small_cells(part)
    )
    oracle = SiteOracle(part, sites, wholeness, UNLIMITED, workers)
    found = oracle.price(Terms.plain(prices, len(subs)), tolerance)
    assert found is not None
    multipliers = found.cap_multipliers
    # A site with no cell at all needs only a value that closes the node.
    paid, constant = checker.charges(problem, node)
    most = 2 * (goal.ceiling + part.weights @ abs(prices) + abs(constant) + abs(paid).sum())
    least = np.minimum(found.least[sites], most) + paid[sites]
    order = np.argsort(np.where(node.required[sites], -np.inf, least))
    empty = np.inf if problem.fewest else 0.0
    filled = min(problem.count, (node.required[sites] | (least <= empty)).sum())
    chosen, spare = np.split(order, [filled])
    slack = goal.cutoff - part.weights @ prices - least[chosen].sum() - constant
    # A spare site need only stay above the one whose place it would take.
    enough = least + max(slack, 0)
    enough[spare] = (least[chosen[-1]] if filled == problem.count else empty) + max(slack, 0)
    least, enough = least - paid[sites], enough - paid[sites]
    tolerance = COVER_TOLERANCE * (tolerance + max(-slack, 0) / problem.count)

    def rows(place: int) -> Floats:
        site, aim = sites[place], enough[place] - tolerance * (slack <= 0)
        aims = Aims(min(least[place], enough[place]), aim, tolerance)
        sub, cap = subs[site]._replace(step=step), part.max_power[site]
        return _site_rows(
            site, sub, aims, multipliers[site], cap, is_whole, FAR * goal.size / problem.count
        )

    return np.vstack(workers.map(rows, range(len(sites)), work))


def _site_rows(
    site: int,
    sub: Subproblem,
    aims: Aims,
    multiplier: float,
    cap: float,
    is_whole: bool,
    far: float,
) -> Floats:
    """Cover a site's loads. With its cap priced at ν, every value is higher by ν·cap."""
    paid = multiplier * cap if multiplier else 0.0
    own = Aims(aims.least + paid, aims.enough + paid, aims.tolerance)
    sub = sub._replace(power_weight=1.0 + multiplier)
    found = _covered(sub, own)
    if is_whole and found[:, BOUND].min() < own.least - far:
        found = np.vstack([_covered(band, own) for band in _bands(sub)])
    is_short = is_whole & (found[:, BOUND] < own.least - 2 * own.tolerance)
    levels = np.where(is_short, aims.least, -np.inf)
    found[-1, END] = np.inf
    low, high = found[:, LOW_MULTIPLIER], found[:, HIGH_MULTIPLIER]
    columns = (site, found[:, END], multiplier, levels, low, high)
    return np.column_stack(np.broadcast_arrays(*columns))


def _covered(sub: Subproblem, aims: Aims) -> Floats:
    for factor in COARSER:
        found = cover(sub, aims._replace(tolerance=factor * aims.tolerance))
        if len(found) < MOST_INTERVALS - 1:
            break
    return found


def _bands(sub: Subproblem) -> Iterator[Subproblem]:
    """Cut the loads where the heaviest points begin to fit, and bar each from the bands below."""
    least = sub.min_load
    for weight in np.unique(sub.weights[sub.allowed])[-MOST_BANDS:].tolist():
        most = min(sub.base_load + weight - (sub.step or BAND_MARGIN * weight), sub.max_load)
        if least <= most:
            fitting = sub.allowed & (sub.weights < weight)
            yield sub._replace(allowed=fitting, min_load=least, max_load=most)
            least = most + sub.step
        if most == sub.max_load:
            return
    yield sub._replace(min_load=least)
