"""Hand an `Instance` to the checker, which knows only arrays."""

import os
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from otmodel.check import verify as checker
from otmodel.check import verify_free
from otmodel.check.claims import TOLERANCE, CheckReport, with_unit
from otmodel.check.rules import formation_rules
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import Channel, is_built_in
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance, at_every_site
from otmodel.problem.load_cost import PIECEWISE
from otmodel.problem.objectives import Utility

# With free positions, a utility's table has so many rows, and at most this ratio of its losses.
UTILITY_ROWS, UTILITY_SPAN = 2**15, 1e16
# Proof constant: a utility is taken at this share below a loss, which covers the loss's rounding.
LOSS_ROUNDING = 1e-9


def verify(instance: Instance, path: str | os.PathLike[str]) -> float:
    """Compute the bound on the instance's objective that the certificate at `path` proves.

    That is a lower bound, or an upper one if the objective is maximised. If it is inf, or then
    −inf, there is no solution. Only prices and decisions are taken from the file, so the bound is
    valid whatever it holds.
    """
    require_type("the instance", instance, Instance)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a certificate is the path of a file, not {type(path).__name__}")
    if (bound := _verified(instance, path)) is None:
        raise InputError(
            f"{path} covers only the cells at given positions: verify it for "
            "instance.at(result.solution.positions)"
        )
    return bound


def with_certificate(
    report: CheckReport, instance: Instance, positions: Floats, path: Path
) -> CheckReport:
    """Add the bounds that the file proves to `report`, and a fault for each claim beyond them."""
    if report.claims.get("edited"):
        fault = "an edited model has no certificate: the checker does not know its rules"
        return replace(report, faults=(*report.faults, fault))
    criterion, is_free = instance.criterion, instance.fleet.can_move
    try:
        needs_whole = report.claims.get("verified_anywhere") or not criterion.is_cost
        whole = verify(instance, path) if needs_whole else _verified(instance, path)
        cells = verify(instance.at(positions), path) if is_free and criterion.is_cost else None
    except InputError as error:
        return replace(report, faults=(*report.faults, str(error)))
    faults, own = report.faults, cells_claim(report, instance)
    for claim, bound in ((report.bound, whole), (own, cells if is_free else whole)):
        if claim is not None and bound is not None and criterion.beats(bound, claim, TOLERANCE):
            claimed, verified = (with_unit(value, criterion.unit) for value in (claim, bound))
            faults += (f"a bound of {claimed} is claimed, but only {verified} is verified",)
    return replace(
        report, faults=tuple(dict.fromkeys(faults)), verified=whole, verified_cells=cells
    )


def cells_claim(report: CheckReport, instance: Instance) -> float | None:
    """Find a result's bound with the UAVs where they are, unless they were chosen among sites."""
    gap, criterion = report.claims.get("association_gap"), instance.criterion
    if gap is None or gap == 1 or instance.fleet.kind == "among":
        return None
    return float(report.evaluation.objective * (1 - gap) ** criterion.sign)


def uncovered_because(instance: Instance) -> str | None:
    """Say why the checker cannot take the instance's free positions, if it cannot."""
    if not is_built_in(instance.radio.channel):
        return "the checker knows only the built-in channels"
    if len(instance.users) > verify_free.MOST_POINTS:
        most, points = verify_free.MOST_POINTS, len(instance.users)
        return f"the checker takes {most:,} points with free positions, and there are {points:,}"
    return None


def left_out(instance: Instance) -> tuple[str, ...]:
    """Name the rules that the checker leaves out of its bound on the instance's objective."""
    is_free, has_utility = (
        instance.fleet.can_move,
        isinstance(instance.objective, Utility),
    )
    between = [name for name in formation_rules(instance) if is_free or name != "min_separation"]
    return (*["max_power"] * (has_utility and instance.fleet.has_limit("max_power")), *between)


def _verified(instance: Instance, path: str | os.PathLike[str]) -> float | None:
    """Do as `verify` does, but return None if the file does not cover the free positions."""
    try:
        proof = checker.read(os.fspath(path))
        if not instance.fleet.can_move:
            return checker.verified_bound(instance_arrays(instance), proof)
        if len(proof["free_steps"]) == 0:
            return None
        checker.require(not (reason := uncovered_because(instance)), reason or "")
        return verify_free.verified_bound(instance_arrays(instance), proof)
    except (checker.Refused, MemoryError) as error:
        raise InputError(f"{path} is no certificate for this instance: {error}") from None


def instance_arrays(instance: Instance, positions: Floats | None = None) -> dict[str, Floats]:
    """Convert an instance into the checker's arrays. Free UAVs have their sites at `positions`."""
    own, objective = instance.fleet, instance.criterion.name
    # Proof condition: with fewer sites than UAVs, the bound would be about a smaller fleet.
    assert positions is None or own.altitude is None or len(positions) == own.count
    is_roaming, is_free = own.kind == "free", own.altitude is not None
    held = (
        instance.at(_some_positions(instance) if positions is None else positions)
        if is_free
        else instance
    )
    everywhere = at_every_site(held)
    users, radio, fleet = instance.users, instance.radio, everywhere.fleet
    assert fleet.sites is not None
    required = everywhere.stations.is_required[: fleet.count] | (not held.fleet.has_choice)
    usable = fleet.is_usable | held.fleet.is_placed
    equipment = (fleet.bandwidth, fleet.max_users, fleet.max_power)
    channel, losses = radio.channel, np.zeros((0, len(users)))
    if not (isinstance(channel, Channel) and is_built_in(channel)):
        channel, losses = Channel(), held.path_loss(fleet.sites)
    cost, is_enclosed = instance.load_cost, own.airspace.fly_within is not None
    arrays = {
        "points": np.column_stack([users.xy, users.weights, users.demand]),
        "sites": np.column_stack([fleet.sites, *equipment, required, usable]),
        "losses": losses,
        "channel": [*astuple(channel)[:5], channel.averaging == "db"],
        "breakpoints": np.reshape(cost.breakpoints, (-1, 2)),
        "count": held.fleet.count,
        "split": instance.split,
        "load_cost": checker.LOAD_COSTS.index(PIECEWISE if cost.breakpoints else cost.name),
        "rate": radio.least_rate if objective == "rate" else radio.rate,
        "noise": radio.noise,
        "serve": instance.serve,
        "max_range": instance.largest_range,
        "max_loss": instance.largest_loss,
        "positions_were_free": is_free,
        "format": checker.FORMAT,
        "costs": np.column_stack([fleet.opening_cost, fleet.congestion]),
        "congestion": np.reshape(fleet.congestion_points, (-1, 2)),
        "penalties": np.zeros(len(users)) if users.penalty is None else users.penalty,
        "utility": utility_table(instance),
        "objective": 0 if instance.criterion.is_cost else checker.OBJECTIVES.index(objective),
        "existing": len(own.existing),
        "separation": own.formation.separation,
        "carrier": radio.carrier_loss,
        "freedom": [is_roaming, *(own.altitude or (0, 0)), own.common_altitude, is_enclosed],
        "border": own.airspace.widened().edges if is_roaming else np.zeros((0, 4)),
    }
    return {name: np.asarray(values, dtype=float) for name, values in arrays.items()}


def utility_table(instance: Instance) -> Floats:
    """Tabulate any utility, from the least loss of a link on. At sites, each link has its row."""
    fleet, utility = instance.fleet, instance.objective
    if not isinstance(utility, Utility):
        return np.zeros((0, 2))
    if fleet.altitude is None:
        assert fleet.sites is not None
        losses = np.unique(instance.path_loss(fleet.sites))
    else:
        heights = np.r_[fleet.existing[:, 2], fleet.altitude]
        across = np.hypot(
            *np.ptp(np.r_[instance.users.xy, _some_positions(instance)[:, :2]], axis=0)
        )
        least, most = instance.radio.formula.path_loss(
            [0, 2 * across + 1], [heights.min(), heights.max()]
        )
        losses = np.r_[least, np.geomspace(max(least, most / UTILITY_SPAN), most, UTILITY_ROWS)]
    losses = np.sort(losses[losses < np.inf] * (1 - LOSS_ROUNDING))
    # A running maximum keeps the table falling in spite of any rounding.
    table = np.column_stack([losses, np.maximum.accumulate(utility(losses)[::-1])[::-1]])
    return table if len(table) else np.zeros((1, 2))


def _some_positions(instance: Instance) -> Floats:
    """Place the free UAVs at their least altitude, over their sites or else the first point."""
    fleet = instance.fleet
    assert fleet.altitude is not None
    positions = np.full((fleet.count, 3), fleet.altitude[0])
    positions[:, :2] = instance.users.xy[0] if fleet.sites is None else fleet.sites[:, :2]
    positions[: len(fleet.existing)] = fleet.existing
    return positions
