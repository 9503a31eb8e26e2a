"""The spec that describes an instance, for instance files and result files."""

from collections.abc import Collection
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from otmodel.io.areas import as_rings
from otmodel.io.atomic import atomic_path, is_among
from otmodel.io.files import warn
from otmodel.io.geo.projection import to_map
from otmodel.io.spec import (
    AREAS,
    LINK_BUDGET,
    OWN_CHANNEL,
    OWN_OBJECTIVE,
    FleetSpec,
    InstanceSpec,
    RadioSpec,
    SitesSpec,
)
from otmodel.io.typed_costs import unambiguous
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import Channel, is_built_in
from otmodel.problem.equipment import EQUIPMENT
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import MOST_UAVS, Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.radio import Radio
from otmodel.problem.users import Frame

_COSTS = ("opening_cost", "congestion")


def describe(instance: Instance) -> InstanceSpec:
    """Describe an instance in the input's coordinates, apart from its users and its own losses."""
    is_optional = instance.criterion.leaves_out or instance.users.penalty is not None
    objective = instance.objective if isinstance(instance.objective, str) else OWN_OBJECTIVE
    return InstanceSpec(
        name=instance.name or None,
        objective=None if objective == "power" else objective,
        split=bool(instance.split),
        serve=None if instance.serve == (0 if is_optional else 1) else instance.serve,
        max_range=instance.max_range,
        max_loss=instance.max_loss,
        as_given=bool(instance.doubts) or None,
        doubts=list(instance.doubts) or None,
        fleet=_fleet(instance.fleet, instance.users.frame),
        radio=_radio(instance.radio),
    )


def describe_with_losses(
    instance: Instance, path: Path, inputs: Collection[Path] = ()
) -> InstanceSpec:
    """Return the spec for the file `path`, with losses of one's own beside it, as NAME.losses.npy.

    A function is written as its table, unless positions are free. None of the `inputs` is replaced.
    """
    spec, fleet = describe(instance), instance.fleet
    if spec.objective == OWN_OBJECTIVE:
        warn(f"{path} cannot hold the utility's function: reading it will ask for an objective")
    if is_built_in(instance.radio.channel):
        return spec
    if fleet.sites is None or fleet.can_move:
        warn(f"{path} cannot hold the channel's formula: reading it will ask for a channel")
        return spec
    beside = path.with_suffix(".losses.npy")
    while is_among(beside, inputs):
        beside = beside.with_suffix(".new.npy")
    with atomic_path(beside) as draft:
        np.save(draft, instance.path_loss(fleet.sites).T * instance.radio.carrier_loss)
    radio = spec.radio.overridden_by(RadioSpec(loss_table=beside.name, loss_unit="linear"))
    return spec.model_copy(update={"radio": radio})


def _fleet(fleet: Fleet, frame: Frame | None) -> FleetSpec:
    """Describe a fleet.

    Held positions that cannot all fly under the rules between UAVs are candidates, since a solve
    chooses among them, and since a file's sites must keep those rules.
    """
    is_fixed = fleet.kind == "fixed" and not fleet.formation_fault
    first, used = len(fleet.existing), _used(fleet)
    keys = _equipment(fleet, slice(first, None), used)
    if not is_fixed:
        count = fleet.count - first
        keys["count"] = count if count <= MOST_UAVS else len(fleet.is_usable) - first
    if fleet.sites is not None:
        keys["sites" if is_fixed else "candidates"] = _rows(fleet.sites[first:], frame)
    if fleet.altitude is not None:
        keys["altitude"] = _one_or_each(np.array(fleet.altitude))
    keys = {name: value for name, value in keys.items() if value != np.inf}
    if first:
        own = _equipment(fleet, slice(first), used)
        # JSON has null for inf, which only in a list differs from a key that is not given.
        own |= {name: fleet.of_sites(name)[:first].tolist() for name in used - {*_COSTS}}
        rows, names = _rows(fleet.existing, frame), _names(fleet.names[:first])
        keys["existing"] = SitesSpec(sites=rows, names=names, **own)
    for name in AREAS if fleet.count > first else ():
        if (area := getattr(fleet.airspace, name)) is not None:
            keys[name] = as_rings(area, frame)
    keys |= {"min_separation": fleet.min_separation, "backhaul_range": fleet.backhaul_range}
    keys["clearance"] = fleet.clearance if keys.keys() & AREAS else None
    keys["gateways"] = None if fleet.gateways is None else _rows(fleet.gateways, frame)
    if keys.keys() & AREAS and (window := fleet.airspace.notes.known) is not None:
        keys["window"] = to_map(np.array(window)[[[0, 1], [2, 1], [2, 3], [0, 3]]], frame).tolist()
    names = _names(fleet.names[first:])
    return FleetSpec(common_altitude=fleet.common_altitude or None, names=names, **keys)


def _used(fleet: Fleet) -> set[str]:
    """Name the keys of equipment and costs that say something about some station."""
    limits = [name for name in EQUIPMENT if np.isfinite(fleet.of_sites(name)).any()]
    return {*limits, *(name for name in _COSTS if fleet.of_sites(name).any())}


def _equipment(fleet: Fleet, stations: slice, names: set[str]) -> dict[str, Any]:
    """Give these keys for some of the `stations`, or of the sites if candidates differ."""
    columns = {name: fleet.of_sites(name)[stations] for name in names}
    return {
        name: _congestion(values, fleet) if name == "congestion" else _one_or_each(values)
        for name, values in columns.items()
        if len(values)
    }


def _congestion(rows: Floats, fleet: Fleet) -> list[Any]:
    linear, square, has_points = rows.T
    if not has_points.any():
        return [_one_or_each(linear), _one_or_each(square)]
    if not has_points.all():
        raise InputError("a file cannot hold congestion by breakpoints for only some stations")
    return unambiguous([list(point) for point in fleet.congestion_points])


def _radio(radio: Radio) -> RadioSpec:
    keys: dict[str, Any] = {"channel": OWN_CHANNEL}
    if isinstance(radio.channel, Channel) and is_built_in(radio.channel):
        channel = radio.channel
        keys = {"channel": channel.preset or list(astuple(channel)[:4])}
        keys |= {"exponent": channel.exponent, "averaging": channel.averaging}
    for name in ["noise"] if radio.frequency is None else LINK_BUDGET:
        keys[name] = getattr(radio, name)
    cost = radio.load_cost
    keys["load_cost"] = cost if isinstance(cost, str) else [list(pair) for pair in cost]
    # A rate in a file is a floor to the objective "rate", which the default must not become.
    return RadioSpec(rate=radio.least_rate or None, **keys)


def _rows(sites: Floats, frame: Frame | None) -> Any:
    return np.column_stack([to_map(sites[:, :2], frame), sites[:, 2]]).tolist()


def _names(names: tuple[str, ...]) -> list[str] | None:
    return list(names) if any(names) else None


def _one_or_each(values: Floats) -> Any:
    return float(values[0]) if (values == values[0]).all() else values.tolist()
