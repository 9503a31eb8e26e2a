"""Hand an `Instance` to the checker, which knows only arrays."""

import os
from dataclasses import astuple

import numpy as np

from otmodel.check import verify as checker
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import Channel, is_built_in
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance, at_every_site, required_sites
from otmodel.problem.load_cost import PIECEWISE
from otmodel.problem.losses import LossTable


def verify(instance: Instance, path: str | os.PathLike[str]) -> float:
    """The lower bound, in watts, that the certificate at `path` proves for `instance`.

    Only prices and decisions are taken from the file, so the bound is valid whatever it holds.
    """
    require_type("the instance", instance, Instance)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a certificate is the path of a file, not {type(path).__name__}")
    if instance.fleet.altitude is not None:
        raise InputError(
            "with free positions a certificate covers only the cells at the final ones: "
            "verify it for instance.at(result.solution.positions)"
        )
    try:
        return checker.verified_bound(instance_arrays(instance), checker.read(os.fspath(path)))
    except (checker.Refused, MemoryError) as error:
        raise InputError(f"{path} is no certificate for this instance: {error}") from None


def instance_arrays(instance: Instance) -> dict[str, Floats]:
    """An instance with sites or candidates, as the arrays of `verify.INSTANCE`."""
    users, radio, fleet = instance.users, instance.radio, at_every_site(instance).fleet
    assert fleet.sites is not None
    required = required_sites(instance)[: fleet.count] | fleet.is_placed
    equipment = (fleet.bandwidth, fleet.max_users, fleet.max_power)
    channel, losses = radio.channel, np.zeros((0, len(users)))
    if not (isinstance(channel, Channel) and is_built_in(channel)):
        losses = (
            channel.losses if isinstance(channel, LossTable) else instance.path_loss(fleet.sites)
        )
        channel = Channel()
    cost = instance.load_cost
    arrays = {
        "points": np.column_stack([users.xy, users.weights, users.demand]),
        "sites": np.column_stack([fleet.sites, *equipment, required, fleet.is_usable]),
        "losses": losses,
        "channel": [*astuple(channel)[:5], channel.averaging == "db"],
        "breakpoints": np.reshape(cost.breakpoints, (-1, 2)),
        "count": instance.fleet.count,
        "split": instance.split,
        "load_cost": checker.LOAD_COSTS.index(PIECEWISE if cost.breakpoints else cost.name),
        "rate": radio.rate,
        "noise": radio.noise,
        "serve": instance.serve,
        "max_range": np.inf if instance.max_range is None else instance.max_range,
        "max_loss": instance.largest_loss,
        "positions_were_free": False,
        "format": checker.FORMAT,
    }
    return {name: np.asarray(values, dtype=float) for name, values in arrays.items()}
