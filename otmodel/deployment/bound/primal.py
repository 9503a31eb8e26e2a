"""From a solution to the first prices, and from the master problem back to a solution."""

from dataclasses import replace

import numpy as np

from otmodel.check.evaluation import score
from otmodel.deployment.bound.relaxation import Leaf
from otmodel.deployment.grounding import without_grounded
from otmodel.deployment.rules import among_places, relaxed, uncapped
from otmodel.engine.candidates import Candidates
from otmodel.engine.node import Node
from otmodel.engine.posing import pose
from otmodel.heuristics.candidates.crews import CrewSearch
from otmodel.heuristics.cells.descent import descend
from otmodel.heuristics.cells.lemma1 import lemma1_cells
from otmodel.location.limits import permitted
from otmodel.oracles.box.merging import Merging
from otmodel.oracles.box.pricer import Pricer, starts_of
from otmodel.oracles.box.zones import LOAD
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import Cells
from otmodel.problem.links import Links
from otmodel.problem.objectives import Utility
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

# A fractional solution is rounded if its K heaviest columns have this share of its weight.
NEARLY_INTEGRAL = 0.8
# At the first prices of the most served, each cell earns this share of the lightest one's load.
# That counts as at least the share LIGHTEST of the mean load. No price is below LEAST_PRICE.
EARNED_SHARE, LIGHTEST, LEAST_PRICE = 0.8, 0.5, 0.005
# The columns' places make at most so many pairs with the points. A choice among them starts from
# those with this many UAVs, and has this patience.
POOLED_PAIRS, LIKED, POOL_PATIENCE = 2_000_000, 0.05, 2.0


def first_prices(job: Job, merging: Merging, start: Solution, objective: float) -> Floats:
    """Price the merged points in watts, near their marginal costs at the positions of `start`."""
    # Merged points may have no cells that keep the caps and the reach.
    instance = uncapped(job.instance) if merging.is_true else relaxed(merging.instance)
    posed = pose(instance, start.positions, job.workers)
    if not posed.problem.allowed.any(axis=0).all():
        # A link function may forbid every link of a merged point.
        return np.full(posed.problem.point_count, objective / posed.problem.weights.sum())
    flies = start.flies | (job.instance.load_cost.opening == 0)
    problem, stations = without_grounded(posed, flies)
    problem, leaves_out = replace(problem, ceiling=objective), job.instance.leaves_out
    if not merging.is_true:
        cells = lemma1_cells(problem, job.clock, job.workers)
    else:
        shares = posed.shares(start)
        shares = replace(shares, uav=np.searchsorted(stations, shares.uav))
        # Without its multiplier, leaving a point out would seem too cheap.
        cells = descend(problem, shares, job.clock) if leaves_out else Cells.of(problem, shares)
    prices = Node.root(problem, cells, job.workers).dual.prices
    if leaves_out or not cells.loads.all():
        # A UAV with no power makes marginal costs near 0, from where the ascent is too slow.
        return prices.clip(min=objective / problem.weights.sum())
    return prices


def first_served_prices(job: Job, pricer: Pricer, start: Solution) -> Floats:
    """Price the merged points for the most served, so that all cells of `start` earn the same.

    UAVs that are alike do so at the best prices, or one would move to another's place. Under a cap,
    a cell's prices are in proportion to its marginal powers. A point in no reach has the price 1.
    For a utility, these prices are the shares of the way from a point's least toll to its worth.
    """
    instance, now = pricer.merging.instance, score(job.instance, start)
    busy = np.flatnonzero((now.loads > 0) & (now.loss_sums < np.inf))
    points, shares = np.flatnonzero(instance.users.weights), np.ones(len(pricer.weights))
    links = instance.links(start.positions[busy])
    if len(busy):
        loads, sums, cost = now.loads[busy, None], now.loss_sums[busy, None], instance.load_cost
        losses = links.table(Links.rates)[:, points]
        with np.errstate(all="ignore"):
            offsets = (cost.slope(now.loads) / cost(now.loads))[busy, None] * sums
            shapes = (losses + offsets) / (sums / loads + offsets)
        shapes[np.isnan(shapes) | (instance.fleet.max_power[busy, None] == np.inf)] = 1
        earned = EARNED_SHARE * max(loads.min(), LIGHTEST * loads.mean())
        shares = np.where(losses < np.inf, earned / loads * shapes, 1).min(axis=0)
        shares = shares.clip(LEAST_PRICE, 1)
    if not isinstance(utility := instance.objective, Utility):
        return shares
    best = utility(links.table(Links.allowed_losses)[:, points]).max(axis=0, initial=0)
    return np.asarray((pricer.tolls.most - (1 - shares) * best) / instance.users.demand[points])


def rounded(job: Job, leaf: Leaf, best: Solution) -> Solution | None:
    """Make a solution of a leaf's heaviest columns, or return None if it is too fractional.

    The leaf must be priced on the true points. UAVs that do not fly keep their places in `best`.
    """
    fleet, stations = job.instance.fleet, _at_work(job, leaf)
    heaviest = np.argsort(-leaf.uavs)[: (count := len(stations))]
    if leaf.uavs[heaviest].sum() < NEARLY_INTEGRAL * count or len(heaviest) < max(count, 1):
        return None
    kinds = [leaf.zoning.kinds[leaf.columns[index].zone] for index in heaviest]
    columns = [leaf.columns[index] for index in heaviest[np.argsort(kinds)]]
    size = np.count_nonzero(job.instance.users.weights)
    positions, table = np.vstack([best.positions, np.zeros(LOAD)]), np.zeros((count, size))
    for row, column in zip(np.argsort(leaf.zoning.kind_of[stations]), columns, strict=True):
        positions[stations[row]] = column.place[:LOAD]
        table[row, column.cell.points] = column.cell.changes
    posed = pose(job.instance, permitted(fleet, positions[: fleet.count]), job.workers)
    # A point that no column has goes to the station of least loss that may take it.
    loss = np.where(posed.problem.allowed, posed.problem.loss, np.inf)[stations]
    owners = np.where(table.any(axis=0), table.argmax(axis=0), loss.argmin(axis=0))
    return posed.solution(Shares.whole(stations[owners]))


def chosen_from_columns(job: Job, leaf: Leaf, best: Solution) -> Solution | None:
    """Choose among the places of a leaf's columns, if the UAVs are alike and free to take any.

    Under a tight reach few places cover the remote points, and those are what the prices find.
    """
    instance, fleet = job.instance, job.instance.fleet
    if fleet.kind != "free" or fleet.common_altitude or not fleet.is_uniform:
        return None
    zones, places = starts_of(leaf.columns)
    own = np.flatnonzero(~leaf.zoning.is_held[zones])
    own = own[np.argsort(-leaf.uavs[own], kind="stable")[: POOLED_PAIRS // len(instance.users)]]
    places = np.vstack([places[own, :LOAD], best.positions[fleet.new]])
    among = among_places(instance, places, np.full(len(places), fleet.new.start))
    candidates = Candidates.of(among, job.workers)
    liked, search = np.zeros(len(candidates)), CrewSearch(candidates, job.part())
    liked[fleet.new.start + np.arange(len(own))] = leaf.uavs[own] * (leaf.uavs[own] > LIKED)
    if not search.perturbed(search.around(liked, candidates.count), POOL_PATIENCE).is_valid:
        return None
    choice, positions = candidates.solution(search.best.shares), np.array(best.positions)
    positions[: len(choice.positions)] = choice.positions
    return Solution(permitted(fleet, positions), choice.shares)


def rounded_positions(job: Job, leaf: Leaf, weights: Floats, best: Solution) -> Floats:
    """Place the UAVs at a leaf's columns, for the most served. Its points have these `weights`.

    The next column is the one whose number of UAVs, times the load that it adds, is greatest.
    """
    zoning, positions, unserved = leaf.zoning, np.array(best.positions), np.array(weights)
    used = np.flatnonzero(leaf.uavs)
    kinds, is_open = zoning.kinds[starts_of(leaf.columns)[0][used]], np.ones(len(positions), bool)
    cells = [leaf.columns[index].cell for index in used]
    while (fits := np.isin(kinds, zoning.kind_of[is_open])).any():
        gains = leaf.uavs[used] * [unserved[cell.points] @ cell.changes for cell in cells]
        pick = int(np.where(fits, gains, -1).argmax())
        uav = (is_open & (zoning.kind_of == kinds[pick])).argmax()
        positions[uav], is_open[uav] = leaf.columns[used[pick]].place[:LOAD], False
        unserved[cells[pick].points] *= 1 - cells[pick].changes
    return permitted(job.instance.fleet, positions)


def _at_work(job: Job, leaf: Leaf) -> Ints:
    """List the stations, but of each kind with an opening cost only as many as the leaf flies."""
    zoning, kind_of = leaf.zoning, leaf.zoning.kind_of
    flying = np.bincount(zoning.kinds[starts_of(leaf.columns)[0]], leaf.uavs, len(zoning.counts))
    ranks = np.tril(kind_of[:, None] == kind_of).sum(axis=1)
    is_free = job.instance.stations.cost.opening == 0
    return np.flatnonzero(is_free | (ranks <= np.rint(flying)[kind_of]))
