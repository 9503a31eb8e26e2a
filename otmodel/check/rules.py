"""The rules of an instance. Each says whether it is set, and how a solution breaks it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from otmodel.problem.airspace import MAP_TOLERANCE
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.links import Links
from otmodel.problem.shares import Shares
from otmodel.problem.solution import FRACTION_TOLERANCE
from otmodel.problem.stations import Breaches


@dataclass(frozen=True, eq=False)
class Usage:
    """What the rules read of a solution.

    `losses` has an entry for each of the `shares`. The other arrays have one for each UAV.
    """

    instance: Instance
    links: Links
    shares: Shares
    losses: Floats
    sites: Ints
    loads: Floats
    loss_sums: Floats
    powers: Floats
    flies: Bools
    breaches: Breaches

    @property
    def fleet(self) -> Fleet:
        """The fleet, with the equipment that the UAVs have at their sites."""
        return self.instance.fleet.equipped(self.sites)

    @property
    def needs_link(self) -> Bools:
        """A mask of the shares that hold any users."""
        return self.shares.fraction * self.instance.users.weights[self.shares.point] > 0


@dataclass(frozen=True)
class Rule:
    """A rule that every solution must keep.

    `faults` yields a sentence for each way in which a solution breaks the rule.

    A rule that a user sets has the `name` of its keyword, and a `title` for sentences. It is
    `positional` if the same cells can keep it at some positions and break it at others. One that
    `is_between` UAVs reads only where they are, and which of them fly.
    """

    faults: Callable[[Usage], Iterator[str]]
    is_set: Callable[[Instance], bool] = lambda _: True
    name: str = ""
    title: str = ""
    positional: bool = False
    is_between: bool = False


def _service_faults(usage: Usage) -> Iterator[str]:
    instance, shares = usage.instance, usage.shares
    served = np.bincount(shares.point, shares.fraction, len(instance.users))
    errors = served - 1 if instance.leaves_out else np.abs(served - 1)
    for point in np.flatnonzero(errors > FRACTION_TOLERANCE)[:1]:
        if served[point] == 0:
            yield f"point {point} is left out, but all must be served without --serve"
        else:
            yield f"the fractions of point {point} sum to {served[point]:.10g}, not 1"
    if instance.leaves_out:
        total, rest = instance.users.loads.sum(), instance.users.loads @ (1 - served)
        # The load that is left out is summed in another order here than in a solve.
        is_owed = (instance.users.penalty_rates == np.inf) & (1 - served > FRACTION_TOLERANCE)
        if is_owed.any():
            yield f"point {is_owed.argmax()} is left out, but its penalty is infinite"
        elif instance.serve and rest > instance.most_unserved + 1e-12 * total:
            share = usage.loads.sum() / total
            yield f"only {share:.10g} of the load is served, below {instance.serve:.10g}"
    for point in shares.point[shares.fraction < 0][:1]:
        yield f"point {point} has a negative fraction"


def _flying_faults(usage: Usage) -> Iterator[str]:
    for uav in np.flatnonzero((usage.loads > 0) & ~usage.flies):
        yield f"UAV {uav} serves users, but does not fly"


def _split_faults(usage: Usage) -> Iterator[str]:
    fractions = usage.shares.fraction
    is_split = np.abs(fractions - np.rint(fractions)) > FRACTION_TOLERANCE
    for point in usage.shares.point[is_split][:1]:
        yield f"point {point} is split, but points must be whole without --split"


def _link_faults(usage: Usage) -> Iterator[str]:
    uav, point = usage.shares.uav, usage.shares.point
    for k in np.flatnonzero(usage.needs_link & (usage.losses == np.inf))[:1]:
        station = usage.fleet.called(uav[k])
        yield f"point {point[k]} has no link to its {station}: the path loss is infinite"


def _loss_faults(usage: Usage) -> Iterator[str]:
    shares, losses, radio = usage.shares, usage.losses, usage.instance.radio
    is_too_lossy = usage.links.too_lossy(losses) & (losses < np.inf)
    for k in np.flatnonzero(usage.needs_link & is_too_lossy)[:1]:
        yield (
            f"point {shares.point[k]} has a path loss of "
            f"{10 * np.log10(losses[k] * radio.carrier_loss):.10g} {radio.loss_unit} to its "
            f"{usage.fleet.called(shares.uav[k])}, over the limit of "
            f"{usage.instance.max_loss:.10g} dB"
        )


def _range_faults(usage: Usage) -> Iterator[str]:
    links, uav, point = usage.links, usage.shares.uav, usage.shares.point
    for k in np.flatnonzero(usage.needs_link & links.too_far(uav, point))[:1]:
        yield (
            f"point {point[k]} is {links.distances(uav[k], point[k]):.10g} m from its "
            f"{usage.fleet.called(uav[k])}, beyond the range of {links.max_range:.10g} m"
        )


def _load_faults(usage: Usage) -> Iterator[str]:
    instance = usage.instance
    for uav in np.flatnonzero(usage.breaches.overloaded).tolist():
        load = f"{usage.loads[uav]:.10g}"
        load = f"a load of {load}" if instance.users.has_demand else f"{load} users"
        limit = usage.fleet.max_users[uav]
        yield f"{usage.fleet.called(uav)} has {load}, over its limit of {limit:.10g}"


def _cap_faults(usage: Usage) -> Iterator[str]:
    for uav in np.flatnonzero(usage.breaches.over_cap).tolist():
        station, cap = usage.fleet.called(uav), usage.fleet.max_power[uav]
        yield f"{station} needs {usage.powers[uav]:.10g} W, over its cap of {cap:.10g} W"


def _altitude_faults(usage: Usage) -> Iterator[str]:
    fleet = usage.instance.fleet
    assert fleet.altitude is not None
    heights, (low, high) = usage.links.positions[fleet.new, 2], fleet.altitude
    for k in np.flatnonzero((heights < low * (1 - 1e-12)) | (heights > high * (1 + 1e-12))):
        uav = len(fleet.existing) + k
        yield f"UAV {uav} is at {heights[k]:.10g} m, outside {low:g}..{high:g} m"
    if fleet.common_altitude and len(heights) and np.ptp(heights) > 1e-12 * heights.max():
        yield "the UAVs are not at one common altitude"


def _airspace_faults(usage: Usage) -> Iterator[str]:
    fleet, ground = usage.instance.fleet, usage.links.positions[:, :2]
    for uav in len(fleet.existing) + np.flatnonzero(~fleet.airspace.allows(ground[fleet.new])):
        yield f"UAV {uav} is {fleet.airspace.fault(ground[uav])}"


def _separation_faults(usage: Usage) -> Iterator[str]:
    return usage.instance.fleet.formation.too_near(usage.links.positions, usage.flies)


def _backhaul_faults(usage: Usage) -> Iterator[str]:
    return usage.instance.fleet.formation.too_far(usage.links.positions, usage.flies)


def _site_faults(usage: Usage) -> Iterator[str]:
    instance, fleet = usage.instance, usage.instance.fleet
    first, places = len(fleet.existing), fleet.existing if fleet.sites is None else fleet.sites
    tolerance = MAP_TOLERANCE if instance.users.frame else 1e-12 * np.abs(places).max(initial=0)
    wanted = places if fleet.sites is None else places[usage.sites]
    offsets = np.abs(usage.links.positions[: len(wanted)] - wanted)
    offsets[first:, 2] *= not fleet.can_move
    # A table does not read the altitude, and results of format 2 may have it off by nanometres.
    offsets[first:, 2] -= 0 if instance.radio.is_geometric else MAP_TOLERANCE
    for uav in np.flatnonzero(offsets.max(axis=1) > tolerance).tolist():
        place = "a candidate of its own" if fleet.kind == "among" and uav >= first else "its site"
        yield f"{fleet.called(uav)} is not at {place}"


RULES = (
    Rule(_service_faults),
    Rule(_flying_faults),
    Rule(_split_faults, lambda instance: not instance.split),
    Rule(_link_faults),
    Rule(
        _loss_faults,
        lambda instance: instance.max_loss is not None,
        "max_loss",
        "the greatest path loss",
        positional=True,
    ),
    Rule(
        _range_faults,
        lambda instance: instance.max_range is not None,
        "max_range",
        "the greatest range",
        positional=True,
    ),
    Rule(
        _load_faults,
        lambda instance: instance.fleet.has_limit("max_users"),
        "max_users",
        "the load limits",
    ),
    Rule(
        _cap_faults,
        lambda instance: instance.fleet.has_limit("max_power"),
        "max_power",
        "the power caps",
        positional=True,
    ),
    Rule(
        _separation_faults,
        lambda instance: instance.fleet.min_separation is not None,
        "min_separation",
        "the separation",
        is_between=True,
    ),
    Rule(
        _backhaul_faults,
        lambda instance: instance.fleet.backhaul_range is not None,
        "backhaul_range",
        "the backhaul",
        is_between=True,
    ),
    Rule(_altitude_faults, lambda instance: instance.fleet.can_move),
    Rule(_airspace_faults),
    Rule(_site_faults),
)


def formation_rules(instance: Instance) -> tuple[str, ...]:
    """Name the instance's rules between UAVs."""
    return tuple(rule.name for rule in rules_of(instance) if rule.is_between)


def rules_of(instance: Instance) -> list[Rule]:
    """List the rules that hold in the instance."""
    return [rule for rule in RULES if rule.is_set(instance)]
