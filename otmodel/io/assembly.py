"""The instance that a spec describes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from otmodel.io.areas import from_rings, read_areas
from otmodel.io.files import blaming, warn
from otmodel.io.geo.points import Points, Reading, lay_out, onto_plane, require_on_earth
from otmodel.io.quantities import name_or_breakpoints, share, watts
from otmodel.io.spec import (
    AREAS,
    FORMULA,
    OWN_CHANNEL,
    DensitySpec,
    FleetSpec,
    InstanceSpec,
    RadioSpec,
    SitesSpec,
    UsersSpec,
)
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import Channel
from otmodel.problem.density import Density, Gaussian, Uniform, users_from_density
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import DEFAULT_ALTITUDE, DEFAULT_BANDWIDTH, EQUIPMENT, Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.losses import LossTable
from otmodel.problem.radio import Radio
from otmodel.problem.users import Users

_FILE_KEYS = ("weight", "x", "y", "layer")
_DENSITY_KEYS = ("density", "grid", "equal_weight_points")

# A receiver's own noise lies between these: in W/Hz, or in W over any usual band.
_LEAST_THERMAL, _MOST_THERMAL_DENSITY, _MOST_THERMAL_POWER = 1e-21, 1e-19, 1e-12


def assemble(spec: InstanceSpec, reading: Reading) -> Instance:
    """The instance of `spec` for the users that were read."""
    fleet = _fleet(spec.fleet, reading.users, spec.users)
    channel = (
        _formula(spec.radio, reading)
        if spec.radio.loss_table is None
        else _table(spec, reading, fleet)
    )
    return Instance(
        reading.users,
        fleet,
        _radio(spec.radio, channel),
        bool(spec.split),
        spec.name or "",
        serve=1.0 if spec.serve is None else share(spec.serve),
        max_range=spec.max_range,
        max_loss=spec.max_loss,
    )


def gather_users(spec: UsersSpec, known: Users | None = None) -> Reading:
    """The users of `spec`. With `known` ones, it only crops, merges and scales them."""
    given = spec.given()
    if known is None and sum(name in given for name in ("file", "points", "area")) != 1:
        raise InputError("[users] needs one of file, points, or area with a density")
    for name in given:
        is_column = name == "demand" and isinstance(spec.demand, str)
        if (name in _FILE_KEYS or is_column) and spec.file is None:
            raise InputError(f"'{name}' applies only to users from a file")
        if name in _DENSITY_KEYS and spec.area is None:
            raise InputError(f"'{name}' applies only to users in an area")
    if spec.file is not None:
        from otmodel.io.users import read_file  # the readers load pandas

        reading = read_file(Path(spec.file), spec)
    else:
        reading = _adjusted(known or _inline_users(spec), spec)
    if isinstance(spec.demand, list):
        users = reading.users
        users = Users(users.xy, users.weights, users.frame, spec.demand, in_metres=True)
        reading = replace(reading, users=users)
    if spec.total is None or np.isclose(spec.total, reading.users.total, rtol=1e-12, atol=0):
        return reading
    return replace(reading, users=reading.users.scaled_to(spec.total))


def _inline_users(spec: UsersSpec) -> Users:
    if spec.points is not None:
        rows = np.array([[*row, 1.0, 1.0][:4] for row in spec.points]).reshape(-1, 4)
        return Users(rows[:, :2], rows[:, 2], demand=rows[:, 3], in_metres=True)
    if spec.total is None:
        raise InputError("users in an area need a total")
    if spec.crs is not None:
        raise InputError("an area is in plain metres, and takes no crs")
    return users_from_density(
        [Uniform()] if spec.density is None else [_density(part) for part in spec.density],
        _as_tuple(spec.area),
        spec.total,
        grid=_as_tuple(spec.grid),
        equal_weight_points=spec.equal_weight_points,
    )


def _adjusted(users: Users, spec: UsersSpec) -> Reading:
    if not spec.given().keys() & {"points", "crs", "bbox", "resolution"}:
        return Reading(users)
    rows, demand = np.arange(len(users)), users.demand if users.has_demand else None
    points = Points(users.xy, users.weights, spec.crs, rows, "point {}".format, demand=demand)
    require_on_earth(points.xy, points.crs, points.place)
    return replace(lay_out(points, spec.bbox, spec.resolution), links=None)


def _density(spec: DensitySpec) -> Density:
    part = 1.0 if spec.share is None else spec.share
    if spec.kind == "uniform" and spec.centre is None and spec.sigma is None:
        return Uniform(part)
    if spec.kind == "uniform" or spec.centre is None or spec.sigma is None:
        raise InputError("a gaussian density needs a centre and a sigma; a uniform one has neither")
    return Gaussian(_as_tuple(spec.centre), _as_tuple(spec.sigma), part)


def _fleet(spec: FleetSpec, users: Users, reading: UsersSpec) -> Fleet:
    if spec.sites is not None and spec.candidates is not None:
        raise InputError("give --sites or --candidates, not both")
    if spec.sites is not None and spec.existing is not None:
        raise InputError("--existing goes with --uavs or --candidates: or add them to --sites")
    if spec.sites is None and spec.count is None:
        raise InputError("say how many UAVs there are with --uavs K, or where with --sites FILE")
    settings = _equipment(spec) | _airspace(spec, users)
    settings |= spec.model_dump(include={"altitude", "common_altitude", "names"}, exclude_none=True)
    if spec.stations is not None:
        settings |= _with_stations(spec.stations, settings, spec.count or 0, users, reading)
    given = spec.candidates if spec.sites is None else spec.sites
    choose = None if spec.candidates is None else spec.count
    if choose is not None and settings.pop("common_altitude", False):
        raise InputError("candidates have their own altitudes, so there is no common one to find")
    if given is None:
        if "names" in settings:
            raise InputError("'names' applies only to sites and candidates")
        return Fleet.free(spec.count or 0, **settings)
    if isinstance(given, str):
        from otmodel.io.sites import read_fleet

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


def _equipment(spec: SitesSpec) -> dict[str, Any]:
    """As the keyword arguments of `Fleet`'s constructors. Only a power can be text."""

    def number(value: float | str | None) -> float:
        return np.inf if value is None else watts(value)

    return {
        name: [*map(number, value)] if isinstance(value, list) else number(value)
        for name, value in spec.given().items()
        if name in EQUIPMENT
    }


def _airspace(spec: FleetSpec, users: Users) -> dict[str, Any]:
    return {
        name: read_areas(area, users) if isinstance(area, str) else from_rings(area, users, name)
        for name, area in spec.given().items()
        if name in AREAS
    }


def _with_stations(
    spec: SitesSpec, fleets: dict[str, Any], count: int, users: Users, reading: UsersSpec
) -> dict[str, Any]:
    """The keyword `existing`, and the equipment that is left for the `count` new UAVs.

    What the stations leave open is filled from the fleet's equipment. A list there is for the new
    UAVs, or for all with the stations first.
    """
    positions, own = _stations(spec, users, reading)
    first, settings = len(positions), {}
    for name in EQUIPMENT:
        default = DEFAULT_BANDWIDTH if name == "bandwidth" else np.inf
        fill, values = fleets.get(name, default), own.get(name, np.nan)
        if np.shape(values) not in ((), (first,)):
            raise InputError(f"existing: {name} needs one value, or one for each of {first}")
        if np.shape(fill) == (first + count,):
            fill, settings[name] = fill[:first], fill[first:]
        elif np.shape(fill) == (count,):
            fill = default
            if np.isnan(values).any():
                warn(f"the list of {name} is for the new UAVs: existing stations have {default:g}")
        elif np.ndim(fill):
            raise InputError(
                f"{name} needs one value, one for each of {count} new UAVs, or one for each of "
                f"{first + count} with the existing stations first; got {len(fill)}"
            )
        own[name] = np.where(np.isnan(values), fill, values)
    with blaming("existing stations"):
        return settings | {"existing": Fleet.fixed(positions, **own)}


def _stations(spec: SitesSpec, users: Users, reading: UsersSpec) -> tuple[Floats, dict[str, Any]]:
    """Their positions, and their own names and equipment, with NaN for what is left open."""
    own = _equipment(spec) | spec.model_dump(include={"names"}, exclude_none=True)
    if spec.sites is None:
        raise InputError("fleet.existing: the key 'sites' is missing")
    if isinstance(spec.sites, str):
        from otmodel.io.sites import read_sites

        positions, own = read_sites(Path(spec.sites), users, own, reading.x, reading.y, np.nan)
        lack = f"{spec.sites} has no column 'altitude'" if positions.shape[1] == 2 else None
    else:
        positions = _positions(spec.sites, users)
        lack = "a row has no altitude" if any(len(row) == 2 for row in spec.sites) else None
    if lack is not None:
        warn(f"{lack}, so existing stations are taken to be {DEFAULT_ALTITUDE:g} m high")
    return positions, own


def _positions(rows: list[list[float]], users: Users) -> Floats:
    table = np.array([[*row, DEFAULT_ALTITUDE][:3] for row in rows]).reshape(-1, 3)
    return np.column_stack([onto_plane(table[:, :2], users, "site"), table[:, 2]])


def _formula(spec: RadioSpec, reading: Reading) -> Channel | LossTable:
    if spec.loss_unit is not None:
        raise InputError("--loss-unit needs --loss-table")
    if spec.channel == OWN_CHANNEL and reading.losses is not None:
        if spec.exponent is not None or spec.averaging is not None:
            raise InputError("the instance has a loss table: to replace it, give --channel too")
        return LossTable(reading.losses)
    if spec.channel == OWN_CHANNEL:
        raise InputError(
            "the channel was a function in Python, which a file cannot hold: give --channel, or "
            "pose the instance in Python, where otmodel.evaluate checks a solution"
        )
    named = "paper" if spec.channel is None else spec.channel
    channel = Channel.named(named) if isinstance(named, str) else Channel(*named)  # type: ignore
    return replace(channel, **spec.model_dump(include={"exponent", "averaging"}, exclude_none=True))


def _table(spec: InstanceSpec, reading: Reading, fleet: Fleet) -> LossTable:
    for name in FORMULA:
        if name in spec.radio.given():
            raise InputError(f"a loss table takes the formula's place: give it or --{name}")
    if reading.losses is not None and spec.radio.loss_table == spec.users.file:
        return LossTable(reading.losses)
    from otmodel.io.loss_table import read_losses

    if spec.users.resolution is not None:
        raise InputError("--resolution merges points, and a loss table has a row for each")
    kept = np.ones(len(reading.users), np.bool_) if reading.kept is None else reading.kept
    unit = "linear" if spec.radio.loss_unit is None else spec.radio.loss_unit
    path = Path(str(spec.radio.loss_table))
    if not path.exists():
        raise InputError(f"{path}: no such file; --loss-table says where the table is")
    return read_losses(path, kept, fleet, unit, may_be_delays=spec.radio.load_cost == "linear")


def _radio(spec: RadioSpec, channel: Channel | LossTable) -> Radio:
    settings = spec.model_dump(exclude={*FORMULA, "loss_table", "loss_unit"}, exclude_none=True)
    if isinstance(spec.load_cost, str):
        settings["load_cost"] = name_or_breakpoints(spec.load_cost)
    if spec.frequency is not None and spec.load_cost not in (None, "shannon-density"):
        raise InputError("a link budget has the load cost shannon-density: leave out --load-cost")
    radio = Radio(channel, **settings)
    most = _MOST_THERMAL_DENSITY if spec.is_per_hertz else _MOST_THERMAL_POWER
    if isinstance(channel, Channel) and _LEAST_THERMAL <= (spec.noise or 0) <= most:
        warn(
            f"a noise of {radio.noise:g} {'W/Hz' if spec.is_per_hertz else 'W'} looks like a bare "
            "thermal figure, which lacks the carrier's path loss at 1 m (38 dB at 2 GHz): "
            "in place of --noise, give --frequency HZ and --noise-figure DB"
        )
    return radio


def _as_tuple(value: Any) -> Any:
    """A list of the schema as the tuple that the model takes."""
    return tuple(value) if isinstance(value, list) else value
