"""Whether the rules can be kept at all, and if not, which point or UAV breaks which."""

from dataclasses import replace

import numpy as np

from otmodel.engine.posing import Posed
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Outcome
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

SPLIT_HINT = "--split would work"
# Up to this many points are packed one by one, which takes a tenth of a second.
MOST_FITTED = 20_000


class NoCells(Exception):
    """No cells keep the rules, for this `reason`. Unless that is `proved`, none were found."""

    def __init__(self, reason: str | None, proved: bool = True) -> None:
        super().__init__(reason)
        self.reason, self.proved = reason, proved and reason is not None

    @property
    def outcome(self) -> Outcome:
        return Outcome(infeasible=self.reason) if self.proved else Outcome(failure=self.reason)


def require_room(instance: Instance) -> None:
    """Raise `NoCells` if counting shows that the users do not fit, wherever the UAVs are."""
    fleet, loads, spare = instance.fleet, instance.users.loads, instance.most_unserved
    loads, unit = loads[loads > 0], "units of demand" if instance.users.has_demand else "users"
    if fleet.capacity.sum() + spare < loads.sum():
        demand = max(instance.serve * loads.sum(), loads.sum() - spare)
        raise NoCells(
            f"the demand is {demand:,.10g} {unit}, and the fleet's capacity "
            f"is {fleet.max_users.sum():,.10g}"
        )
    if instance.split:
        return
    if loads[loads > fleet.capacity.max()].sum() > spare:
        raise NoCells(
            f"point {instance.users.loads.argmax()} has {loads.max():,.10g} {unit}, and no UAV "
            f"takes more than {fleet.max_users.max():,.10g}; {SPLIT_HINT}"
        )
    with np.errstate(over="ignore"):
        places = np.floor(np.append(fleet.capacity, spare) / loads.min() * (1 + 1e-12)).sum()
    if places < len(loads):
        raise NoCells(
            f"the load limits leave room for {places:,.0f} of the {len(loads):,} whole points; "
            f"{SPLIT_HINT}"
        )


def require_links(posed: Posed, proved: bool) -> None:
    """Raise `NoCells` if more points than may be left out have no UAV that could serve them.

    That is `proved` for the instance if it has no other positions than these.
    """
    problem, uavs = posed.problem, np.flatnonzero(~posed.problem.is_rest)
    is_linked = np.asarray(problem.allowed.any(axis=0, where=~problem.is_rest[:, None]))
    if _are_too_many(posed, ~is_linked):
        point = int(posed.points[_first_owed(problem, ~is_linked)])
        raise NoCells(_unlinked(posed, point) + _and_others(posed, ~is_linked), proved)
    if not problem.is_capped or problem.split:
        return
    weights, caps = problem.weights, problem.max_power[uavs, None]
    alone = problem.cost[uavs].power(weights[:, None], (weights * problem.loss[uavs]).T).T
    with np.errstate(over="ignore"):
        excess = np.where(problem.allowed[uavs], alone.clip(max=1e300) / caps, np.inf)
    if _are_too_many(posed, is_lost := excess.min(axis=0) > 1 + 1e-12):
        point = _first_owed(problem, is_lost & is_linked)
        uav = int(excess[:, point].argmin())
        raise NoCells(
            f"point {posed.points[point]} alone needs {alone[uav, point]:.4g} W from "
            f"{_uav(posed, uav)}, over its cap of {caps[uav, 0]:.4g} W, and no other can serve it"
            + _and_others(posed, is_lost),
            proved,
        )


def over_cap(posed: Posed, powers: Floats) -> str:
    """Write a clause on the UAV that is furthest over its cap."""
    uav = int(np.argmax(powers / posed.problem.max_power))
    cap = posed.problem.max_power[uav]
    return f"{_uav(posed, uav)} needs {powers[uav]:.4g} W, over its cap of {cap:.4g} W"


def packed(problem: CellProblem, job: Job) -> Cells:
    """Find any cells within the load limits and the reach, for when the search finds none.

    They may break a power cap. Raises `NoCells`.
    """
    for tightly in (False, True) if problem.point_count <= MOST_FITTED else ():
        if (cells := _fitted(problem, tightly)) is not None:
            return cells
    from otmodel.milp.packing import find_packing

    is_open = problem.allowed.all()
    shares, impossible = find_packing(
        replace(problem, split=problem.split and not is_open), job.options, job.clock
    )
    if shares is not None:
        return Cells.of(problem, shares)
    if impossible and not is_open:
        reason = "the UAVs within each point's reach have no room for it under their load limits"
        raise NoCells(reason, job.instance.fleet.is_placed)
    if impossible and not problem.split:
        raise NoCells(f"no packing of the whole points keeps the load limits; {SPLIT_HINT}")
    raise NoCells(None)


def _fitted(problem: CellProblem, tightly: bool) -> Cells | None:
    """Pack the points by worst-fit decreasing or, `tightly`, by best-fit decreasing.

    Each point goes to the UAV with the most room, or with the least that holds it. Ties go to the
    least loss.
    """
    room, uavs = problem.max_load - problem.base_load, np.zeros(problem.point_count, np.int64)
    for point in np.argsort(-problem.weights, kind="stable"):
        is_barred = ~problem.allowed[:, point] | (room < problem.weights[point])
        uavs[point] = np.lexsort((problem.loss[:, point], room if tightly else -room, is_barred))[0]
        if is_barred[uavs[point]]:
            return None
        room[uavs[point]] -= problem.weights[point]
    shares = Shares.whole(uavs)
    fits = Cells.of(problem.uncapped(), shares).objective < np.inf
    return Cells.of(problem, shares) if fits else None


def _are_too_many(posed: Posed, points: Bools) -> bool:
    problem = posed.problem
    if not problem.allowed[problem.is_rest][:, points].all():
        return True
    return bool(problem.weights[points].sum() > posed.instance.most_unserved * (1 + 1e-12))


def _first_owed(problem: CellProblem, points: Bools) -> int:
    """Pick one of the `points`, and if possible one that may not be left out."""
    return int(np.argmax(points * (2 - problem.allowed[problem.is_rest].any(axis=0))))


def _unlinked(posed: Posed, point: int) -> str:
    """Name the rule that keeps the point from its best UAV."""
    instance, links = posed.instance, posed.instance.links(posed.positions)
    uavs = np.arange(len(posed.positions))
    if instance.fleet.kind == "among" and len(uavs) == len(instance.fleet.is_usable):
        uavs = uavs[instance.fleet.is_usable]
    points = np.full(len(uavs), point)
    if (is_far := links.too_far(uavs, points)).all():
        distances, most = links.distances(uavs, points), instance.max_range
        return (
            f"point {point} is {distances.min():,.6g} m from the nearest, "
            f"{_uav(posed, uavs[distances.argmin()])}, beyond the range of {most:,g} m"
        )
    losses = np.where(is_far, np.inf, links.losses(uavs, points))
    if losses.min() == np.inf:
        return f"point {point} has no link: its path loss is infinite to every UAV in range"
    return (
        f"point {point} has a path loss of "
        f"{10 * np.log10(losses.min() * instance.radio.carrier_loss):.4g} "
        f"{instance.radio.loss_unit} at best, to "
        f"{_uav(posed, uavs[losses.argmin()])}, over the limit of {instance.max_loss:g} dB"
    )


def _and_others(posed: Posed, is_lost: Bools) -> str:
    weights, count = posed.problem.weights, int(is_lost.sum())
    if not posed.problem.allowed[posed.problem.is_rest][:, is_lost].all():
        return ", and its penalty is infinite"
    if count == 1 and not posed.instance.leaves_out:
        return ""
    share = weights[~is_lost].sum() / weights.sum()
    return (
        f"; {count:,} cannot be served, so --serve can be at most {np.floor(1e4 * share) / 1e4:g}"
    )


def _uav(posed: Posed, uav: int) -> str:
    fleet = posed.instance.fleet
    site = int(fleet.site_indices(posed.positions)[uav])
    is_candidate = fleet.kind == "among" and site >= len(fleet.existing)
    return f"{'candidate' if is_candidate else 'UAV'} {fleet.label(site)}"
