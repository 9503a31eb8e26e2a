"""Surrogate instances with few whole points: many are merged, and heavy split ones are cut up."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.heuristics.positions.deployments import Deployment
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.grouping import merged_users, penalty_tiers
from otmodel.problem.instance import Instance
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.problem.users import Users
from otmodel.runtime.clock import Clock

# A search works on SEARCH_POINTS points, or SEARCH_POINTS_PER_UAV for each UAV if that is more.
SEARCH_POINTS, SEARCH_POINTS_PER_UAV = 2500, 100
# Points that may be split are cut into at least so many pieces for each mean cell.
PIECES_PER_CELL = 60


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A small instance. `origins` has the true point behind each point, unless they were merged."""

    instance: Instance
    origins: Ints | None

    def solution(self, original: Instance, deployment: Deployment) -> Solution | None:
        """Carry a deployment's cells to the `original` points, unless those were merged."""
        if self.origins is None:
            return None
        fractions = self.instance.users.weights / original.users.weights[self.origins]
        empty = np.flatnonzero(original.users.weights == 0)
        unweighted = Shares.whole(np.zeros_like(empty)).renumbered(empty)
        shares = Shares.joined(Shares(self.origins, deployment.uav, fractions), unweighted)
        return Solution(deployment.positions, shares.tidied())

    def deployment(self, original: Instance, solution: Solution | None) -> Deployment | None:
        """Carry a solution on the `original` points to these, if it places every UAV."""
        count, loads = original.fleet.count, self.instance.users.loads
        if solution is None or len(solution.positions) != count:
            return None
        uav = np.where(solution.assignment < 0, count, solution.assignment)
        flies = solution.flies | (original.load_cost.opening == 0)
        given = Deployment(solution.positions, flies, uav, loads, np.zeros(1), np.inf)
        if self.origins is None:
            return self.carried(given, original)
        return replace(given, uav=uav[self.origins])

    def carried(self, deployment: Deployment, source: Instance) -> Deployment:
        """Give each point the station that the nearest point of the `source` has."""
        from scipy.spatial import KDTree  # slow to load, and seldom needed

        nearest = KDTree(source.users.xy).query(self.instance.users.xy)[1]
        return replace(deployment, uav=deployment.uav[nearest])


def search_points(instance: Instance) -> int:
    """Choose the size of the surrogate for a global search."""
    return max(SEARCH_POINTS, SEARCH_POINTS_PER_UAV * instance.fleet.count)


def surrogate(
    instance: Instance,
    most_points: int,
    rng: np.random.Generator,
    clock: Clock | None = None,
    pieces_per_cell: int = PIECES_PER_CELL,
) -> Surrogate:
    """Make an instance of at most about `most_points` points, all with users, in a random order.

    A loss table is tied to its points, so its instance stands for itself.
    """
    if not instance.radio.is_geometric:
        return Surrogate(instance, None)
    origins = np.flatnonzero(instance.users.weights)
    users, kept, is_merged = instance.users, origins, len(origins) > most_points
    if is_merged:
        points = users.xy[origins], instance.loss_weights[origins], penalty_tiers(users)
        users = merged_users(users, *_merged(*points, most_points, clock))
        kept = np.arange(len(users))
    split = instance.split or is_merged
    pieces = np.ones(len(kept), dtype=np.int64)
    fleet, loads = instance.fleet, users.loads[kept]
    has_limits = (
        fleet.has_limit("max_users") or fleet.has_limit("max_power") or 0 < instance.serve < 1
    )
    if split and (not instance.stations.cost.is_loss_sum or has_limits):
        piece = 1 / pieces_per_cell * loads.sum() / fleet.count
        pieces = np.ceil(loads / piece).astype(np.int64).clip(1)
    order = rng.permutation(np.repeat(np.arange(len(kept)), pieces))
    own = kept[order]
    users = Users(
        users.xy[own],
        users.weights[own] / pieces[order],
        demand=users.demand[own],
        penalty=None if users.penalty is None else users.penalty[own],
        in_metres=True,
    )
    return Surrogate(replace(instance, users=users, split=split), None if is_merged else own)


def _merged(
    xy: Floats, weights: Floats, tiers: Ints, count: int, clock: Clock | None
) -> tuple[Floats, Ints]:
    """Group the points of each tier into boxes, and return the centroids and each point's box.

    The boxes of the widest scatter are halved first. If the time runs out, a systematic sample
    stands in, and the points are dealt out among it.
    """
    axes, box = np.ascontiguousarray(xy.T), tiers
    while clock is None or not clock.should_stop():
        mass = np.bincount(box, weights).astype(np.float64)
        centres = np.array([np.bincount(box, weights * axis) for axis in axes]) / mass
        offsets = axes - centres[:, box]
        scatter = np.array([np.bincount(box, weights * offset**2) for offset in offsets])
        widest = np.argsort(-scatter.sum(axis=0))[: min(count - len(mass), len(mass) * 2 // 3 + 1)]
        is_halved = np.zeros(len(mass), dtype=np.bool_)
        is_halved[widest] = True
        beyond = np.choose(scatter.argmax(axis=0)[box], offsets) > 0
        halves = 2 * box + (beyond & is_halved[box])
        is_used = np.bincount(halves) > 0
        if is_used.sum() == len(mass):
            return centres.T, box
        box = (np.cumsum(is_used) - 1)[halves]
    ends = np.cumsum(weights)
    sample = np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])
    return xy[sample], np.arange(len(weights)) % count
