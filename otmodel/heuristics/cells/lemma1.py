"""The Lemma 1 partition: cells in which every point has the UAV of least price.

Small problems descend directly. Large ones take their prices from a sample, and then descend on
the points near a border, with all others held.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otmodel.engine.candidates import at_candidates
from otmodel.engine.marginal import MarginalCosts, cheapest_uavs, exact_multipliers
from otmodel.heuristics.cells.border import Partition
from otmodel.heuristics.cells.descent import descend
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem, Cells, cheapest, no_cells
from otmodel.problem.shares import Shares
from otmodel.problem.station_cost import HUGE, LINEAR
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers

# The most points on which exchanges between several cells are searched at once.
DIRECT = 3000
# A sample has one point in THINNING. It is taken only if that leaves SAMPLED_PER_CELL points for
# each cell, since fewer tell nothing about the prices.
THINNING, SAMPLED_PER_CELL = 8, 10
# If a sample's prices give cells of this many times its objective, cells by loss are tried too.
MISLED = 2.0
# The border is found anew for at most MOST_ROUNDS, or until one gains less than LEAST_GAIN.
MOST_ROUNDS, LEAST_GAIN = 40, 1e-9
GOLDEN_SECTION = 0.6180339887
# So many UAVs are tried in turn for grounding, and tolls are turned into losses so many times.
GROUNDINGS, TOLL_ROUNDS = 3, 8


def lemma1_cells(problem: CellProblem, clock: Clock, workers: Workers) -> Cells:
    """Find a local optimum from no start. It is invalid if no way to keep the limits was found."""
    if problem.cost.has_opening:
        cells = lemma1_cells(problem.committing(), clock, workers)
        return with_fewer_uavs(problem, cells, clock, workers)
    if problem.tolls is not None:
        guess = lemma1_cells(replace(problem, tolls=None), clock, workers)
        return improve(problem, guess.shares, clock, workers, guess.multipliers)
    first = _first_guess(problem, clock, workers)
    cells = _descend_on_borders(problem, first, clock, workers).cells(problem)
    if not cells.is_valid and problem.has_costs and problem.is_rest.any():
        # With penalties, a start that leaves out all who may be is within reach of the rules.
        rest, by_loss = problem.is_rest.argmax(), MarginalCosts.by_loss(problem.uav_count)
        uav = np.where(problem.allowed[rest], rest, cheapest_uavs(problem, by_loss, workers)[0])
        fewest = Cells.of(problem, Shares.whole(uav))
        cells = cheapest(cells, fewest, improve(problem, fewest.shares, clock, workers))
    if not problem.is_capped:
        return cells
    # A penalty that holds from the start can bar the way to the best cells.
    relaxed = lemma1_cells(problem.uncapped(), clock, workers)
    return cheapest(cells, improve(problem, relaxed.shares, clock, workers, relaxed.multipliers))


def improve(
    problem: CellProblem,
    start: Shares,
    clock: Clock,
    workers: Workers,
    multipliers: Floats | None = None,
) -> Cells:
    """Descend from `start` to a local optimum. No UAV with an opening cost starts to fly."""
    if problem.cost.has_opening:
        flies = (problem.loads(start) > 0) | (problem.cost.opening == 0)
        return _improved_among(problem, flies, start, clock, workers, multipliers)
    if problem.tolls is not None:
        return _improved_with_tolls(problem, start, clock, workers, multipliers)
    given = Partition.of(problem, start, multipliers, workers)
    return _descend_on_borders(problem, given, clock, workers).cells(problem)


def with_fewer_uavs(problem: CellProblem, start: Cells, clock: Clock, workers: Workers) -> Cells:
    """Ground one UAV after another, for as long as its opening cost is more than that loses.

    A descent never does so, since it moves a point only to a lower price.
    """
    best = Cells.of(problem, start.shares, start.multipliers)
    while best.is_valid and not clock.should_stop():
        flies = (best.loads > 0) | (problem.cost.opening == 0)
        for uav in _worth_grounding(problem, best, flies)[:GROUNDINGS]:
            others = flies & (np.arange(len(flies)) != uav)
            found = _improved_among(problem, others, best.shares, clock, workers, best.multipliers)
            if found.objective < best.objective:
                best = found
                break
        else:
            break
    return best


def _worth_grounding(problem: CellProblem, cells: Cells, flies: Bools) -> Ints:
    """List the UAVs that cost more than their users would at the others' prices, the best first."""
    shares, costs = cells.shares, MarginalCosts.at(problem, cells).table(problem)
    prices = np.where(flies[:, None], costs, np.inf)[:, shares.point]
    prices[shares.uav, np.arange(len(shares.uav))] = np.inf
    elsewhere = problem.weights[shares.point] * prices.min(axis=0).clip(max=HUGE)
    own = problem.cost.objective_at(cells.loads, cells.loss_sums) + problem.tolls_paid(shares)
    gains = own - shares.sum_by_uav(elsewhere, len(flies))
    room = np.where(flies, problem.max_load, 0).clip(max=cells.loads.sum())
    is_spare = (room.sum() - room >= cells.loads.sum() * (1 - 1e-9)) & (problem.cost.opening > 0)
    order = np.argsort(-gains)
    return np.asarray(order[(flies & is_spare & (gains > 0))[order]])


def split_optimum(problem: CellProblem, start: Cells, clock: Clock, workers: Workers) -> Cells:
    """Descend from `start` with points that may be split, and find the exact multipliers there."""
    split = improve(replace(problem, split=True), start.shares, clock, workers, start.multipliers)
    return replace(split, multipliers=exact_multipliers(problem, split))


def repairing(problem: CellProblem, clock: Clock) -> Callable[[Shares], Shares]:
    """Wrap `improve` as a function from shares to shares."""
    return lambda shares: improve(problem, shares, clock, Workers()).shares


def _improved_among(
    problem: CellProblem,
    flies: Bools,
    start: Shares,
    clock: Clock,
    workers: Workers,
    multipliers: Floats | None,
) -> Cells:
    """Descend with the UAVs that fly. The points of any other start at their least loss."""
    uavs, own = np.flatnonzero(flies), np.zeros(problem.uav_count)
    part = problem.only(uavs).committing()
    if not part.allowed.any(axis=0).all():
        return no_cells(problem)
    nearest = cheapest_uavs(part, MarginalCosts.by_loss(len(uavs)), workers)[0][start.point]
    moved = np.where(flies[start.uav], np.searchsorted(uavs, start.uav), nearest)
    given = None if multipliers is None else multipliers[uavs]
    found = improve(part, replace(start, uav=moved).tidied(), clock, workers, given)
    own[uavs] = found.multipliers
    return Cells.of(problem, at_candidates(found.shares, uavs), own)


def _improved_with_tolls(
    problem: CellProblem, start: Shares, clock: Clock, workers: Workers, multipliers: Floats | None
) -> Cells:
    """Descend in turn on problems with no tolls, which have the same marginal costs at their start.

    A toll t counts as the loss t / S. That overstates S'·A, which a linear term takes off again.
    """
    best, cost = Cells.of(problem, start, multipliers), problem.cost
    for _ in range(TOLL_ROUNDS):
        loads = np.where(best.loads > 0, best.loads, problem.weights.mean())
        scales = cost(loads).clip(1 / HUGE, HUGE)
        excess = cost.power_alone().marginal(loads, problem.tolls_paid(best.shares) / scales)
        plain = replace(
            problem,
            loss=problem.loss + problem.tolls / scales[:, None],
            cost=cost.setting(LINEAR, cost.terms[:, LINEAR] + (excess.max() - excess)),
            max_power=problem.max_power + problem.tolls_paid(best.shares),
            tolls=None,
        )
        found = improve(plain, best.shares, clock, workers, best.multipliers)
        found = Cells.of(problem, found.shares, found.multipliers)
        if not found.objective < best.objective * (1 - LEAST_GAIN):
            break
        best = found
    return best


def _first_guess(problem: CellProblem, clock: Clock, workers: Workers) -> Partition:
    """Put each point at its least loss or, if there are many, at the least price of a sample."""
    size, uavs = problem.point_count, problem.uav_count
    by_loss = MarginalCosts.by_loss(uavs)
    if size <= max(DIRECT, THINNING * SAMPLED_PER_CELL * uavs):
        return _cheapest(problem, by_loss, None, workers)
    sample = problem.keeping(np.sort(_scattered(size, size // THINNING)))
    with np.errstate(over="ignore"):
        inflation = problem.weights.sum() / sample.weights.sum()
    if inflation == np.inf:
        return _cheapest(problem, by_loss, None, workers)
    sample = replace(sample, weights=sample.weights * inflation, split=True)
    guess = _first_guess(sample, clock, workers)
    # One round of single moves is enough: the error of sampling is larger than what is left.
    border = guess.border(sample, DIRECT, workers)
    rough = _descend_on(sample, guess, border, clock, workers, thorough=False).loose
    priced = _cheapest(problem, MarginalCosts.at(sample, rough), rough.multipliers, workers)
    if problem.objective_at(priced.loose) < MISLED * problem.objective_at(rough):
        return priced
    plain = _cheapest(problem, by_loss, rough.multipliers, workers)
    return min(plain, priced, key=lambda guess: problem.objective_at(guess.loose))


def _cheapest(
    problem: CellProblem, costs: MarginalCosts, multipliers: Floats | None, workers: Workers
) -> Partition:
    return Partition.holding(
        problem, cheapest_uavs(problem, costs, workers)[0], multipliers, workers
    )


def _descend_on_borders(
    problem: CellProblem, best: Partition, clock: Clock, workers: Workers
) -> Partition:
    """Descend on the border, and find it anew, until that gains nothing."""
    size = problem.point_count
    if size <= DIRECT:
        return _descend_on(problem, best, np.arange(size), clock, workers, thorough=True)
    for _ in range(MOST_ROUNDS):
        objective = best.loose.objective
        if clock.should_stop() and objective < np.inf:
            break
        border = best.border(problem, DIRECT, workers)
        is_narrow = len(border) <= DIRECT
        better = _descend_on(problem, best, border, clock, workers, thorough=is_narrow)
        if not better.loose.is_valid:
            better = _descend_on(problem, better, np.arange(size), clock, workers, thorough=False)
        if not better.loose.objective < objective:
            # The next round would be this one again.
            return better if objective == np.inf else best
        best = better
        if is_narrow and best.loose.objective > objective * (1 - LEAST_GAIN):
            break
    return best


def _descend_on(
    problem: CellProblem,
    start: Partition,
    points: Ints,
    clock: Clock,
    workers: Workers,
    *,
    thorough: bool,
) -> Partition:
    """Descend on `points`, in a scattered order, and hold the others."""
    points = points[_scattered(len(points), len(points))]
    held, part, shares = start.freeing(problem, points, workers)
    found = descend(part, shares, clock, multipliers=start.loose.multipliers, thorough=thorough)
    return Partition(held, replace(found, shares=found.shares.renumbered(points)))


def _scattered(count: int, size: int) -> Ints:
    """List `size` of the first `count` indices, in a fixed order that spreads them evenly."""
    stride = int(count * GOLDEN_SECTION) | 1
    while np.gcd(stride, count) > 1:
        stride += 1
    return np.arange(size) * stride % max(count, 1)
