"""Look for a valid solution beyond a bound on the load served, a utility or a tightest limit.

A rival keeps some of a solution's shares, may move one UAV, and hands the other users out again by
their best links. Each takes O(nK) time, and the search ends after a fixed amount of such work. Only
`score` accepts a rival, so an error here can hide a false bound, but cannot refute a true one.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from otmodel.check.evaluation import Evaluation, score
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.instance import Instance
from otmodel.problem.shares import Shares
from otmodel.problem.solution import FRACTION_TOLERANCE, Solution
from otmodel.problem.stations import Breaches
from otmodel.runtime.workers import blocks

# The search tries as many rivals as have this many pairs of a UAV and a point, within these counts.
MOST_PAIRS = 2e7
FEWEST_RIVALS, MOST_RIVALS = 2, 500
# A point that finds its best station full tries this many in all.
CHOICES = 3
# The steps of a free UAV, as shares of the way to the point that needs it most.
STEPS = (1.0, 0.3, 0.1, 0.01, 0.001)


def objective_beyond(
    instance: Instance, solution: Solution, bound: float, move_uavs: bool
) -> float | None:
    """Search from `solution`, and return the objective of any valid one that beats `bound`."""
    criterion, best = instance.criterion, score(instance, solution)
    pairs = len(instance.users) * len(solution.positions)
    left = int(np.clip(MOST_PAIRS / pairs, FEWEST_RIVALS, MOST_RIVALS))
    with np.errstate(all="ignore"):
        while not criterion.beats(best.objective, bound):
            for rival in islice(_rivals(instance, solution, best, move_uavs), left):
                scored, left = score(instance, rival), left - 1
                if scored.feasible and criterion.beats(scored.objective, best.objective, 1e-12):
                    solution, best = rival, scored
                    break
            else:
                return None
    return best.objective


def _rivals(
    instance: Instance, solution: Solution, scored: Evaluation, move_uavs: bool
) -> Iterator[Solution]:
    """Yield the neighbours of a solution, the likeliest to be better first."""
    positions, shares, is_limit = solution.positions, solution.shares, instance.criterion.is_limit
    # More users only ever raise a limit, so under one the same users stay served.
    wanted = 1 - solution.unserved * is_limit
    costs = _link_costs(instance, positions, shares.uav, shares.point)
    yield _completed(instance, positions, shares, wanted)
    yield _completed(instance, positions, shares.only(costs < 0), wanted)
    for uav in _weakest_first(instance, shares, costs, scored).tolist():
        is_own = shares.uav == uav
        is_worst = is_own & (costs == costs.max(initial=0, where=is_own))
        for is_shed in (is_worst, is_own) if is_own.any() else ():
            yield _completed(instance, positions, shares.only(~is_shed), wanted, barred=uav)
        if is_limit and instance.leaves_out:
            yield Solution(positions, replace(shares.only(~is_worst), size=len(wanted)))
        if not move_uavs or uav < len(instance.fleet.existing):
            continue
        needs = instance.users.loads * (wanted - 1 + solution.unserved)
        point = shares.point[is_worst][0] if is_worst.any() and not needs.any() else needs.argmax()
        for moved in _moves(instance, positions, scored.sites, uav, instance.users.xy[point]):
            yield _completed(instance, moved, shares.only(~is_own), wanted)
            if is_limit:
                yield Solution(moved, shares)


def _weakest_first(instance: Instance, shares: Shares, costs: Floats, scored: Evaluation) -> Ints:
    """Order the UAVs by how far each holds the objective back."""
    keys = scored.loads
    if instance.objective in ("max-power", "rate"):
        keys = -scored.powers / instance.fleet.equipped(scored.sites).max_power.clip(max=1e300)
    elif instance.objective in ("max-range", "max-loss"):
        keys = np.zeros(len(keys))
        np.minimum.at(keys, shares.uav, -costs)
    return np.argsort(keys, kind="stable")


def _moves(
    instance: Instance, positions: Floats, sites: Ints, uav: int, goal: Floats
) -> Iterator[Floats]:
    """Yield the positions with one UAV elsewhere: near the `goal` on the ground, or near itself."""
    fleet, is_moved = instance.fleet, np.arange(len(positions)) == uav
    if fleet.altitude is None and fleet.sites is not None:
        vacant = np.setdiff1d(np.flatnonzero(fleet.is_usable), sites)
        for site in vacant[np.argsort(np.hypot(*(fleet.sites[vacant, :2] - goal).T))]:
            yield fleet.sites[np.where(is_moved, site, sites)]
    elif fleet.altitude is not None:
        east, north = goal - positions[uav, :2]
        rise = np.array([0, 0, np.ptp(fleet.altitude)])
        ways = [rise, -rise] if rise.any() and not fleet.common_altitude else []
        if fleet.kind == "free":
            ways += [*np.array([[east, north, 0], [-north, east, 0], [north, -east, 0]])]
        for offset in (step * way for step in STEPS for way in ways):
            moved = np.array(positions)
            moved[uav] += offset
            moved[uav, 2] = np.clip(moved[uav, 2], *fleet.altitude)
            yield moved


def _link_costs(instance: Instance, positions: Floats, uavs: Ints, points: Ints) -> Floats:
    """Rank links by their path loss, or by their length if that is the objective."""
    links = instance.links(positions)
    losses = links.allowed_losses(uavs, points)
    if instance.objective != "max-range":
        return losses
    return np.where(losses < np.inf, links.distances(uavs, points), np.inf)


def _completed(
    instance: Instance, positions: Floats, kept: Shares, wanted: Floats, barred: int = -1
) -> Solution:
    """Add to the `kept` shares what they lack of the fraction that is `wanted` of each point.

    Each point asks for its best link, unless that is to the UAV `barred`. A station takes its
    cheapest applicants until one does not fit, and those that it refuses ask for their next best.
    """
    links, users, count = instance.links(positions), instance.users, len(positions)
    stations = instance.stations_at(instance.fleet.site_indices(positions))
    rates, uavs = links.rates(kept.uav, kept.point), np.arange(count)[:, None]
    held = kept.fraction * users.loads[kept.point]
    loads = kept.sum_by_uav(users.loads[kept.point], count)
    sums = kept.sum_by_uav(np.where(held > 0, users.loads[kept.point] * rates, 0), count)
    lacking = wanted - np.bincount(kept.point, kept.fraction, len(users))
    parts, points = [kept], np.flatnonzero(lacking > FRACTION_TOLERANCE)
    for block in blocks(len(points), count):
        costs = _link_costs(instance, positions, uavs, points[block])
        costs[uavs[:, 0] == barred] = np.inf
        for _ in range(CHOICES):
            choice = np.where(costs.min(axis=0) < np.inf, costs.argmin(axis=0), -1)
            for uav in np.unique(choice[choice >= 0]):
                asking = np.flatnonzero(choice == uav)
                rates = links.rates(np.array([uav]), points[block][asking])
                asking, rates = asking[np.argsort(rates)], np.sort(rates)
                point, station = points[block][asking], stations[uav : uav + 1]
                added = lacking[point] * users.loads[point]
                load, total = loads[uav] + added.cumsum(), sums[uav] + (added * rates).cumsum()
                # Under "rate" the caps do not limit the cells: they set the objective.
                noise = instance.radio.noise * (instance.objective != "rate")
                powers = station.cost.power(load, noise * total)
                room = int(np.count_nonzero(~Breaches.of(station, load, powers).overfull))
                costs[uav, asking] = costs[:, asking[:room]] = np.inf
                if room:
                    loads[uav], sums[uav] = load[room - 1], total[room - 1]
                    parts.append(Shares(point[:room], np.full(room, uav), lacking[point[:room]]))
    return Solution(positions, replace(Shares.joined(*parts), size=len(users)))
