"""From the words of a spec to the instance that they mean."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from otmodel.io.points import Points, require_on_earth
from otmodel.io.sites import onto_plane, read_fleet
from otmodel.io.spec import DensitySpec, FleetSpec, InstanceSpec, RadioSpec, UsersSpec
from otmodel.io.users import Reading, read_file, settle
from otmodel.problem.channel import Channel
from otmodel.problem.density import Density, Gaussian, Uniform, users_from_density
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import DEFAULT_ALTITUDE, Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.radio import Radio
from otmodel.problem.users import Users

_FILE_KEYS = ("weight", "x", "y", "layer")
_DENSITY_KEYS = ("density", "grid", "equal_weight_points")


def assemble(spec: InstanceSpec, users: Users) -> Instance:
    """The instance of `spec` for these `users`."""
    fleet = _fleet(spec.fleet, users, spec.users)
    return Instance(users, fleet, _radio(spec.radio), bool(spec.split), spec.name or "")


def gather_users(spec: UsersSpec, known: Users | None = None) -> Reading:
    """The users of `spec`. With `known` ones, it only crops, merges and scales them."""
    given = spec.given()
    if known is None and sum(name in given for name in ("file", "points", "area")) != 1:
        raise InputError("[users] needs one of file, points, or area with a density")
    for name in _FILE_KEYS if spec.file is None else ():
        if name in given:
            raise InputError(f"'{name}' applies only to users from a file")
    for name in _DENSITY_KEYS if spec.area is None else ():
        if name in given:
            raise InputError(f"'{name}' applies only to users in an area")
    if spec.file is not None:
        reading = read_file(Path(spec.file), spec)
    else:
        reading = _adjusted(known or _inline_users(spec), spec)
    if spec.total is None or np.isclose(spec.total, reading.users.total, rtol=1e-12, atol=0):
        return reading
    return replace(reading, users=reading.users.scaled_to(spec.total))


def _inline_users(spec: UsersSpec) -> Users:
    if spec.points is not None:
        rows = np.array([[*row, 1.0][:3] for row in spec.points]).reshape(-1, 3)
        return Users(rows[:, :2], rows[:, 2])
    if spec.total is None:
        raise InputError("users in an area need a total")
    if spec.crs is not None:
        raise InputError("an area is in plain metres, and takes no crs")
    return users_from_density(
        [Uniform()] if spec.density is None else [_density(part) for part in spec.density],
        _fixed(spec.area),
        spec.total,
        grid=_fixed(spec.grid),
        equal_weight_points=spec.equal_weight_points,
    )


def _adjusted(users: Users, spec: UsersSpec) -> Reading:
    if not spec.given().keys() & {"points", "crs", "bbox", "resolution"}:
        return Reading(users)
    points = Points(users.xy, users.weights, spec.crs, np.arange(len(users)), "point {}".format)
    require_on_earth(points)
    return Reading(settle(points, spec).users)


def _density(spec: DensitySpec) -> Density:
    share = 1.0 if spec.share is None else spec.share
    if spec.kind == "uniform" and spec.centre is None and spec.sigma is None:
        return Uniform(share)
    if spec.kind == "uniform" or spec.centre is None or spec.sigma is None:
        raise InputError("a gaussian density needs a centre and a sigma; a uniform one has neither")
    return Gaussian(_fixed(spec.centre), _fixed(spec.sigma), share)


def _fleet(spec: FleetSpec, users: Users, reading: UsersSpec) -> Fleet:
    settings = _fleet_settings(spec)
    if spec.sites is not None and spec.candidates is not None:
        raise InputError("give --sites or --candidates, not both")
    if spec.sites is None and spec.count is None:
        raise InputError("say how many UAVs there are with --uavs K, or where with --sites FILE")
    given = spec.candidates if spec.sites is None else spec.sites
    choose = None if spec.candidates is None else spec.count
    if choose is not None and settings.pop("common_altitude", False):
        raise InputError("candidates have their own altitudes, so there is no common one to find")
    if given is None:
        return Fleet.free(spec.count or 0, **settings)
    if isinstance(given, str):
        fleet = read_fleet(given, users, choose=choose, x=reading.x, y=reading.y, **settings)
    elif choose is None:
        fleet = Fleet.fixed(_positions(given, users), **settings)
    else:
        fleet = Fleet.among(_positions(given, users), choose, **settings)
    if choose is None and spec.count not in (None, fleet.count):
        raise InputError(
            f"there are {fleet.count} sites, and --uavs is {spec.count}: "
            "to choose among the sites, give them as --candidates"
        )
    return fleet


def _fleet_settings(spec: FleetSpec) -> dict[str, Any]:
    limits: Any = spec.max_users
    if isinstance(limits, list):
        limits = [np.inf if limit is None else limit for limit in limits]
    settings = {
        "altitude": _fixed(spec.altitude),
        "common_altitude": spec.common_altitude,
        "bandwidth": spec.bandwidth,
        "max_users": limits,
    }
    return {name: value for name, value in settings.items() if value is not None}


def _positions(rows: Sequence[list[float]], users: Users) -> Any:
    table = np.array([[*row, DEFAULT_ALTITUDE][:3] for row in rows]).reshape(-1, 3)
    return np.column_stack([onto_plane(table[:, :2], users, "site"), table[:, 2]])


def _radio(spec: RadioSpec) -> Radio:
    settings = spec.given()
    named = settings.pop("channel", "paper")
    channel = Channel.named(named) if isinstance(named, str) else Channel(*named)
    shape = {name: settings.pop(name) for name in ("exponent", "averaging") if name in settings}
    return Radio(replace(channel, **shape), **settings)


def _fixed(value: Any) -> Any:
    """A list of the schema as the tuple that the model takes."""
    return tuple(value) if isinstance(value, list) else value
