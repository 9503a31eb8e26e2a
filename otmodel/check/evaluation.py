"""The true power of any solution, and the rules that it breaks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.airspace import MAP_TOLERANCE
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.links import Links
from otmodel.problem.losses import LossTable
from otmodel.problem.shares import Shares
from otmodel.problem.solution import FRACTION_TOLERANCE, Solution
from otmodel.runtime.workers import blocks


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`power` is the total in watts, and `served` the share of the load that is served.

    `loads`, `loss_sums`, `powers`, `users` and `sites` have an entry per UAV. `users` differs from
    `loads` where demands do. `sites` indexes the fleet's sites and names, and is the UAV's own
    index unless there are candidates. `losses` is the path loss of each entry of the solution's
    shares. `violations` has a sentence for each rule that is broken.
    """

    power: float
    loads: Floats
    loss_sums: Floats
    powers: Floats
    losses: Floats
    violations: tuple[str, ...]
    users: Floats
    sites: Ints
    served: float

    @property
    def feasible(self) -> bool:
        return not self.violations


def evaluate(
    instance: Instance, positions: ArrayLike, assignment: ArrayLike | Shares
) -> Evaluation:
    """Score UAVs at `positions` (K × 3), with a UAV per point or a K × n table of fractions."""
    require_type("the instance", instance, Instance)
    solution = Solution(positions, assignment)
    _require_matching_sizes(instance, solution)
    shares, users, count = solution.shares, instance.users, len(solution.positions)
    links, losses = links_of(instance, solution), np.empty(len(shares.point))
    for block in blocks(len(losses)) if len(losses) else ():
        losses[block] = links.losses(shares.uav[block], shares.point[block])
    weights, loads = instance.loss_weights[shares.point], shares.totals(users.loads, count)
    loss_sums = shares.sum_by_uav(weights * np.where(weights * shares.fraction, losses, 0), count)
    powers = instance.load_cost[:count].power(loads, instance.radio.noise * loss_sums)
    powers[loss_sums == np.inf] = np.inf
    sites = links.sites if _has_table(instance) else instance.fleet.site_indices(solution.positions)
    violations = (
        *_share_violations(instance, shares, loads.sum()),
        *_link_violations(links, shares, losses),
        *_equipment_violations(instance, loads, powers),
        *_position_violations(instance, solution.positions, sites),
    )
    counts = shares.totals(users.weights, count) if users.has_demand else loads
    served = min(float(loads.sum() / users.loads.sum()), 1.0)
    return Evaluation(
        float(powers.sum()), loads, loss_sums, powers, losses, violations, counts, sites, served
    )


def links_of(instance: Instance, solution: Solution) -> Links:
    """A UAV at a position that several candidates of a loss table were given is at the cheapest."""
    fleet, positions, shares = instance.fleet, solution.positions, solution.shares
    links, new = Links.of(instance, positions), fleet.new
    if fleet.kind != "among" or fleet.sites is None or not _has_table(instance):
        return links
    taken = fleet.sites[links.sites[new]]
    if np.array_equal(taken[:, 2], positions[new, 2]):
        return links
    is_there = (np.abs(taken[:, None] - fleet.sites[new]) <= (0, 0, MAP_TOLERANCE)).all(axis=2)
    from scipy.optimize import linear_sum_assignment  # slow to load, and seldom needed

    count, everywhere = len(positions), Links.of(instance, fleet.sites)
    loads = shares.totals(instance.users.loads, count)
    shares = shares.only(shares.fraction * instance.users.loads[shares.point] != 0)
    weights = instance.radio.noise * instance.users.loads[shares.point]
    powers = np.full(is_there.shape, np.inf)
    for site in np.flatnonzero(is_there.any(axis=0)):
        rates = everywhere.rates(np.array([new.start + site]), shares.point)
        sums = shares.sum_by_uav(weights * rates, count)
        powers[:, site] = instance.load_cost[:count].power(loads, sums)[new]
    is_valid = powers < fleet.power_cap[-1]
    costs = np.where(is_valid, powers, 1e-300 + 2 * count * powers.max(initial=0, where=is_valid))
    chosen = linear_sum_assignment(np.where(is_there, costs, np.inf))[1]
    return replace(links, sites=np.r_[links.sites[: new.start], new.start + chosen])


def _has_table(instance: Instance) -> bool:
    return isinstance(instance.radio.channel, LossTable)


def _require_matching_sizes(instance: Instance, solution: Solution) -> None:
    fleet, count = instance.fleet, len(solution.positions)
    if not (fleet.count if fleet.kind == "fixed" else len(fleet.existing)) <= count <= fleet.count:
        raise InputError(f"the solution has {count} UAVs, and the instance {fleet.count}")
    if solution.point_count != len(instance.users):
        raise InputError(
            f"the solution assigns {solution.point_count} points, "
            f"and the instance has {len(instance.users)}"
        )


def _share_violations(instance: Instance, shares: Shares, load: float) -> Iterator[str]:
    served = np.bincount(shares.point, shares.fraction, len(instance.users))
    errors = served - 1 if instance.serve < 1 else np.abs(served - 1)
    for point in np.flatnonzero(errors > FRACTION_TOLERANCE)[:1]:
        if served[point] == 0:
            yield f"point {point} is left out, but all must be served without --serve"
        else:
            yield f"the fractions of point {point} sum to {served[point]:.10g}, not 1"
    if instance.serve < 1:
        total, rest = instance.users.loads.sum(), instance.users.loads @ (1 - served)
        # The load that is left out is summed in another order here than in a solve.
        if rest > instance.most_unserved + 1e-12 * total:
            yield f"only {load / total:.10g} of the load is served, below {instance.serve:.10g}"
    for point in shares.point[shares.fraction < 0][:1]:
        yield f"point {point} has a negative fraction"
    if not instance.split:
        is_part = np.abs(shares.fraction - np.rint(shares.fraction)) > FRACTION_TOLERANCE
        for point in shares.point[is_part][:1]:
            yield f"point {point} is split, but points must be whole without --split"


def _link_violations(links: Links, shares: Shares, losses: Floats) -> Iterator[str]:
    """A point with no users needs no link."""
    instance, uav, point = links.instance, shares.uav, shares.point
    is_used = shares.fraction * instance.users.weights[point] > 0
    for k in np.flatnonzero(is_used & (losses == np.inf))[:1]:
        yield f"point {point[k]} has no link to its UAV {uav[k]}: the path loss is infinite"
    for k in np.flatnonzero(is_used & links.too_lossy(losses) & (losses < np.inf))[:1]:
        yield (
            f"point {point[k]} has a path loss of "
            f"{10 * np.log10(losses[k] * instance.radio.carrier_loss):.10g} "
            f"{instance.radio.loss_unit} to its UAV "
            f"{uav[k]}, over the limit of {instance.max_loss:.10g} dB"
        )
    if instance.max_range is not None:
        for k in np.flatnonzero(is_used & links.too_far(uav, point))[:1]:
            yield (
                f"point {point[k]} is {links.distances(uav[k], point[k]):.10g} m from its UAV "
                f"{uav[k]}, beyond the range of {instance.max_range:.10g} m"
            )


def _equipment_violations(instance: Instance, loads: Floats, powers: Floats) -> Iterator[str]:
    fleet = instance.fleet
    for uav in np.flatnonzero(loads > fleet.capacity[: len(loads)]):
        load = f"a load of {loads[uav]:.10g}"
        load = load if instance.users.has_demand else f"{loads[uav]:.10g} users"
        yield f"UAV {uav} has {load}, over its limit of {fleet.max_users[uav]:.10g}"
    # A solve rounds the same power in another order.
    for uav in np.flatnonzero(powers > fleet.power_cap[: len(loads)] * (1 + 1e-11)):
        cap = fleet.max_power[uav]
        yield f"UAV {uav} needs {powers[uav]:.10g} W, over its cap of {cap:.10g} W"


def _position_violations(instance: Instance, positions: Floats, sites: Ints) -> Iterator[str]:
    fleet, first = instance.fleet, len(instance.fleet.existing)
    if fleet.altitude is not None:
        yield from _altitude_violations(fleet, positions[first:, 2], *fleet.altitude)
    for uav in first + np.flatnonzero(~fleet.airspace.allows(positions[first:, :2])):
        yield f"UAV {uav} is {fleet.airspace.fault(positions[uav, :2])}"
    places = fleet.existing if fleet.sites is None else fleet.sites
    tolerance = MAP_TOLERANCE if instance.users.frame else 1e-12 * np.abs(places).max(initial=0)
    wanted = places if fleet.sites is None else places[sites]
    offsets = np.abs(positions[: len(wanted)] - wanted)
    offsets[first:, 2] *= fleet.altitude is None
    offsets[first:, 2] -= MAP_TOLERANCE * _has_table(instance)  # see `links_of`
    for uav in np.flatnonzero(offsets.max(axis=1) > tolerance):
        is_chosen = fleet.kind == "among" and uav >= first
        yield f"UAV {uav} is not at {'a candidate of its own' if is_chosen else 'its site'}"


def _altitude_violations(fleet: Fleet, heights: Floats, low: float, high: float) -> Iterator[str]:
    for k in np.flatnonzero((heights < low * (1 - 1e-12)) | (heights > high * (1 + 1e-12))):
        uav = len(fleet.existing) + k
        yield f"UAV {uav} is at {heights[k]:.10g} m, outside {low:g}..{high:g} m"
    if fleet.common_altitude and len(heights) and np.ptp(heights) > 1e-12 * heights.max():
        yield "the UAVs are not at one common altitude"
