"""Look for a valid solution below a claimed lower bound, with no solver and no compiled kernel.

The neighbourhoods are the Voronoi cells, moves of points to a cheaper UAV, exchanges around a
negative cycle, the grounding of a UAV, and moves of the UAVs themselves. Each round takes O(nK)
time and O(n + K²) memory.

Only `evaluate` accepts a candidate, so an error in the search can hide a false bound, but cannot
refute a true one.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otmodel.check.evaluation import evaluate, score
from otmodel.check.lemma1 import Lemma1Prices, bellman_ford
from otmodel.problem.airspace import MAP_TOLERANCE
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.instance import Instance
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.problem.stations import Breaches
from otmodel.runtime.workers import blocks

MOST_ROUNDS = 10
# A round must close this share of the distance to the bound, or it is the last.
LEAST_PROGRESS = 0.02
# The step sizes of the line search over moved users, and of the compass search over positions.
MOVED_SHARES = 0.5 ** np.arange(30)
COMPASS_STEPS = 0.5 ** np.arange(1, 11)

# Entries of the shares in the order in which they move, and the UAV that each goes to.
Moves = tuple[Ints, Ints]


def objective_below(
    instance: Instance, solution: Solution, bound: float, move_uavs: bool
) -> float | None:
    """Search from `solution`, and return the objective of any valid one below `bound`."""
    steps = [_shifted, _exchanged, *([_relocated] if move_uavs else [])]
    steps += [_grounded] if instance.fleet.has_opening_costs else []
    least = score(instance, solution).objective
    for round_ in range(MOST_ROUNDS if bound > 0 else 0):
        target = least - LEAST_PROGRESS * (least - bound)
        for step in steps if round_ else [_voronoi, *steps]:
            with np.errstate(all="ignore"):
                rival = step(instance, solution)
                scored = score(instance, rival)
            if scored.feasible and scored.objective < least:
                solution, least = rival, scored.objective
            if least < bound:
                return least
        if least > target:
            break
    return None


def _voronoi(instance: Instance, solution: Solution) -> Solution:
    (x, y, h), xy = solution.positions.T, instance.users.xy
    nearest = [
        ((xy[block, :1] - x) ** 2 + (xy[block, 1:] - y) ** 2 + h**2).argmin(axis=1)
        for block in blocks(len(xy), len(x))
    ]
    return Solution(solution.positions, np.concatenate(nearest))


def _shifted(instance: Instance, solution: Solution) -> Solution:
    """Give each entry its best single move, and make the most profitable of these together.

    A whole point's move is priced exactly. A split point's is priced for a millionth of its users.
    """
    prices = Lemma1Prices(instance, solution)
    shares, stations, loads, sums = prices.shares, prices.stations, prices.loads, prices.loss_sums
    cost, uavs = stations.cost, np.arange(len(loads))
    terms = cost.objective_at(loads, sums)
    change, target = np.empty(len(prices.users)), np.empty_like(shares.uav)
    for block in blocks(len(target), len(uavs)):
        own, users = shares.uav[block], prices.users[block] * (1e-6**instance.split)
        left = sums[own] - users * prices.own_losses[block]
        saved = terms[own] - cost[own].objective_at(loads[own] - users, left)
        users, losses = users[:, None], prices.losses(shares.point[block], uavs[:, None]).T
        powers = cost.power(loads + users, sums + users * losses)
        added = cost.objective(loads + users, powers) - terms
        is_barred = Breaches.of(stations, loads + users, powers).overfull
        added[is_barred | (own[:, None] == uavs)] = np.inf
        target[block], change[block] = added.argmin(axis=1), (added.min(axis=1) - saved) / users.T
    entries = np.flatnonzero(change < 0)
    entries = entries[np.argsort(change[entries])]
    return _line_search(instance, solution, prices, [(entries, target[entries])])


def _exchanged(instance: Instance, solution: Solution) -> Solution:
    """Pass equally many users along each arc of a negative cycle, the cheapest first."""
    prices, arcs = Lemma1Prices(instance, solution), []
    shares, ones = prices.shares, np.ones(len(prices.loads))
    _, cycle = bellman_ford(prices.exchanges(0 * ones, ones)[0])
    for tail, head in zip(cycle, cycle[1:] + cycle[:1], strict=True):
        entries = np.flatnonzero((shares.uav == tail) & (prices.users > 0))
        heads = np.full(len(entries), head)
        there = prices.factors[head] * prices.losses(shares.point[entries], heads)
        order = np.argsort(there - prices.factors[tail] * prices.own_losses[entries])
        arcs.append((entries[order], heads))
    return _line_search(instance, solution, prices, arcs)


def _grounded(instance: Instance, solution: Solution) -> Solution:
    """Ground the UAV that saves the most if its users go to their next cheapest stations."""
    prices = Lemma1Prices(instance, solution)
    shares, stations, count = prices.shares, prices.stations, len(prices.loads)
    cost, uavs = stations.cost, np.arange(count)
    offsets = cost.marginal(prices.loads, prices.loss_sums)
    offsets[(prices.loads == 0) & (cost.opening > 0)] = np.inf
    target, losses = np.empty_like(shares.uav), np.empty(len(shares.uav))
    for block in blocks(len(target), count):
        there = prices.losses(shares.point[block], uavs[:, None]).T
        offers = np.where(there < np.inf, prices.factors * there + offsets, np.inf)
        offers[shares.uav[block, None] == uavs] = np.inf
        target[block] = offers.argmin(axis=1)
        losses[block] = np.where(
            offers.min(axis=1) < np.inf, there[np.arange(len(there)), target[block]], np.inf
        )
    # Row i has the totals of every station once UAV i is grounded.
    pairs, users = shares.uav * count + target, prices.users
    loads, sums = (
        (totals + np.bincount(pairs, moved, count**2).reshape(count, count))
        * (uavs[:, None] != uavs)
        for totals, moved in (
            (prices.loads, users),
            (prices.loss_sums, users * np.where(users, losses, 0)),
        )
    )
    powers = cost.power(loads, sums)
    is_valid = ~Breaches.of(stations, loads, powers).overfull.any(axis=1)
    is_valid &= (sums < np.inf).all(axis=1) & (prices.loads > 0) & (cost.opening > 0)
    if not is_valid.any():
        return solution
    uav = np.where(is_valid, cost.objective(loads, powers).sum(axis=1), np.inf).argmin()
    moved = replace(shares, uav=np.where(shares.uav == uav, target, shares.uav))
    return Solution(solution.positions, moved.tidied())


def _line_search(
    instance: Instance, solution: Solution, prices: Lemma1Prices, queues: list[Moves]
) -> Solution:
    """Move the first t users of each queue, for the best of several t that keep the limits."""
    if not any(len(entries) for entries, _ in queues):
        return solution
    shares, stations, count = prices.shares, prices.stations, len(prices.loads)
    entries, target = map(np.concatenate, zip(*queues, strict=True))
    ends = [np.cumsum(prices.users[queue]) for queue, _ in queues]
    moving, users = shares.only(entries), prices.users[entries]
    ahead = np.concatenate(ends) - users
    uavs = np.append(target, moving.uav)  # a move adds to one UAV, and takes from another
    losses = prices.losses(np.tile(moving.point, 2), uavs)

    def moved(step: float) -> Floats:
        part = ((step - ahead) / users).clip(0, 1)
        return np.asarray(part if instance.split else np.rint(part))

    def objective(step: float) -> float:
        flow = np.outer([1, -1], moved(step) * users).ravel()
        loads = prices.loads + np.bincount(uavs, flow, count)
        sums = prices.loss_sums + np.bincount(uavs, flow * np.where(flow, losses, 0), count)
        powers = stations.cost.power(loads, sums)
        is_overfull = Breaches.of(stations, loads, powers).overfull.any()
        return np.inf if is_overfull else stations.cost.objective(loads, powers).sum()

    steps = [max(end[0] for end in ends), *(min(end[-1] for end in ends) * MOVED_SHARES)]
    taken = moving.fraction * moved(min(steps, key=objective))
    parts = Shares.joined(shares, Shares(moving.point, target, taken))
    parts.fraction[entries] -= taken
    return Solution(solution.positions, parts.only(parts.fraction > 0))


def _relocated(instance: Instance, solution: Solution) -> Solution:
    """Move each UAV to whichever trial position lowers its term, with the cells held."""
    fleet, positions = instance.fleet, np.array(solution.positions)
    terms = _terms(instance, solution.positions, solution.shares)
    for trial in _trial_positions(instance, positions):
        trial[: fleet.new.start] = fleet.existing
        gains = terms - _terms(instance, trial, solution.shares)
        movers = (gains > 0) & fleet.airspace.allows(trial[:, :2])
        if fleet.kind == "among":
            movers &= np.arange(len(gains)) == gains.argmax()
        elif fleet.common_altitude and trial[-1, 2] != positions[-1, 2]:
            movers[:] = gains.sum() > 0
        positions[movers], terms = trial[movers], terms - np.where(movers, gains, 0)
    if (positions == solution.positions).all():
        return solution  # it names its sites, which tells twin candidates apart
    return Solution(positions, solution.shares)


def _terms(instance: Instance, positions: Floats, shares: Shares) -> Floats:
    """Compute what each UAV's position can change of the objective.

    That is its power, unless candidates differ. Then it is its whole term at the nearest of them,
    or inf if its cell breaks a limit there.
    """
    fleet, scored = instance.fleet, evaluate(instance, positions, shares)
    if fleet.site_equipment is None or fleet.sites is None:
        return scored.powers
    sites = np.abs(positions[:, None] - fleet.sites).sum(axis=2).argmin(axis=1)
    stations = instance.stations_at(sites)[: len(sites)]
    powers = stations.cost.power(scored.loads, instance.radio.noise * scored.loss_sums)
    is_overfull = Breaches.of(stations, scored.loads, powers).overfull
    return np.where(is_overfull, np.inf, stations.cost.objective(scored.loads, powers))


def _trial_positions(instance: Instance, positions: Floats) -> Iterator[Floats]:
    """Yield positions to try: each vacant candidate, or compass steps from `positions`.

    The caller updates `positions` between the steps.
    """
    fleet, extent = instance.fleet, np.ptp(instance.users.xy, axis=0).max() + positions[:, 2].max()
    if fleet.altitude is not None:
        axes = np.eye(3)[0 if fleet.kind == "free" else 2 :]
        for offset in np.vstack([sign * step * axes for step in COMPASS_STEPS for sign in (1, -1)]):
            trial = positions + extent * offset
            yield np.column_stack([trial[:, :2], trial[:, 2].clip(*fleet.altitude)])
    elif fleet.sites is not None:
        for site in fleet.sites[fleet.new]:
            if np.abs(positions - site).max(axis=1).min() > MAP_TOLERANCE:
                yield np.tile(site, (len(positions), 1))
