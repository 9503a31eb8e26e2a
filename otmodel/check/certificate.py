"""Hand an `Instance` to the checker, which knows only arrays."""

import os
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from otmodel.check import verify as checker
from otmodel.check.claims import TOLERANCE, CheckReport, with_unit
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import Channel, is_built_in
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance, at_every_site, without_formation
from otmodel.problem.load_cost import PIECEWISE


def verify(instance: Instance, path: str | os.PathLike[str]) -> float:
    """Compute the lower bound on the instance's objective that the certificate at `path` proves.

    Only prices and decisions are taken from the file, so the bound is valid whatever it holds.
    """
    require_type("the instance", instance, Instance)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a certificate is the path of a file, not {type(path).__name__}")
    if not instance.criterion.is_cost:
        raise InputError(
            f"no certificate covers the objective {instance.criterion.name}, only the least power "
            "with any other costs"
        )
    if instance.fleet.altitude is not None:
        raise InputError(
            "with free positions a certificate covers only the cells at the final ones: "
            "verify it for instance.at(result.solution.positions)"
        )
    try:
        return checker.verified_bound(instance_arrays(instance), checker.read(os.fspath(path)))
    except (checker.Refused, MemoryError) as error:
        raise InputError(f"{path} is no certificate for this instance: {error}") from None


def with_certificate(
    report: CheckReport, instance: Instance, positions: Floats, path: Path
) -> CheckReport:
    """Add the bound that the file proves to `report`, and a fault if the claim is higher."""
    if report.claims.get("edited"):
        fault = "an edited model has no certificate: the checker does not know its rules"
        return replace(report, faults=(*report.faults, fault))
    try:
        bound = verify(covered(instance, positions), path)
    except InputError as error:
        return replace(report, faults=(*report.faults, str(error)))
    faults, claim = report.faults, claimed_bound(report, instance)
    if claim is not None and claim > bound * (1 + TOLERANCE):
        claimed, verified = (with_unit(value, instance.unit) for value in (claim, bound))
        faults += (f"a bound of {claimed} is claimed, but only {verified} is verified",)
    return replace(report, faults=faults, verified=bound)


def claimed_bound(report: CheckReport, instance: Instance) -> float | None:
    """Find the highest of a result's bounds that a certificate covers."""
    whole, gap = report.bound, report.claims.get("association_gap")
    cells = None if gap is None else report.evaluation.objective * (1 - gap)
    fleet = instance.fleet
    claims = [whole] * (fleet.altitude is None) + [cells] * (fleet.kind != "among")
    return max((claim for claim in claims if claim is not None), default=None)


def covered(instance: Instance, positions: Floats) -> Instance:
    """Return the instance that a certificate is about, with any free UAVs held at `positions`."""
    return instance if instance.fleet.altitude is None else instance.at(positions)


def instance_arrays(instance: Instance) -> dict[str, Floats]:
    """Convert an instance with sites or candidates into the checker's arrays."""
    everywhere = at_every_site(instance := without_formation(instance))
    users, radio, fleet = instance.users, instance.radio, everywhere.fleet
    assert fleet.sites is not None
    required = everywhere.stations.is_required[: fleet.count] | (not instance.fleet.has_choice)
    usable = fleet.is_usable | instance.fleet.is_placed
    equipment = (fleet.bandwidth, fleet.max_users, fleet.max_power)
    channel, losses = radio.channel, np.zeros((0, len(users)))
    if not (isinstance(channel, Channel) and is_built_in(channel)):
        channel, losses = Channel(), instance.path_loss(fleet.sites)
    cost = instance.load_cost
    arrays = {
        "points": np.column_stack([users.xy, users.weights, users.demand]),
        "sites": np.column_stack([fleet.sites, *equipment, required, usable]),
        "losses": losses,
        "channel": [*astuple(channel)[:5], channel.averaging == "db"],
        "breakpoints": np.reshape(cost.breakpoints, (-1, 2)),
        "count": instance.fleet.count,
        "split": instance.split,
        "load_cost": checker.LOAD_COSTS.index(PIECEWISE if cost.breakpoints else cost.name),
        "rate": radio.rate,
        "noise": radio.noise,
        "serve": instance.serve,
        "max_range": instance.largest_range,
        "max_loss": instance.largest_loss,
        "positions_were_free": False,
        "format": checker.FORMAT,
        "costs": np.column_stack([fleet.opening_cost, fleet.congestion]),
        "congestion": np.reshape(fleet.congestion_points, (-1, 2)),
        "penalties": np.zeros(len(users)) if users.penalty is None else users.penalty,
    }
    return {name: np.asarray(values, dtype=float) for name, values in arrays.items()}
